using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target;

/// <summary>Asks the source about rows that the target holds.</summary>
internal sealed class SourceRows(TableSet set, TargetContext source)
{
    private const int KeysPerRead = 1000;

    /// <summary>For each row, the entity that the source's tables put it under now. A transform may still drop the row.</summary>
    /// <param name="rows">Each begins with its key.</param>
    public Task<IReadOnlyList<Key?>> FindOwnersAsync(
        TableMapping table,
        IEnumerable<object?[]> rows,
        CancellationToken cancel
    ) => FindOwnersAsync(table, table.Key, rows, cancel);

    /// <summary>The same by other columns than the key.</summary>
    public Task<IReadOnlyList<Key?>> FindOwnersAsync(
        TableMapping table,
        IReadOnlyList<Column> by,
        IEnumerable<object?[]> rows,
        CancellationToken cancel
    ) =>
        source.FindOwnersAsync!(
            new(table.Source, SourceNames(table, by), [.. rows.Select(row => row[..by.Count])]),
            cancel
        );

    /// <summary>
    /// For each row, whether the source may still have it. If the entry cannot be searched, this reads the entity under
    /// which the target holds the row. If the target does not show that either, the answer is yes, so the row is kept.
    /// </summary>
    /// <param name="keys">The rows' primary keys.</param>
    public async Task<List<bool>> MayHaveAsync(
        SqlSession session,
        TableMapping table,
        List<object?[]> keys,
        CancellationToken cancel
    )
    {
        if (source.CanFindOwners!(table.Source, SourceNames(table, table.Key)))
            return [.. (await FindOwnersAsync(table, keys, cancel)).Select(owner => owner is not null)];
        if (table.Leading is null && table.HeldUnder?.FollowsParent != true)
            return keys.ConvertAll(_ => true);

        List<object?[]>[] stored = [.. keys.Select(_ => new List<object?[]>())];
        await new KeyedQuery(set.Dialect, table.Table.Sql, table.Key, table.Locating).ReadAsync(
            session,
            keys,
            TakeRow,
            cancel
        );
        ILookup<Key, int> holders = (await set.FindHoldersAsync(session, table, stored, cancel)).ToLookup(
            holder => holder.Entity,
            holder => holder.Row
        );
        int index = set.Tables.ToList().IndexOf(table);
        bool[] mayHave = new bool[keys.Count];
        await ReadAsync(holders.Select(entity => entity.Key), TakeEntity, cancel);
        return [.. mayHave];

        bool TakeRow(int position, object?[] row)
        {
            stored[position].Add(table.Canonical(row, table.Locating));
            return true;
        }

        void TakeEntity(MappedEntity entity)
        {
            HashSet<object?[]> live = new((entity.Rows?[index] ?? []).Select(row => row.Values), table.KeyComparer);
            foreach (int position in holders[entity.Key])
                mayHave[position] |= entity.Error is not null || stored[position].Exists(live.Contains);
        }
    }

    /// <summary>Those of some rows that an entity has in the source now, after its transforms.</summary>
    /// <param name="rows">Each begins with its key.</param>
    public async Task<HashSet<object?[]>> FindLiveAsync(
        TableMapping table,
        List<object?[]> rows,
        CancellationToken cancel
    )
    {
        int index = set.Tables.ToList().IndexOf(table);
        HashSet<object?[]> asked = new(rows, table.KeyComparer);
        HashSet<object?[]> live = new(table.KeyComparer);
        IEnumerable<Key> owners = (await FindOwnersAsync(table, rows, cancel)).OfType<Key>().Distinct();
        await ReadAsync(
            owners,
            entity => live.UnionWith((entity.Rows?[index] ?? []).Select(row => row.Values).Where(asked.Contains)),
            cancel
        );
        return live;
    }

    /// <summary>Reads entities as a load would write them now. One that cannot be read or mapped has an error in place of rows.</summary>
    public async Task ReadAsync(IEnumerable<Key> keys, Action<MappedEntity> take, CancellationToken cancel)
    {
        foreach (Key[] some in keys.Chunk(KeysPerRead))
        {
            await foreach (EntityBatch batch in source.ReadEntitiesAsync!(some, cancel))
            {
                foreach (KeyedEntity entity in batch.Entities)
                    take(set.Map(entity, 0, keepPacked: true));
                foreach (EntityFailure failure in batch.Failures)
                    take(new(failure.Key, null, null, failure.Error));
            }
        }
    }

    private static string[] SourceNames(TableMapping table, IReadOnlyList<Column> columns) =>
        [.. columns.Select(column => table.Filled.GetValueOrDefault(column, column.Name))];
}
