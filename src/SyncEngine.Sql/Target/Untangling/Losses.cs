using SyncEngine.Catalog;
using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Untangling;

/// <summary>Refuses a plan that deletes rows out of turn, if inserting them again would not bring everything back.</summary>
internal sealed class Losses(SqlSession session, Tangle tangle, StepPlan plan, CancellationToken cancel)
{
    private readonly HashSet<RowChange> _displaced = [.. plan.Displaced];

    /// <exception cref="SyncException">Something would be lost.</exception>
    public async Task RefuseAsync()
    {
        foreach (IGrouping<TableMapping, RowChange> rows in _displaced.GroupBy(row => row.Table))
        {
            List<RowChange> reinserted = [.. rows.Where(row => row.Wanted is not null)];
            if ((await FindOwnAsync(reinserted) ?? await FindCascadeAsync([.. rows])) is { } loss)
                throw new SyncException(
                    Fault.Conflict,
                    $"{plan.Advice} Without one, rows of {rows.Key.Table.Name} would have to be deleted and inserted again, {loss}."
                );
        }
    }

    private async Task<string?> FindOwnAsync(List<RowChange> rows)
    {
        if (rows is not [{ Table: var table, Pipeline.Writing: var writing }, ..])
            return null;
        if (!writing.Set.Deletes)
            return "which takes \"on_missing\": \"delete\"";

        IEnumerable<Column> own =
            from layout in rows.Select(row => row.Wanted!.Value.Layout).Distinct()
            from column in table.Table.Columns.Except(table.Key).Except(layout.Updated)
            where !column.IsGenerated
            select column;
        if (own.FirstOrDefault() is { } lost)
            return $"which would lose {lost.Name}, {(table.InsertOnly.Contains(lost) ? "an insert_only column" : "a column that only the target has")}";

        var triggers = await writing.Rules.ListTriggersAsync(session, table.Table, cancel);
        return triggers.Find(trigger => trigger.FiresOnDelete).Name is { } name
            ? $"which the trigger {name} would take for a real delete"
            : null;
    }

    private async Task<string?> FindCascadeAsync(List<RowChange> rows)
    {
        TableInfo table = rows[0].Table.Table;
        if (table.MayHideReferrers)
            return "which might cascade to a table that the user cannot see";

        foreach (ForeignKey key in tangle.ForeignKeys.Where(key => table.Is(key.Parent) && key.ActsOnDelete))
        {
            if (await ReachesOthersAsync(key, rows))
                return $"which would cascade to {key.Child.Name}";
        }

        return null;
    }

    /// <summary>Whether any row refers to these that is not itself written anew.</summary>
    private async Task<bool> ReachesOthersAsync(ForeignKey key, List<RowChange> parents)
    {
        TableWriting writing = parents[0].Pipeline.Writing;
        if (await writing.Rules.FindReadableAsync(session, key.Child, cancel) is not { IsPoliced: false } child)
            return true;

        List<RowChange> known = tangle.In(key.Child).FindAll(_displaced.Contains);
        TableMapping? mapping = known.FirstOrDefault()?.Table;
        HashSet<object?[]> meant = new(known.Select(row => row.Held!), mapping?.KeyComparer);
        Column[] by = child.ColumnsNamed(key.ChildColumns);
        IReadOnlyList<Column> read = mapping?.Key ?? by;
        List<object?[]> values = parents.ConvertAll(row => row.Original!.ValuesOf(key.ParentColumns));
        return !await new KeyedQuery(writing.Dialect, child.Sql, by, read).ReadAsync(session, values, IsMeant, cancel);

        bool IsMeant(int _, object?[] row) => mapping is not null && meant.Contains(mapping.Canonical(row, read));
    }
}
