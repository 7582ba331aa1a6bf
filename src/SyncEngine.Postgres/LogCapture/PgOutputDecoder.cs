using Npgsql.Replication.PgOutput;
using Npgsql.Replication.PgOutput.Messages;
using SyncEngine.Faults;
using SyncEngine.Sql.LogCapture;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>
/// Extracts from pgoutput's row messages the columns that lead to entity keys. No value is loaded from the log, so it does not
/// matter that the log leaves out large values which an update did not change.
/// </summary>
internal sealed class PgOutputDecoder(
    PostgresDatabase database,
    LogServerInfo server,
    LogBuffer buffer,
    IReadOnlyList<LogSubscriber> subscribers,
    CancellationToken cancel
)
{
    // Partitions are published under their own names, so that truncating one of them is seen too.
    private const string Ancestors =
        "with recursive tree(oid) as (select $1::oid union select inhparent from pg_inherits join tree on inhrelid = tree.oid) select oid::text from tree join pg_class using (oid)";

    /// <summary>The ordinal of a column that the logged relation does not have.</summary>
    private const int Missing = -1;

    private readonly Dictionary<uint, WatchedColumns[]> _relations = [];
    private readonly LogTextDecoder _text = new(database, server);

    public async ValueTask DecodeAsync(PgOutputReplicationMessage message)
    {
        switch (message)
        {
            case RelationMessage relation:
                _relations[relation.RelationId] = await MatchAsync(relation);
                break;
            case InsertMessage insert:
                await AddAsync(insert.Relation, insert.NewRow);
                break;
            case UpdateMessage update:
                await AddAsync(update);
                break;
            case FullDeleteMessage delete:
                await AddAsync(delete.Relation, delete.OldRow);
                break;
            case KeyDeleteMessage delete:
                RequireIdentity(delete.Relation);
                await AddAsync(delete.Relation, delete.Key);
                break;
            case TruncateMessage truncate:
                foreach (RelationMessage relation in truncate.Relations)
                    Array.ForEach(_relations[relation.RelationId], AddUnknown);
                break;
        }
    }

    private static bool IsRelevant(WatchedColumns[] matches, int ordinal) =>
        Array.Exists(matches, match => match.Relevant?.Contains(ordinal) == true);

    private static bool IsNeeded(WatchedColumns[] matches, int ordinal)
    {
        foreach (WatchedColumns match in matches)
        {
            if (match.Ordinals.Contains(ordinal))
                return true;
        }

        return false;
    }

    private void AddUnknown(WatchedColumns match) => buffer.Add(match.Subscriber, match.Table, LoggedRows.Unknown);

    private void Add(WatchedColumns match, string?[] texts)
    {
        // A row that lacks a column which leads to its key could belong to any entity.
        if (match.Ordinals.Contains(Missing))
            AddUnknown(match);
        else
            buffer.Add(
                match.Subscriber,
                match.Table,
                LoggedRows.Join(Array.ConvertAll(match.Ordinals, at => texts[at]))
            );
    }

    private async Task<WatchedColumns[]> MatchAsync(RelationMessage relation)
    {
        List<string> ancestors = await database.QueryAsync<string>(
            Statement.Of(Ancestors, (long)relation.RelationId),
            cancel
        );

        // A relation with no catalog row has been dropped since, so its table is unknown.
        bool isDropped = ancestors.Count == 0;
        List<WatchedColumns> matches =
        [
            .. from subscriber in subscribers
            from table in subscriber.Tables
            where isDropped ? table.MayLoseParts : ancestors.Contains(table.Id)
            select new WatchedColumns(subscriber, table, [Missing]),
        ];
        if (isDropped || matches.Count == 0)
            return [.. matches];

        List<string> columns = [];
        foreach (RelationMessage.Column column in relation.Columns)
            columns.Add(await _text.DecodeAsync(column.ColumnName, cancel));
        return
        [
            .. matches.Select(match =>
                match with
                {
                    Ordinals = OrdinalsOf(match.Table.Columns),
                    Relevant = RelevantOf(match.Table),
                }
            ),
        ];

        int[] OrdinalsOf(IEnumerable<string> wanted) => [.. wanted.Select(column => columns.IndexOf(column))];

        // A column that the log lacks, such as a generated one, may change with any other.
        int[]? RelevantOf(WatchedTable table) =>
            table.Relevant is { } relevant
            && OrdinalsOf(relevant.Concat(table.Columns)) is var ordinals
            && !ordinals.Contains(Missing)
                ? ordinals
                : null;
    }

    /// <summary>
    /// Reports an unknown change if the replica identity lacked a needed column when the change was made. The log then does
    /// not say which entity the row belonged to before.
    /// </summary>
    private void RequireIdentity(RelationMessage relation)
    {
        foreach (WatchedColumns match in _relations[relation.RelationId])
        {
            if (!Array.TrueForAll(match.Ordinals, IsInIdentity))
                AddUnknown(match);
        }

        bool IsInIdentity(int ordinal) =>
            ordinal >= 0 && relation.Columns[ordinal].Flags.HasFlag(RelationMessage.Column.ColumnFlags.PartOfKey);
    }

    private async ValueTask AddAsync(RelationMessage relation, ReplicationTuple row)
    {
        WatchedColumns[] matches = _relations[relation.RelationId];
        string?[] texts = await ReadAsync(matches, row, before: null, isCompared: false);
        foreach (WatchedColumns match in matches)
            Add(match, texts);
    }

    /// <summary>Only REPLICA IDENTITY FULL logs the whole old row, which shows whether a relevant column has changed.</summary>
    private async ValueTask AddAsync(UpdateMessage update)
    {
        bool isFull = update is FullUpdateMessage;
        if (!isFull)
            RequireIdentity(update.Relation);

        WatchedColumns[] matches = _relations[update.Relation.RelationId];
        ReplicationTuple? old = (update as FullUpdateMessage)?.OldRow ?? (update as IndexUpdateMessage)?.Key;
        string?[]? before = old is null ? null : await ReadAsync(matches, old, before: null, isFull);
        string?[] after = await ReadAsync(matches, update.NewRow, before, isFull);
        foreach (WatchedColumns match in matches)
        {
            if (isFull && match.Relevant?.All(ordinal => before![ordinal] == after[ordinal]) == true)
                continue;
            if (before is not null)
                Add(match, before);
            Add(match, after);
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
        bool isCompared
    )
    {
        string?[] texts = new string?[row.NumColumns];
        int ordinal = 0;
        await foreach (ReplicationValue value in row.WithCancellation(cancel))
        {
            if (value.Kind == TupleDataKind.UnchangedToastedValue)
                texts[ordinal] = before?[ordinal];
            else if (value.Kind == TupleDataKind.TextValue && IsNeeded(matches, ordinal))
                texts[ordinal] = await TryReadAsync(value, matches);
            else if (value.Kind == TupleDataKind.TextValue && isCompared && IsRelevant(matches, ordinal))
                texts[ordinal] = await _text.ReadAsync(value, cancel);
            ordinal++;
        }

        return texts;
    }

    private async ValueTask<string?> TryReadAsync(ReplicationValue value, WatchedColumns[] matches)
    {
        try
        {
            return await _text.DecodeAsync(await _text.ReadAsync(value, cancel), cancel);
        }
        catch (SyncException error) when (error.Fault == Fault.Data)
        {
            Array.ForEach(matches, AddUnknown);
            return null;
        }
    }

    /// <summary>A subscriber's watch on a logged relation, with the positions there of the columns that lead to keys.</summary>
    private sealed record WatchedColumns(LogSubscriber Subscriber, WatchedTable Table, int[] Ordinals)
    {
        /// <summary>The positions of <see cref="WatchedTable.Relevant"/>; null if every update counts.</summary>
        public int[]? Relevant { get; init; }
    }
}
