using SyncEngine.Keys;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Reading;

/// <summary>The entity to which a row now belongs in the source.</summary>
/// <param name="Row">
/// The row's <see cref="TableMapping.IdentifyingColumns"/> values under that entity. Null if it is not certain that the
/// entity has the row, because the entity could not be read or the row has just moved.
/// </param>
internal sealed record RowOwner(Key Entity, object?[]? Row);

/// <summary>
/// Finds out to which entity a row of the target now belongs in the source, so that a row which has moved is not
/// deleted.
/// </summary>
internal sealed class RowOwnerFinder(EntityRowMapper mapper, TargetContext binding)
{
    private const int KeysPerRead = 1000;

    public EntityRowMapper Mapper => mapper;

    /// <summary>Whether the source's entry can be searched by the table's primary key.</summary>
    public bool CanSearch(TableMapping table) => binding.CanFindOwners!(table.Source, SourceNames(table, table.Key));

    /// <summary>
    /// For each row, the entity that the source's tables put it under now, though a transform may still drop the row.
    /// Null if the row is gone, or if the entry cannot be searched by these columns.
    /// </summary>
    /// <param name="rows">Each row begins with its values in the columns <paramref name="by"/>.</param>
    public Task<IReadOnlyList<Key?>> SearchAsync(
        TableMapping table,
        IReadOnlyList<Column> by,
        IEnumerable<object?[]> rows,
        CancellationToken cancel
    ) =>
        binding.FindOwnersAsync!(
            new(table.Source, SourceNames(table, by), [.. rows.Select(row => row[..by.Count])]),
            cancel
        );

    /// <summary>
    /// For each row, the entity that has it now, or null. A search of the source names an entity, and reading that entity
    /// then shows whether it still has the row after its transforms.
    /// </summary>
    /// <param name="rows">Each row begins with its primary key.</param>
    /// <param name="holders">
    /// Further entities to read, each with the position of a row that it may have. They are the only candidates if the
    /// entry cannot be searched.
    /// </param>
    public async Task<RowOwner?[]> FindOwnersAsync(
        TableMapping table,
        List<object?[]> rows,
        IEnumerable<(Key Entity, int Row)> holders,
        CancellationToken cancel
    )
    {
        IReadOnlyList<Key?> named = await SearchAsync(table, table.Key, rows, cancel);
        List<int> found = [.. Enumerable.Range(0, rows.Count).Where(i => named[i] is not null)];
        ILookup<Key, int> candidates = found
            .Select(i => (Entity: named[i]!.Value, Row: i))
            .Concat(holders)
            .ToLookup(candidate => candidate.Entity, candidate => candidate.Row);
        ILookup<object?[], int> positions = rows.Index().ToLookup(row => row.Item, row => row.Index, table.KeyComparer);
        int index = mapper.IndexOf(table);
        var owners = new RowOwner?[rows.Count];
        await ReadAsync(candidates.Select(entity => entity.Key), Take, cancel);

        // The named entity lacks the row either because a transform drops it, or because the row has just moved again.
        List<int> lacking = found.FindAll(i => owners[i] is null);
        IReadOnlyList<Key?> namedNow = lacking is []
            ? []
            : await SearchAsync(table, table.Key, lacking.Select(i => rows[i]), cancel);
        foreach ((int i, Key? now) in lacking.Zip(namedNow))
            owners[i] = now is { } other && other != named[i] ? new(other, Row: null) : null;
        return owners;

        void Take(MappedEntity entity)
        {
            // An entity that cannot be read may have the row.
            foreach (int i in entity.Error is null ? [] : candidates[entity.Key])
                owners[i] ??= new(entity.Key, Row: null);

            foreach (TargetRow row in entity.Rows?[index] ?? [])
            {
                foreach (int i in positions[row.Values])
                    owners[i] = new(entity.Key, Array.ConvertAll(table.IdentifyingColumns, row.ValueOf));
            }
        }
    }

    /// <summary>Reads entities as a load would write them now. One that cannot be read or mapped has an error in place of rows.</summary>
    private async Task ReadAsync(IEnumerable<Key> keys, Action<MappedEntity> take, CancellationToken cancel)
    {
        foreach (Key[] some in keys.Chunk(KeysPerRead))
        {
            await foreach (EntityBatch batch in binding.ReadEntitiesAsync!(some, cancel))
            {
                foreach (KeyedEntity entity in batch.Entities)
                    take(mapper.Map(entity, 0, keepPacked: true));
                foreach (EntityFailure failure in batch.Failures)
                    take(new(failure.Key, null, null, failure.Error));
            }
        }
    }

    private static string[] SourceNames(TableMapping table, IReadOnlyList<Column> columns) =>
        [.. columns.Select(column => table.SourceNames.GetValueOrDefault(column, column.Name))];
}
