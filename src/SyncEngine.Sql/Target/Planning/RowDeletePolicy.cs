using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Sql.Target.Reading;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Planning;

/// <summary>What the target's <c>ON DELETE CASCADE</c> foreign keys would delete along with some stale rows.</summary>
/// <param name="LostRows">The rows that have to stay, each with the entity whose delete would cascade to it.</param>
/// <param name="Waits">
/// The cases in which a cascade reaches a stale row of another entity, which therefore has to be written too.
/// </param>
internal sealed record CascadeEffects(List<(Key Entity, AffectedRow Row)> LostRows, List<EntityPrerequisite> Waits);

/// <summary>
/// Decides whether a stale row may be deleted. A row is stale if the target holds it under an entity that no longer has
/// it, in a table that <see cref="TableMapping.Deletes"/>. These are all the rules:
/// <list type="number">
/// <item>A row that another domain's source has is kept: <see cref="ExceptCoWrittenAsync"/>.</item>
/// <item>
/// A row that has moved to another entity is kept, for that entity to update: <see cref="KeepMovedAsync"/>. Deleting it
/// would lose the columns that only the target has, or the whole row if its new entity was written earlier.
/// </item>
/// <item>
/// A row that no live entity's key finds, such as a row with no parent, is reported as extra only if the source has it
/// under no entity: <see cref="ExceptLiveAsync"/>.
/// </item>
/// <item>A row is not deleted if that would cascade to a row that has to stay: <see cref="FindCascadesAsync"/>.</item>
/// <item>A delete spares a row that another batch has just moved: <see cref="ChooseDeleteColumnsAsync"/>.</item>
/// </list>
/// <see cref="PipelineWritePlan"/> fails the entities that rules 2 and 4 leave different from the source.
/// </summary>
internal sealed class RowDeletePolicy(SqlSession session, SqlTargetContext context, CancellationToken cancel)
{
    /// <summary>Applies rules 1 and 2, by replacing each table's plan with one that deletes only what may be deleted.</summary>
    public async Task ApplyAsync(List<TableWritePlan> tables)
    {
        for (int i = 0; i < tables.Count; i++)
            tables[i] = tables[i] with
            {
                Stale = await ExceptCoWrittenAsync(tables[i].Mapping, tables[i].Stale, row => row.Values),
            };

        // Parent tables go first, because a moved row keeps its parent if that parent is kept too.
        foreach (int i in Enumerable.Range(0, tables.Count).OrderBy(i => tables[i].Mapping.LinkDepth))
        {
            if (tables[i] is { Stale.Count: > 0, Mapping.RowsCanMove: true })
                tables[i] = await KeepMovedAsync(tables, tables[i]);
        }
    }

    /// <summary>Returns the rows that no other domain's source has.</summary>
    /// <param name="valuesOf">Gives a row's values, which begin with <see cref="TableMapping.IdentifyingColumns"/>.</param>
    public async Task<List<T>> ExceptCoWrittenAsync<T>(TableMapping table, List<T> rows, Func<T, object?[]> valuesOf)
    {
        if (rows.Count == 0)
            return rows;

        List<string> names = [.. table.IdentifyingColumns.Select(column => column.Name)];
        foreach (var other in await context.FindCoWritersAsync([table.Table.Name, .. table.Table.Relatives], cancel))
        {
            int[] ordinals = [.. other.Mapping.Key.Select(column => names.IndexOf(column.Name))];
            if (ordinals.Contains(-1) || !table.Store.Overlaps(other.Mapping.Store))
                continue;

            List<object?[]> keys = rows.ConvertAll(row => Array.ConvertAll(ordinals, at => valuesOf(row)[at]));
            List<bool> isTheirs = await MayHaveAsync(other, keys);
            rows = [.. rows.Where((_, i) => !isTheirs[i])];
        }

        return rows;
    }

    /// <summary>Returns the rows that no entity of this pipeline is seen to have in the source.</summary>
    /// <param name="valuesOf">Gives a row's values, which begin with its primary key.</param>
    public async Task<List<T>> ExceptLiveAsync<T>(TableMapping table, List<T> rows, Func<T, object?[]> valuesOf)
    {
        RowOwner?[] owners = await context.Owners.FindOwnersAsync(table, [.. rows.Select(valuesOf)], [], cancel);
        return [.. rows.Where((_, i) => owners[i]?.Row is null)];
    }

    /// <summary>Finds what deleting the stale rows would cascade to, in the tables of this domain and its co-writers.</summary>
    public async Task<CascadeEffects> FindCascadesAsync(List<TableWritePlan> tables)
    {
        var cascades = new CascadeEffects([], []);
        if (tables.TrueForAll(table => table.Stale.Count == 0 || table.Mapping.DeletedColumn is not null))
            return cascades;

        foreach (
            ForeignKeyAction action in (await context.ForeignKeyActions.ListAsync(session, cancel)).Where(action =>
                action.Key.Cascades
            )
        )
            await AddCascadesAsync(cascades, action, StaleIn(action.Parent), StaleIn(action.Child));
        return cascades;

        List<StaleRow> StaleIn(TableMapping? mapping) => tables.Find(table => table.Mapping == mapping)?.Stale ?? [];
    }

