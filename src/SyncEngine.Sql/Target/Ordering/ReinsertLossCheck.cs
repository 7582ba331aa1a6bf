using SyncEngine.Catalog;
using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Ordering;

/// <summary>
/// Refuses a row order that deletes rows and inserts them again, if that would lose data: a column that only the target
/// has, or child rows that the delete cascades to.
/// </summary>
internal sealed class ReinsertLossCheck(
    SqlSession session,
    RowChangeGraph graph,
    RowOrderPlan rowOrder,
    CancellationToken cancel
)
{
    private readonly HashSet<RowChange> _deletedOutOfOrder = [.. rowOrder.DeletedOutOfOrder];

    /// <summary>Throws <see cref="SyncException"/> if data would be lost.</summary>
    public async Task EnsureNoLossAsync()
    {
        if (graph.Rows.FirstOrDefault(WouldLoseMarkedRow) is { } marked)
            throw new SyncException(
                Fault.Conflict,
                $"A row of {marked.Table.Table.Name} is to be marked as deleted, and another row needs one of its values. Limit the unique index to the rows that are not marked."
            );

        foreach (IGrouping<TableMapping, RowChange> rows in _deletedOutOfOrder.GroupBy(row => row.Table))
        {
            List<RowChange> reinserted = [.. rows.Where(row => row.Wanted is not null)];
            if ((await FindRowLossAsync(reinserted) ?? await FindCascadeLossAsync([.. rows])) is { } loss)
                throw new SyncException(
                    Fault.Conflict,
                    $"{rowOrder.Advice} Without one, rows of {rows.Key.Table.Name} would have to be deleted and inserted again, {loss}."
                );
        }
    }

    private bool WouldLoseMarkedRow(RowChange row) =>
        row is { Wanted: null, Table.DeletedColumn: not null }
        && (row.NulledFirst.Count > 0 || _deletedOutOfOrder.Contains(row));

    private async Task<string?> FindRowLossAsync(List<RowChange> rows)
    {
        if (rows is not [{ Table: var table, Plan.Context: var context }, ..])
            return null;
        if (!context.Mapper.Deletes)
            return "which takes \"on_missing\": \"delete\"";

        IEnumerable<Column> own =
            from layout in rows.Select(row => row.Wanted!.Value.Layout).Distinct()
            from column in table.Table.Columns.Except(table.Key).Except(layout.Updated)
            where !column.IsGenerated
            select column;
        if (own.FirstOrDefault() is { } lost)
            return $"which would lose {lost.Name}, {(table.InsertOnly.Contains(lost) ? "an insert_only column" : "a column that only the target has")}";

        var triggers = await context.Constraints.ListTriggersAsync(session, table.Table, cancel);
        return triggers.Find(trigger => trigger.FiresOnDelete).Name is { } name
            ? $"which the trigger {name} would take for a real delete"
            : null;
    }

    private async Task<string?> FindCascadeLossAsync(List<RowChange> rows)
    {
        TableInfo table = rows[0].Table.Table;
        if (table.MayHideReferrers)
            return "which might cascade to a table that the user cannot see";

        foreach (ForeignKey key in graph.ForeignKeys.Where(key => table.Is(key.Parent) && key.ActsOnDelete))
        {
            if (await ReachesOthersAsync(key, rows))
                return $"which would cascade to {key.Child.Name}";
        }

        return null;
    }

    /// <summary>Whether some row refers to these parents and is not itself inserted again.</summary>
    private async Task<bool> ReachesOthersAsync(ForeignKey key, List<RowChange> parents)
    {
        SqlTargetContext context = parents[0].Plan.Context;
        if (
            await context.Constraints.FindReadableAsync(session, key.Child, cancel)
            is not { HasRowSecurity: false } child
        )
            return true;

        List<RowChange> known = graph.RowsIn(key.Child).FindAll(_deletedOutOfOrder.Contains);
        TableMapping? mapping = known.FirstOrDefault()?.Table;
        HashSet<object?[]> reinserted = new(known.Select(row => row.Stored!), mapping?.KeyComparer);
        Column[] by = child.ColumnsNamed(key.ChildColumns);
        IReadOnlyList<Column> read = mapping?.Key ?? by;
        List<object?[]> values = parents.ConvertAll(row => row.Original!.ValuesOf(key.ParentColumns));
        return !await new KeyedQuery(context.Dialect, child.Sql, by, read).ReadAsync(
            session,
            values,
            IsReinserted,
            cancel
        );

        bool IsReinserted(int _, object?[] row) =>
            mapping is not null && reinserted.Contains(mapping.Canonical(row, read));
    }
}
