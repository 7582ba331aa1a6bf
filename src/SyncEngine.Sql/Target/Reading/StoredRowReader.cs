using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Reading;

/// <summary>Reads the rows that a pipeline's target tables hold: by entity, by primary key, or through their parent rows.</summary>
internal sealed class StoredRowReader(SqlSession session, EntityRowMapper mapper, CancellationToken cancel)
{
    /// <summary>Reads the rows that one table holds for these entities, in whichever way that table allows.</summary>
    /// <param name="columns">The columns to read. They begin with <see cref="TableMapping.IdentifyingColumns"/>.</param>
    /// <param name="take">Gets the position of the entity, and the row. Returning false ends the reading.</param>
    /// <param name="onOtherSpelling">
    /// Called for each row that is left out because it has an entity's key in another spelling, such as another letter case.
    /// </param>
    /// <returns>False if <paramref name="take"/> ended the reading.</returns>
    public Task<bool> ReadAsync(
        TableMapping table,
        IReadOnlyList<MappedEntity> entities,
        IReadOnlyList<Column> columns,
        Func<int, object?[], bool> take,
        Action? onOtherSpelling = null
    ) =>
        table.ParentLink is not null ? ReadUnderParentsAsync(table, entities, columns, take)
        : table.FindsByEntity ? ReadByEntityAsync(table, entities, columns, take, onOtherSpelling)
        : ReadByOwnKeysAsync(table, entities, columns, take);

    /// <summary>Like <see cref="ReadAsync"/>, but always by the leading columns, which have to be among the columns read.</summary>
    public Task<bool> ReadByEntityAsync(
        TableMapping table,
        IReadOnlyList<MappedEntity> entities,
        IReadOnlyList<Column> columns,
        Func<int, object?[], bool> take,
        Action? onOtherSpelling = null
    )
    {
        // A collation that ignores case also finds the rows of another entity, which this entity must not delete.
        bool checksSpelling =
            mapper.Deletes && !table.IgnoresKeyCase && table.Leading!.Any(column => column.Type.Kind == ValueKind.Text);
        int[] leading = [.. table.Leading!.Select(column => columns.ToList().IndexOf(column))];
        object?[]?[] keys =
        [
            .. entities.Select(entity => mapper.IsAnothersSpelling(table, entity) ? null : entity.KeyValues),
        ];
        return QueryOf(table, table.Leading!, columns).ReadAsync(session, keys, TakeOwn, cancel);

        bool TakeOwn(int entity, object?[] row)
        {
            if (
                !checksSpelling || mapper.IsStoredAs(table, keys[entity]!, [.. leading.Select(ordinal => row[ordinal])])
            )
                return take(entity, row);

            onOtherSpelling?.Invoke();
            return true;
        }
    }

    /// <summary>For each row of a linked table, reads the stored parent rows that it links to.</summary>
    /// <param name="rows">These rows, and the parents, have the values of <see cref="TableMapping.IdentifyingColumns"/>.</param>
    /// <returns>An empty array if the table is not found through a link.</returns>
    public async Task<List<object?[]>[]> ReadParentsAsync(TableMapping table, List<object?[]> rows) =>
        table.ParentLink is { Parent: var parent } link
            ? await ReadGroupsAsync(
                parent,
                link.ParentColumns,
                rows.ConvertAll(row => table.Pick(link.ChildColumns, row))
            )
            : [];

    /// <summary>For each key, reads the <see cref="TableMapping.LocatingColumns"/> values of the rows that have it in some columns.</summary>
    public async Task<List<object?[]>[]> ReadGroupsAsync(
        TableMapping table,
        IReadOnlyList<Column> by,
        List<object?[]> keys
    )
    {
        List<object?[]>[] groups = [.. keys.Select(_ => new List<object?[]>())];
        await QueryOf(table, by, table.LocatingColumns).ReadAsync(session, keys, Take, cancel);
        return groups;

        bool Take(int index, object?[] row)
        {
            groups[index].Add(table.Canonical(row, table.LocatingColumns));
            return true;
        }
    }

    /// <summary>Follows stored rows up their links, to find the entities under which the target holds them.</summary>
    /// <param name="groups">Rows of the table. Each has the values of <see cref="TableMapping.LocatingColumns"/>.</param>
    /// <returns>Each entity, with the position of the group that led to it.</returns>
    public async Task<List<(Key Entity, int Row)>> FindHoldersAsync(TableMapping table, List<object?[]>[] groups)
    {
        List<(object?[] Values, int Group)> rows = [.. groups.SelectMany((group, i) => group.Select(row => (row, i)))];
        for (; table.ParentLink is { } link; table = link.Parent)
        {
            List<object?[]>[] parents = await ReadParentsAsync(table, rows.ConvertAll(row => row.Values));
            rows = [.. rows.Zip(parents).SelectMany(pair => pair.Second, (pair, parent) => (parent, pair.First.Group))];
        }

        return
        [
            .. from row in table.Leading is null ? [] : rows
            let entity = mapper.KeyOf(table, table.Pick(table.Leading!, row.Values))
            where entity is not null
            select (entity.Value, row.Group),
        ];
    }