    /// <summary>
    /// The columns by which stale rows are deleted. They include the entity's key or the link, so that the delete misses a
    /// row that has moved since it was read. The primary key is used alone where the link would not find the row: if it is
    /// NULL, or if <c>ON UPDATE</c> may have changed it earlier in this transaction.
    /// </summary>
    public async Task<IReadOnlyList<Column>> ChooseDeleteColumnsAsync(TableMapping table, List<StaleRow> stale)
    {
        if (table.ParentLink is null)
            return table.IdentifyingColumns;
        if (stale.Exists(row => row.Values.Contains(null)))
            return table.Key;

        List<ForeignKeyAction> actions = await context.ForeignKeyActions.ListAsync(session, cancel);
        return actions.Exists(action => action.Child == table && action.Key.ActsOnUpdate)
            ? table.Key
            : table.IdentifyingColumns;
    }

    /// <summary>Takes the rows that the source still has, under any entity, out of a table's stale rows.</summary>
    private async Task<TableWritePlan> KeepMovedAsync(List<TableWritePlan> tables, TableWritePlan changes)
    {
        TableMapping table = changes.Mapping;
        List<object?[]> rows = changes.Stale.ConvertAll(row => row.Values);
        var stored = new StoredRowReader(session, context.Mapper, cancel);
        List<object?[]>[] parents = await stored.ReadParentsAsync(table, rows);
        List<(Key Entity, int Row)> holders = table.ParentLink is { } link
            ? await stored.FindHoldersAsync(link.Parent, parents)
            : [];
        holders.RemoveAll(holder => holder.Entity == changes.Stale[holder.Row].Entity);
        RowOwner?[] owners = await context.Owners.FindOwnersAsync(table, rows, holders, cancel);
        Func<int, bool> keepsParent = ParentCheck(tables, changes, parents);

        // A row that already carries its owner's key or link, and keeps its parent, is neither gone nor moved.
        (List<StaleRow> gone, List<MovedRow> moved) = ([], []);
        foreach ((int i, StaleRow row) in changes.Stale.Index())
        {
            if (owners[i] is not { } owner)
                gone.Add(row);
            else if (owner.Row is null || ValueOrder.Compare(owner.Row, row.Values) != 0 || !keepsParent(i))
                moved.Add(new(row.Entity, owner.Entity, LosesParent: !keepsParent(i)));
        }

        return changes with
        {
            Stale = gone,
            Moved = moved,
        };
    }

    /// <summary>
    /// Returns a function that says, for the position of a stale row, whether that row will still have a parent after
    /// the write.
    /// </summary>
    private static Func<int, bool> ParentCheck(
        List<TableWritePlan> tables,
        TableWritePlan changes,
        List<object?[]>[] storedParents
    )
    {
        if (changes.Mapping.ParentLink is not { } link)
            return _ => true;

        TableWritePlan above = tables.Find(table => table.Mapping == link.Parent)!;
        HashSet<object?[]> written = new(
            above.Rows.Select(row => link.ParentColumns.Select(row.ValueOf).ToArray()),
            new RowKeyComparer(link.ParentColumns.Count)
        );
        HashSet<object?[]> replaced = new(
            above.Rows.Select(row => row.Values).Concat(above.Stale.Select(row => row.Values)),
            link.Parent.KeyComparer
        );
        return i =>
            written.Contains(changes.Mapping.Pick(link.ChildColumns, changes.Stale[i].Values))
            || !storedParents[i].TrueForAll(replaced.Contains);
    }

    /// <summary>
    /// For each primary key, whether a co-writer's source may have that row. If its entry cannot be searched, this reads the
    /// entity under which the target holds the row. If the row names no entity either, the answer is yes, so it is kept.
    /// </summary>
    private async Task<List<bool>> MayHaveAsync(CoWriterTable coWriter, List<object?[]> keys)
    {
        (TableMapping table, RowOwnerFinder source) = coWriter;
        if (source.CanSearch(table))
            return [.. (await source.SearchAsync(table, table.Key, keys, cancel)).Select(owner => owner is not null)];
        if (table.Leading is null && table.ParentLink?.FollowsParent != true)
            return keys.ConvertAll(_ => true);

        keys = keys.ConvertAll(key => table.Canonical(key, table.Key));
        var stored = new StoredRowReader(session, source.Mapper, cancel);
        var holders = await stored.FindHoldersAsync(table, await stored.ReadGroupsAsync(table, table.Key, keys));
        return [.. (await source.FindOwnersAsync(table, keys, holders, cancel)).Select(owner => owner is not null)];
    }

    private async Task AddCascadesAsync(
        CascadeEffects into,
        ForeignKeyAction action,
        List<StaleRow> parents,
        List<StaleRow> staleChildren
    )
    {
        var deletedBy = staleChildren.ToLookup(row => row.Values, row => row.Entity, action.Child?.KeyComparer);
        Dictionary<Key, int> counts = [];
        List<(Key Entity, object?[] Child)> found = [];
        await action.ReadChildrenAsync(session, parents.Select(row => row.Values), Take, cancel);
        List<object?[]> children = found.ConvertAll(item => item.Child);

        // A co-writer's rows cannot be loaded from here, but those that its source no longer has may be deleted.
        List<bool>? exists =
            action.CoWriter is { } other && found.Count > 0 ? await MayHaveAsync(other, children) : null;
        List<AffectedRow> affected = await action.DescribeAsync(context, children, cancel);
        into.LostRows.AddRange(
            found.Select((item, i) => (item.Entity, affected[i])).Where((_, i) => exists?[i] != false)
        );

        void Take(int parent, object?[] child)
        {
            Key entity = parents[parent].Entity;
            if (deletedBy.Contains(child))
                into.Waits.AddRange(
                    deletedBy[child].Where(key => key != entity).Select(key => new EntityPrerequisite(entity, key))
                );
            else if ((counts[entity] = counts.GetValueOrDefault(entity) + 1) <= context.Limits.DependantsPerEntity)
                found.Add((entity, child));
        }
    }
}
