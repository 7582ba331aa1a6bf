using Npgsql.Replication.PgOutput;
using Npgsql.Replication.PgOutput.Messages;
using SyncEngine.Faults;
using SyncEngine.Sql.LogCapture;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>
/// Extracts from pgoutput's row messages the columns that lead to entity keys. No other column is used, so it does not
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
                await AddAsync(insert.Relation, insert.NewRow, null, into);
                break;
            case UpdateMessage update:
                if (update is not FullUpdateMessage)
                    RequireIdentity(update.Relation, into);
                ReplicationTuple? old = (update as FullUpdateMessage)?.OldRow ?? (update as IndexUpdateMessage)?.Key;
                string?[]? before = old is null ? null : await AddAsync(update.Relation, old, null, into);
                await AddAsync(update.Relation, update.NewRow, before, into);
                break;
            case FullDeleteMessage delete:
                await AddAsync(delete.Relation, delete.OldRow, null, into);
                break;
            case KeyDeleteMessage delete:
                RequireIdentity(delete.Relation, into);
                await AddAsync(delete.Relation, delete.Key, null, into);
                break;
            case TruncateMessage truncate:
                foreach (RelationMessage relation in truncate.Relations)
                    MarkEverything(_relations[relation.RelationId], into);
                break;
        }
    }

    private static void MarkEverything(WatchedColumns[] matches, LoggedChanges into) =>
        into.Keys.Everything.UnionWith(matches.Select(match => match.Watch.Pipeline));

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
        return [.. matches.Select(watch => new WatchedColumns(watch, OrdinalsOf(watch)))];

        int[] OrdinalsOf(LogWatch watch) =>
            [.. watch.KeyResolver.Columns.Select(column => columns.IndexOf(column.Name))];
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

    /// <param name="before">
    /// The same row before an update. It supplies the large values that the log leaves out of the new row.
    /// </param>
    /// <returns>The row's texts by ordinal, with null for every column that no watch needs.</returns>
    private async ValueTask<string?[]> AddAsync(
        RelationMessage relation,
        ReplicationTuple row,
        string?[]? before,
        LoggedChanges into
    )
    {
        WatchedColumns[] matches = _relations[relation.RelationId];
        string?[] texts = new string?[row.NumColumns];
        int ordinal = 0;
        await foreach (ReplicationValue value in row.WithCancellation(cancel))
        {
            if (value.Kind == TupleDataKind.UnchangedToastedValue)
                texts[ordinal] = before?[ordinal];
            else if (value.Kind == TupleDataKind.TextValue && IsNeeded(matches, ordinal))
                texts[ordinal] = await TryReadAsync(value, matches, into);
            ordinal++;
        }

        foreach ((LogWatch watch, int[] ordinals) in matches)
        {
            // A row that lacks a column which leads to its key could belong to any entity.
            if (ordinals.Contains(Missing))
                into.Keys.Everything.Add(watch.Pipeline);
            else
                into.Add(watch, Array.ConvertAll(ordinals, at => texts[at]));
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
    private sealed record WatchedColumns(LogWatch Watch, int[] Ordinals);
}
