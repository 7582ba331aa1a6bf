using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;

namespace SyncEngine.Sql.Source;

/// <summary>
/// Holds the ways in which a change in the source leads to the keys of one pipeline: a key resolver for each table
/// whose rows the log or an event may report, and a poll for each stamp.
/// </summary>
internal sealed record ChangeTracker(
    KeyReader KeyReader,
    IReadOnlyList<RowKeyResolver> KeyResolvers,
    IReadOnlyList<StampPoll> Polls
)
{
    /// <param name="all">Every entry of the domain, including lookups.</param>
    /// <param name="queries">The query of each entry, by the entry's ordinal.</param>
    /// <param name="keyed">The entries of this pipeline.</param>
    public static async Task<ChangeTracker> BindAsync(
        SqlDatabase database,
        Domain domain,
        IReadOnlyList<SourceTable> all,
        IReadOnlyList<EntryQuery?> queries,
        IReadOnlyList<PipelineEntry> keyed,
        Problems problems,
        CancellationToken cancel
    )
    {
        SourceDefinition definition = domain.Source!;
        var keyReader = new KeyReader(database, new KeySchema(keyed[0].Key));
        var inferred = new InferredTableBinder(database, keyReader, queries, cancel);

        // Under polling, a "watch" is used only by events, so an error in it is not reported and does not stop the
        // domain.
        Problems watchProblems = definition.Capture == Capture.Log ? problems : new();
        var declared = new RowKeyResolverBinder(database, keyReader, watchProblems, cancel);
        (List<RowKeyResolver> keyResolvers, List<StampPoll> polls) = ([], []);
        foreach (PipelineEntry staged in keyed.Where(IsPlainStagingTable))
            keyResolvers.AddRange(await declared.BindAsync(staged));
        foreach (PipelineEntry table in keyed.Where(table => table.Table.Entry.MarksChanges))
        {
            SourceEntry entry = table.Table.Entry;
            bool isLogged = definition.IsLogged(entry);
            keyResolvers.AddRange(await declared.BindAsync(table));
            TableInfo? stamped = table.Query.IsBaseTable
                ? table.Query.Table
                : await inferred.AddAsync(table.Table, table.PathToKey, isLogged);
            if (entry.CanBePolled)
                polls.Add(new(table.Table, table.Query, table.PathToKey, stamped) { IsLogged = isLogged });
        }

        if (domain.Target is IndexTargetDefinition { Document: { } document })
            await inferred.AddLookupsAsync(document, null, all, keyed);
        IEnumerable<RowKeyResolver> added = inferred.KeyResolvers.Where(found =>
            !keyResolvers.Exists(keyResolver =>
                keyResolver.Entry == found.Entry
                && keyResolver.Table.Id == found.Table.Id
                && keyResolver.Columns.SequenceEqual(found.Columns)
            )
        );

        // A domain with no stamp of its own is read in full by every run, so polling its lookups would add nothing.
        bool readsAll = polls.Count == 0 && definition.Capture == Capture.Poll;
        return new(keyReader, [.. keyResolvers, .. added], readsAll ? [] : [.. polls, .. inferred.Polls]);

        static bool IsPlainStagingTable(PipelineEntry table) =>
            table.Query is { Entry: { Type: QueryType.Staging, Watch: [] }, KeyFilter: null, IsBaseTable: true };
    }

    public async Task FindChangesAsync(
        ChangeWindow window,
        bool polledOnly,
        ChangedKeySink into,
        CancellationToken cancel
    )
    {
        foreach (StampPoll poll in Polls.Where(poll => !(polledOnly && poll.IsLogged)))
        {
            try
            {
                await KeyReader.FindAsync(
                    isFenced => (poll.PathToKey with { IsFenced = isFenced }).FromChanges(poll.Changed, window),
                    poll.PathToKey.KeyTypes,
                    poll.IsInferred ? into.Inferred : into.Declared,
                    poll.Changed.Dialect.BeforeChanges(window),
                    cancel
                );
            }
            catch (SyncException error) when (error.Fault == Fault.Data && poll.IsInferred)
            {
                // An inferred poll that fails on one row must not stop the domain, so every entity is compared instead.
                into.MarkEverything();
            }
        }
    }
}
