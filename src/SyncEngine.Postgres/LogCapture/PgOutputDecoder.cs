using Npgsql.Replication.PgOutput;
using Npgsql.Replication.PgOutput.Messages;
using SyncEngine.Faults;
using SyncEngine.Sql.LogCapture;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>
/// Extracts from pgoutput's row messages the columns that lead to entity keys. No value is loaded from the log, so it does not
/// matter that the log leaves out large values which an update did not change.
/// </summary>
internal sealed class PgOutputDecoder(PostgresDatabase database, PublicationPlan plan, CancellationToken cancel)
{
    // Partitions are published under their own names, so that truncating one of them is seen too.
    private const string Ancestors =
        "with recursive tree(oid) as (select $1::oid union select inhparent from pg_inherits join tree on inhrelid = tree.oid) select oid::text from tree join pg_class using (oid)";

    /// <summary>The ordinal of a column that the logged relation does not have.</summary>
    private const int Missing = -1;

    private readonly Dictionary<uint, WatchedColumns[]> _relations = [];
    private readonly LogTextDecoder _text = new(database, plan.Server);

    public async Task DecodeAsync(PgOutputReplicationMessage message, LoggedChanges into)
    {
        switch (message)
        {
            case RelationMessage relation:
                _relations[relation.RelationId] = await MatchAsync(relation);
                break;
            case InsertMessage insert:
                await AddAsync(insert.Relation, insert.NewRow, into);
                break;
            case UpdateMessage update:
                await AddAsync(update, into);
                break;
            case FullDeleteMessage delete:
                await AddAsync(delete.Relation, delete.OldRow, into);
                break;
            case KeyDeleteMessage delete:
                RequireIdentity(delete.Relation, into);
                await AddAsync(delete.Relation, delete.Key, into);
                break;
            case TruncateMessage truncate:
                foreach (RelationMessage relation in truncate.Relations)
                    MarkEverything(_relations[relation.RelationId], into);
                break;
        }
    }

    private static void MarkEverything(WatchedColumns[] matches, LoggedChanges into) =>
        into.Keys.Everything.UnionWith(matches.Select(match => match.Watch.Pipeline));

    private static void Add(WatchedColumns match, string?[] texts, LoggedChanges into)
    {
        // A row that lacks a column which leads to its key could belong to any entity.
        if (match.Ordinals.Contains(Missing))
            into.Keys.Everything.Add(match.Watch.Pipeline);
        else
            into.Add(match.Watch, Array.ConvertAll(match.Ordinals, at => texts[at]));
    }

    private static bool IsRelevant(WatchedColumns[] matches, int ordinal) =>
        Array.Exists(matches, match => match.Relevant?.Contains(ordinal) == true);

    private static bool IsNeeded(WatchedColumns[] matches, int ordinal)
    {
        foreach ((_, int[] ordinals) in matches)
        {
            if (ordinals.Contains(ordinal))
                return true;
        }

        return false;
    }

    private async Task<WatchedColumns[]> MatchAsync(RelationMessage relation)
    {
        List<string> ancestors = await database.QueryAsync<string>(
            Statement.Of(Ancestors, (long)relation.RelationId),
            cancel
        );

        // The relation has been dropped since, so its table is unknown. In the engine's own publication it may have
        // been a partition of any partitioned table, so those are marked, as is a domain's only pipeline. In all other cases the
        // binding comparison is left to notice the drop, since the relation may have nothing to do with a pipeline.
        if (ancestors.Count == 0)
            return
            [
                .. from watch in plan.Watches
                where plan.IsOwn && (plan.PipelineCount == 1 || !watch.Parts[0].HoldsRows)
                select new WatchedColumns(watch, [Missing]),
            ];

        List<PublishedWatch> matches = plan.Watches.FindAll(watch => ancestors.Contains(watch.KeyResolver.Table.Id));
        List<string> columns = [];
        foreach (RelationMessage.Column column in matches.Count == 0 ? [] : relation.Columns)
            columns.Add(await _text.DecodeAsync(column.ColumnName, cancel));
        return
        [
            .. matches.Select(watch => new WatchedColumns(watch, OrdinalsOf(watch.KeyResolver.Columns))
            {
                Relevant = RelevantOf(watch),
            }),
        ];

        int[] OrdinalsOf(IEnumerable<Column> wanted) => [.. wanted.Select(column => columns.IndexOf(column.Name))];

        // A column that the log lacks, such as a generated one, may change with any other.
        int[]? RelevantOf(LogWatch watch) =>
            watch.RelevantColumns is { } relevant
            && OrdinalsOf(relevant.Concat(watch.KeyResolver.Columns)) is var ordinals
            && !ordinals.Contains(Missing)
                ? ordinals
                : null;
    }

