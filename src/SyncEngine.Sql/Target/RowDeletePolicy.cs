using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target;

/// <summary>What the target's <c>ON DELETE CASCADE</c> foreign keys would delete along with some stale rows.</summary>
/// <param name="LostRows">The rows that have to stay, each with the entity whose stale row would take it along.</param>
/// <param name="Waits">Where a cascade reaches a stale row of another entity, which therefore has to be written too.</param>
internal sealed record Cascades(List<(Key Entity, AffectedRow Row)> LostRows, List<EntityWait> Waits);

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
/// <see cref="PipelineChanges"/> fails the entities that rules 2 and 4 leave different from the source.
/// </summary>
internal sealed class RowDeletePolicy(SqlSession session, TableWriting writing, CancellationToken cancel)
{
    /// <summary>Applies rules 1 and 2, by replacing each table's plan with one that deletes only what may be deleted.</summary>
    public async Task ApplyAsync(List<TableChanges> tables)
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
    /// <param name="valuesOf">Gives a row's values, which begin with <see cref="TableMapping.Identifying"/>.</param>
    public async Task<List<T>> ExceptCoWrittenAsync<T>(TableMapping table, List<T> rows, Func<T, object?[]> valuesOf)
    {
        if (rows.Count == 0)
            return rows;

        List<string> names = [.. table.Identifying.Select(column => column.Name)];
        foreach (var other in await writing.FindCoWritersAsync([table.Table.Name, .. table.Table.Relatives], cancel))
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
        RowOwner?[] owners = await writing.Source.FindOwnersAsync(table, [.. rows.Select(valuesOf)], [], cancel);
        return [.. rows.Where((_, i) => owners[i]?.Row is null)];
    }

    /// <summary>Finds what deleting the stale rows would cascade to, in the tables of this domain and its co-writers.</summary>
    public async Task<Cascades> FindCascadesAsync(List<TableChanges> tables)
    {
        var cascades = new Cascades([], []);
        if (tables.TrueForAll(table => table.Stale.Count == 0))
            return cascades;

        foreach (ChildLink link in (await writing.Links.ListAsync(session, cancel)).Where(link => link.Key.Cascades))
            await AddCascadesAsync(cascades, link, StaleIn(link.Parent), StaleIn(link.Child));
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
        if (table.HeldUnder is null)
            return table.Identifying;
        if (stale.Exists(row => row.Values.Contains(null)))
            return table.Key;

        List<ChildLink> links = await writing.Links.ListAsync(session, cancel);
        return links.Exists(link => link.Child == table && link.Key.ActsOnUpdate) ? table.Key : table.Identifying;
    }

    /// <summary>Takes the rows that the source still has, under any entity, out of a table's stale rows.</summary>
    private async Task<TableChanges> KeepMovedAsync(List<TableChanges> tables, TableChanges changes)
    {
        TableMapping table = changes.Mapping;
        List<object?[]> rows = changes.Stale.ConvertAll(row => row.Values);
        var stored = new StoredRowReader(session, writing.Set, cancel);
        List<object?[]>[] parents = await stored.ReadParentsAsync(table, rows);
        List<(Key Entity, int Row)> holders = table.HeldUnder is { } link
            ? await stored.FindHoldersAsync(link.Parent, parents)
            : [];
        holders.RemoveAll(holder => holder.Entity == changes.Stale[holder.Row].Entity);
        RowOwner?[] owners = await writing.Source.FindOwnersAsync(table, rows, holders, cancel);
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

    /// <summary>Says of a stale row, by its position, whether the target will still have a parent for it after the write.</summary>
    private static Func<int, bool> ParentCheck(
        List<TableChanges> tables,
        TableChanges changes,
        List<object?[]>[] storedParents
    )
    {
        if (changes.Mapping.HeldUnder is not { } link)
            return _ => true;

        TableChanges above = tables.Find(table => table.Mapping == link.Parent)!;
        HashSet<object?[]> written = new(
            above.Rows.Select(row => link.Theirs.Select(row.ValueOf).ToArray()),
            new RowKeyComparer(link.Theirs.Count)
        );
        HashSet<object?[]> replaced = new(
            above.Rows.Select(row => row.Values).Concat(above.Stale.Select(row => row.Values)),
            link.Parent.KeyComparer
        );
        return i =>
            written.Contains(changes.Mapping.Pick(link.Own, changes.Stale[i].Values))
            || !storedParents[i].TrueForAll(replaced.Contains);
    }

    /// <summary>
    /// For each primary key, whether a co-writer's source may have that row. If its entry cannot be searched, this reads the
    /// entity under which the target holds the row. If the row names no entity either, the answer is yes, so it is kept.
    /// </summary>
    private async Task<List<bool>> MayHaveAsync(OtherWriter coWriter, List<object?[]> keys)
    {
        (TableMapping table, SourceRows source) = coWriter;
        if (source.CanSearch(table))
            return [.. (await source.SearchAsync(table, table.Key, keys, cancel)).Select(owner => owner is not null)];
        if (table.Leading is null && table.HeldUnder?.FollowsParent != true)
            return keys.ConvertAll(_ => true);

        keys = keys.ConvertAll(key => table.Canonical(key, table.Key));
        var stored = new StoredRowReader(session, source.Set, cancel);
        var holders = await stored.FindHoldersAsync(table, await stored.ReadGroupsAsync(table, table.Key, keys));
        return [.. (await source.FindOwnersAsync(table, keys, holders, cancel)).Select(owner => owner is not null)];
    }

    private async Task AddCascadesAsync(
        Cascades into,
        ChildLink link,
        List<StaleRow> parents,
        List<StaleRow> staleChildren
    )
    {
        var deletedBy = staleChildren.ToLookup(row => row.Values, row => row.Entity, link.Child?.KeyComparer);
        Dictionary<Key, int> counts = [];
        List<(Key Entity, object?[] Child)> found = [];
        await link.ReadChildrenAsync(session, parents.Select(row => row.Values), Take, cancel);
        List<object?[]> children = found.ConvertAll(item => item.Child);

        // A co-writer's rows cannot be loaded from here, but those that its source no longer has may be deleted.
        List<bool>? exists = link.CoWriter is { } other && found.Count > 0 ? await MayHaveAsync(other, children) : null;
        List<AffectedRow> affected = await link.DescribeAsync(writing, children, cancel);
        into.LostRows.AddRange(
            found.Select((item, i) => (item.Entity, affected[i])).Where((_, i) => exists?[i] != false)
        );

        void Take(int parent, object?[] child)
        {
            Key entity = parents[parent].Entity;
            if (deletedBy.Contains(child))
                into.Waits.AddRange(
                    deletedBy[child].Where(key => key != entity).Select(key => new EntityWait(entity, key))
                );
            else if ((counts[entity] = counts.GetValueOrDefault(entity) + 1) <= writing.Limits.DependantsPerEntity)
                found.Add((entity, child));
        }
    }
}
