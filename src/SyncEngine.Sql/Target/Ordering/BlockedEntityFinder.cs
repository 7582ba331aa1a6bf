using SyncEngine.Catalog;
using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Ordering;

/// <summary>An entity that the target is predicted to refuse.</summary>
/// <param name="Position">The entity's position in the write.</param>
/// <param name="IsDirect">True if a row outside the write blocks it; false if another blocked entity does.</param>
internal sealed record BlockedEntity(int Position, SyncException Error, bool IsDirect);

/// <summary>
/// Predicts which entities of a write the target will refuse because of rows outside the write: a parent that is missing,
/// a unique value that is taken, or a child that still refers to a row. It takes one query for each constraint, where
/// trying the entities would take a transaction for each.
/// </summary>
internal sealed class BlockedEntityFinder(
    SqlSession session,
    SqlTargetContext context,
    RowChangeGraph graph,
    CancellationToken cancel
)
{
    private readonly List<Obstacle> _obstacles = [];

    public async Task<List<BlockedEntity>> FindAsync()
    {
        foreach (ForeignKey key in graph.ForeignKeys)
        {
            await AddMissingParentsAsync(key);
            await AddRemainingChildrenAsync(key);
        }

        foreach (UniqueConstraint unique in graph.Uniques)
            await AddTakenValuesAsync(unique);
        return Propagate();
    }

    private async Task AddMissingParentsAsync(ForeignKey key)
    {
        List<ValueChange> children =
        [
            .. graph.ChangesIn(key.Child, key.ChildColumns).Where(child => child.To is not null),
        ];
        if (children.Count == 0 || await FindReadableAsync(key.Parent) is not { } parent)
            return;

        bool[] isHeld = new bool[children.Count];
        Column[] referred = parent.ColumnsNamed(key.ParentColumns);
        List<object?[]> values = children.ConvertAll(child => child.Row.After!.ValuesOf(key.ChildColumns));
        var query = new KeyedQuery(context.Dialect, parent.Sql, referred, referred);
        await query.ReadAsync(session, values, (i, _) => isHeld[i] = true, cancel);

        ILookup<string?, RowChange> providers = graph
            .RowsIn(key.Parent)
            .ToLookup(row => row.After?.MatchKey(key.ParentColumns));
        var error = new SyncException(
            Fault.Conflict,
            $"{key.Child.Name}.{key.ChildColumns[0]} refers to a row that {parent.Name} does not have, against its foreign key."
        );
        foreach (ValueChange child in children.Where((_, i) => !isHeld[i]))
            Add(child.Row, providers[child.To], error);
    }

    private async Task AddRemainingChildrenAsync(ForeignKey key)
    {
        List<ValueChange> changes = [.. graph.ChangesIn(key.Parent, key.ParentColumns)];
        HashSet<string?> takenOver = [null, .. changes.Select(change => change.To)];
        List<RowChange> parents =
        [
            .. from change in changes
            where !takenOver.Contains(change.From) && !(change.Row.Wanted is null ? key.ActsOnDelete : key.ActsOnUpdate)
            select change.Row,
        ];
        if (parents.Count == 0 || await FindReadableAsync(key.Child) is not { } child)
            return;

        var error = new SyncException(
            Fault.Conflict,
            $"Rows of {child.Name} still refer to one of its old rows in {key.Parent.Name}, by the foreign key of {child.Name}.{key.ChildColumns[0]}."
        );
        List<object?[]> values = parents.ConvertAll(row => row.Before!.ValuesOf(key.ParentColumns));
        await AddHoldersAsync(child, child.Sql, key.ChildColumns, parents, values, error);
    }

    private async Task AddTakenValuesAsync(UniqueConstraint unique)
    {
        List<RowChange> rows =
        [
            .. from change in graph.ChangesIn(unique.Table, unique.ValueOf)
            where change.To is not null
            select change.Row,
        ];
        if (rows.Count == 0 || !unique.IsOfPlainColumns(rows[0].Table.Table))
            return;

        TableInfo table = rows[0].Table.Table;
        string relation = unique.Rule.Condition is { } condition
            ? $"(select * from {table.Sql} where {condition})"
            : table.Sql;
        var error = new SyncException(
            Fault.Conflict,
            $"Another row of {table.Name} has the same {string.Join(" and ", unique.Columns)}, against the unique index {unique.Rule.Name}."
        );
        List<object?[]> values = rows.ConvertAll(row => row.After!.ValuesOf(unique.Columns));
        await AddHoldersAsync(table, relation, unique.Columns, rows, values, error);
    }

    /// <summary>
    /// Adds an obstacle for each stored row that has a waiting row's values. The obstacle can be removed only if that
    /// stored row is part of the write.
    /// </summary>
    private async Task AddHoldersAsync(
        TableInfo table,
        string relation,
        IReadOnlyList<string> columns,
        List<RowChange> waiting,
        List<object?[]> values,
        SyncException error
    )
    {
        List<RowChange> inWrite = graph.RowsIn(table.QualifiedName).FindAll(row => row.Stored is not null);
        TableMapping? mapping = inWrite.FirstOrDefault()?.Table;
        ILookup<object?[], RowChange> byKey = inWrite.ToLookup(row => row.Stored!, mapping?.KeyComparer);
        Column[] by = table.ColumnsNamed(columns);
        HashSet<int> blocked = [];
        await new KeyedQuery(context.Dialect, relation, by, mapping?.Key ?? by).ReadAsync(
            session,
            values,
            Take,
            cancel
        );

        bool Take(int index, object?[] stored)
        {
            List<RowChange> holder = mapping is null ? [] : [.. byKey[mapping.Canonical(stored, mapping.Key)]];
            if (holder.Count > 0 || blocked.Add(index))
                Add(waiting[index], holder, error);
            return true;
        }
    }

    /// <returns>Null if the role cannot see all of the table's rows.</returns>
    private async Task<TableInfo?> FindReadableAsync(TableName name) =>
        (
            graph.RowsIn(name).FirstOrDefault()?.Table.Table
            ?? await context.Constraints.FindReadableAsync(session, name, cancel)
        )
            is { HasRowSecurity: false } table
            ? table
            : null;

    private void Add(RowChange row, IEnumerable<RowChange> removers, SyncException error)
    {
        HashSet<int> entities = [.. removers.Select(remover => remover.Position)];
        if (!entities.Contains(row.Position))
            _obstacles.Add(new(row.Position, entities, error));
    }

    /// <summary>
    /// Returns the blocked entities. A blocked entity cannot remove an obstacle, so the entities that depend on it are
    /// blocked too.
    /// </summary>
    private List<BlockedEntity> Propagate()
    {
        Dictionary<int, BlockedEntity> blocked = [];
        ILookup<int, Obstacle> byRemover = _obstacles
            .SelectMany(obstacle => obstacle.Removers, (obstacle, remover) => (obstacle, remover))
            .ToLookup(pair => pair.remover, pair => pair.obstacle);
        var next = new Queue<BlockedEntity>(
            from obstacle in _obstacles
            where obstacle.Removers.Count == 0
            select new BlockedEntity(obstacle.Entity, obstacle.Error, IsDirect: true)
        );
        while (next.TryDequeue(out BlockedEntity? entity))
        {
            foreach (Obstacle obstacle in blocked.TryAdd(entity.Position, entity) ? byRemover[entity.Position] : [])
            {
                if (obstacle.Removers.Remove(entity.Position) && obstacle.Removers.Count == 0)
                    next.Enqueue(new(obstacle.Entity, obstacle.Error, IsDirect: false));
            }
        }

        return [.. blocked.Values];
    }

    /// <summary>Something in the target's present state that keeps an entity from being written.</summary>
    /// <param name="Removers">
    /// The positions of the entities in this write that would remove it. One of them is enough.
    /// </param>
    private sealed record Obstacle(int Entity, HashSet<int> Removers, SyncException Error);
}
