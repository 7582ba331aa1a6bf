using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;

namespace SyncEngine.Sql.Source;

/// <summary>Every way in which a change of the source leads to the keys of one feed.</summary>
internal sealed record Tracking(KeyFinder Finder, IReadOnlyList<RowKeyResolver> KeyResolvers, IReadOnlyList<Poll> Polls)
{
    /// <param name="queries">By ordinal.</param>
    public static async Task<Tracking> BindAsync(
        SqlDatabase database,
        Domain domain,
        IReadOnlyList<SourceTable> all,
        IReadOnlyList<EntryQuery?> queries,
        IReadOnlyList<KeyedTable> keyed,
        Problems problems,
        CancellationToken cancel
    )
    {
        SourceDefinition definition = domain.Source!;
        var finder = new KeyFinder(database, new KeySchema(keyed[0].Key));
        var inference = new Inference(database, finder, queries, cancel);

        // Under polling only an event uses a watch, so a wrong one stops nothing.
        var declared = new RowKeyResolverBinder(
            database,
            finder,
            definition.Capture == Capture.Log ? problems : new(),
            cancel
        );
        (List<RowKeyResolver> keyResolvers, List<Poll> polls) = ([], []);
        foreach (
            KeyedTable staged in keyed.Where(table =>
                table.Query is { Entry: { Type: QueryType.Staging, Watch: [] }, KeyFilter: null, IsBaseTable: true }
            )
        )
            keyResolvers.AddRange(await declared.BindAsync(staged));
        foreach (KeyedTable table in keyed.Where(table => table.Table.Entry.MarksChanges))
        {
            SourceEntry entry = table.Table.Entry;
            bool isLogged = definition.IsLogged(entry);
            keyResolvers.AddRange(await declared.BindAsync(table));
            TableInfo? stamped = table.Query.IsBaseTable
                ? table.Query.Table
                : await inference.AddAsync(table.Table, table.Walk, isLogged);
            if (entry.CanBePolled)
                polls.Add(new(table.Table, table.Query, table.Walk, stamped) { IsLogged = isLogged });
        }

        if (domain.Target is IndexTargetDefinition { Document: { } document })
            await inference.AddLookupsAsync(document, null, all, keyed);
        IEnumerable<RowKeyResolver> added = inference.KeyResolvers.Where(inferred =>
            !keyResolvers.Exists(keyResolver =>
                keyResolver.Entry == inferred.Entry
                && keyResolver.Table.Id == inferred.Table.Id
                && keyResolver.Columns.SequenceEqual(inferred.Columns)
            )
        );

        // A domain with no stamp of its own is read whole, which finds all that a lookup's could.
        bool readsAll = polls.Count == 0 && definition.Capture == Capture.Poll;
        return new(finder, [.. keyResolvers, .. added], readsAll ? [] : [.. polls, .. inference.Polls]);
    }

    public async Task FindChangesAsync(
        ChangeWindow window,
        bool polledOnly,
        ChangedKeySink into,
        CancellationToken cancel
    )
    {
        foreach (Poll poll in Polls.Where(poll => !(polledOnly && poll.IsLogged)))
        {
            try
            {
                await Finder.FindAsync(
                    isFenced => (poll.Walk with { IsFenced = isFenced }).FromChanges(poll.Changed, window),
                    poll.Walk.KeyTypes,
                    poll.IsInferred ? into.Inferred : into.Declared,
                    poll.Changed.Dialect.BeforeChanges(window),
                    cancel
                );
            }
            catch (SyncException error) when (error.Fault == Fault.Data && poll.IsInferred)
            {
                // One entity that its query fails on must not stop the others.
                into.MarkEverything();
            }
        }
    }
}