    /// <summary>Reads rows by primary key, and returns those that have no parent, each with the position of its key.</summary>
    /// <param name="columns">The columns to read. They begin with <see cref="TableMapping.IdentifyingColumns"/>.</param>
    public async Task<List<(int Index, object?[] Row)>> ReadParentlessAsync(
        TableMapping table,
        object?[]?[] keys,
        IReadOnlyList<Column> columns
    )
    {
        List<(int Index, object?[] Row)> rows = [];
        await new KeyedQuery(mapper.Dialect, table.LiveRows, table.Key, columns).ReadAsync(session, keys, Take, cancel);
        List<object?[]>[] parents = await ReadParentsAsync(table, rows.ConvertAll(item => item.Row));
        return [.. rows.Where((_, i) => parents[i] is [])];

        bool Take(int index, object?[] row)
        {
            rows.Add((index, table.Canonical(row, columns)));
            return true;
        }
    }

    /// <summary>Reads by the primary keys of the entities' new rows, whichever entity the target holds those rows under.</summary>
    private Task<bool> ReadByOwnKeysAsync(
        TableMapping table,
        IReadOnlyList<MappedEntity> entities,
        IReadOnlyList<Column> columns,
        Func<int, object?[], bool> take
    )
    {
        int index = mapper.IndexOf(table);
        List<TargetRow> rows = [.. entities.SelectMany(entity => entity.Rows?[index] ?? [])];
        int[] entityOf = [.. entities.SelectMany((entity, i) => Enumerable.Repeat(i, entity.Rows?[index].Length ?? 0))];
        return table.ReadByKeyAsync(session, rows, columns, (i, row) => take(entityOf[i], row), cancel);
    }

    /// <summary>
    /// Reads the children of both the new and the stored parent rows. A new parent takes over the stored rows that link to
    /// it, and the children of a parent that is deleted have to go with it.
    /// </summary>
    private async Task<bool> ReadUnderParentsAsync(
        TableMapping table,
        IReadOnlyList<MappedEntity> entities,
        IReadOnlyList<Column> columns,
        Func<int, object?[], bool> take
    )
    {
        ParentLink link = table.ParentLink!;
        int above = mapper.IndexOf(link.Parent);

        // Each item is a parent's link values, followed by its entity's position.
        HashSet<object?[]> parents = new(new RowKeyComparer(link.ParentColumns.Count + 1));
        foreach ((int position, MappedEntity entity) in entities.Index())
        {
            foreach (TargetRow row in entity.Rows?[above] ?? [])
                parents.Add([.. link.ParentColumns.Select(row.ValueOf), position]);
        }

        Column[] read = [.. link.Parent.IdentifyingColumns.Union(link.ParentColumns)];
        if (link.FollowsParent || link.Parent.ParentLink is not null)
            await ReadAsync(link.Parent, entities, read, TakeParent);

        // A new parent may be stored under another entity, with another link value that still has children.
        if (link.MayChange && !link.Parent.KeyNamesEntity)
            await ReadByOwnKeysAsync(link.Parent, entities, read, TakeParent);

        object?[]?[] parentless = [.. entities.Select(entity => ParentlessRows.RowKeyOf(table, entity))];
        if (
            Array.Exists(parentless, key => key is not null)
            && !(await ReadParentlessAsync(table, parentless, columns)).TrueForAll(item => take(item.Index, item.Row))
        )
            return false;

        List<object?[]> all = [.. parents];
        return await QueryOf(table, link.ChildColumns, columns)
            .ReadAsync(
                session,
                all.ConvertAll(parent => parent[..^1]),
                (i, row) => take((int)all[i][^1]!, row),
                cancel
            );

        bool TakeParent(int position, object?[] row)
        {
            parents.Add([
                .. link.ParentColumns.Select(column =>
                    link.Parent.Canonical(row[Array.IndexOf(read, column)], column.Type)
                ),
                position,
            ]);
            return true;
        }
    }

    private KeyedQuery QueryOf(TableMapping table, IReadOnlyList<Column> by, IReadOnlyList<Column> columns) =>
        new(mapper.Dialect, table.LiveRows, by, columns) { Zones = table.Zones };
}