    /// <summary>
    /// Marks the whole pipeline as changed if the replica identity lacked a needed column when the change was made. The
    /// log then does not say which entity the row belonged to before.
    /// </summary>
    private void RequireIdentity(RelationMessage relation, LoggedChanges into)
    {
        foreach ((LogWatch watch, int[] ordinals) in _relations[relation.RelationId])
        {
            if (!Array.TrueForAll(ordinals, IsInIdentity))
                into.Keys.Everything.Add(watch.Pipeline);
        }

        bool IsInIdentity(int ordinal) =>
            ordinal >= 0 && relation.Columns[ordinal].Flags.HasFlag(RelationMessage.Column.ColumnFlags.PartOfKey);
    }

    private async ValueTask AddAsync(RelationMessage relation, ReplicationTuple row, LoggedChanges into)
    {
        WatchedColumns[] matches = _relations[relation.RelationId];
        string?[] texts = await ReadAsync(matches, row, before: null, isCompared: false, into);
        foreach (WatchedColumns match in matches)
            Add(match, texts, into);
    }

    /// <summary>Only REPLICA IDENTITY FULL logs the whole old row, which shows whether a relevant column has changed.</summary>
    private async ValueTask AddAsync(UpdateMessage update, LoggedChanges into)
    {
        bool isFull = update is FullUpdateMessage;
        if (!isFull)
            RequireIdentity(update.Relation, into);

        WatchedColumns[] matches = _relations[update.Relation.RelationId];
        ReplicationTuple? old = (update as FullUpdateMessage)?.OldRow ?? (update as IndexUpdateMessage)?.Key;
        string?[]? before = old is null ? null : await ReadAsync(matches, old, before: null, isFull, into);
        string?[] after = await ReadAsync(matches, update.NewRow, before, isFull, into);
        foreach (WatchedColumns match in matches)
        {
            if (isFull && match.Relevant?.All(ordinal => before![ordinal] == after[ordinal]) == true)
                continue;
            if (before is not null)
                Add(match, before, into);
            Add(match, after, into);
        }
    }

    /// <param name="before">
    /// The same row before an update. It supplies the large values that the log leaves out of the new row.
    /// </param>
    /// <param name="isCompared">Whether the <see cref="WatchedColumns.Relevant"/> columns are read too.</param>
    /// <returns>The row's texts by ordinal, with null for every column that no watch needs.</returns>
    private async ValueTask<string?[]> ReadAsync(
        WatchedColumns[] matches,
        ReplicationTuple row,
        string?[]? before,
        bool isCompared,
        LoggedChanges into
    )
    {
        string?[] texts = new string?[row.NumColumns];
        int ordinal = 0;
        await foreach (ReplicationValue value in row.WithCancellation(cancel))
        {
            if (value.Kind == TupleDataKind.UnchangedToastedValue)
                texts[ordinal] = before?[ordinal];
            else if (value.Kind == TupleDataKind.TextValue && IsNeeded(matches, ordinal))
                texts[ordinal] = await TryReadAsync(value, matches, into);
            else if (value.Kind == TupleDataKind.TextValue && isCompared && IsRelevant(matches, ordinal))
                texts[ordinal] = await _text.ReadAsync(value, cancel);
            ordinal++;
        }

        return texts;
    }

    private async ValueTask<string?> TryReadAsync(ReplicationValue value, WatchedColumns[] matches, LoggedChanges into)
    {
        try
        {
            return await _text.DecodeAsync(await _text.ReadAsync(value, cancel), cancel);
        }
        catch (SyncException error) when (error.Fault == Fault.Data)
        {
            MarkEverything(matches, into);
            return null;
        }
    }

    /// <summary>A watch on a logged relation, with the positions there of the columns that lead to keys.</summary>
    private sealed record WatchedColumns(LogWatch Watch, int[] Ordinals)
    {
        /// <summary>The positions of <see cref="LogWatch.RelevantColumns"/>; null if every update counts.</summary>
        public int[]? Relevant { get; init; }
    }
}
