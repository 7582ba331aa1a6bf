using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Sql.Target.Planning;
using SyncEngine.Sql.Target.Reading;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Writing;

/// <summary>
/// Finds the domain's rows that a write changes indirectly, through ON DELETE SET NULL or ON UPDATE. Their entities
/// have to be written again.
/// </summary>
internal sealed class ForeignKeySideEffects(SqlSession session, PipelineWritePlan plan, CancellationToken cancel)
{
    private readonly List<UpdatedParents> _updated = [];

    public List<AffectedRow> AffectedRows { get; } = [];

    public async Task BeforeWriteAsync()
    {
        bool mayAct = plan.Tables.Exists(table =>
            table.Stale.Count > 0
            || (!table.AreNew && table.Rows.Count > 0 && plan.Context.Dialect.Capabilities.HasOnUpdate)
        );
        foreach (
            ForeignKeyAction action in mayAct ? await plan.Context.ForeignKeyActions.ListAsync(session, cancel) : []
        )
        {
            if (action.CoWriter is not null)
                continue;

            TableWritePlan parents = plan.Tables.Find(table => table.Mapping == action.Parent)!;
            if (action.Key.Detaches)
                await AddAsync(action, await ReadChildrenAsync(action, parents.Stale.Select(row => row.Values)));
            if (action.Key.ActsOnUpdate && await FindUpdatedAsync(action, parents) is { Rows.Count: > 0 } updated)
                _updated.Add(updated);
        }
    }

    /// <summary>
    /// Adds the children of the parents whose referenced value really changed. A trigger may have restored the old
    /// value, as one that lower-cases an address does on every write.
    /// </summary>
    public async Task AfterWriteAsync()
    {
        foreach (
            (ForeignKeyAction action, Column[] referred, List<TargetRow> rows, var before, var children) in _updated
        )
        {
            bool[] isSame = new bool[rows.Count];
            await action.Parent.ReadByKeyAsync(session, rows, [.. referred, .. action.Parent.Key], Compare, cancel);

            // Read the children again. This write may have given a row the parent's old value, and the cascade has then
            // changed that row too.
            children.AddRange(await ReadChildrenAsync(action, rows.Select(row => row.Values)));
            await AddAsync(action, children.FindAll(child => !isSame[child.Parent]));

            bool Compare(int index, object?[] now)
            {
                isSame[index] = ValueOrder.Compare(now[..referred.Length], before[index]) == 0;
                return true;
            }
        }
    }

    private async Task AddAsync(ForeignKeyAction action, List<(int Parent, object?[] Row)> children) =>
        AffectedRows.AddRange(
            await action.DescribeAsync(plan.Context, children.ConvertAll(child => child.Row), cancel)
        );

    /// <summary>Reads the children of some parent rows, except those that this write deletes.</summary>
    private async Task<List<(int Parent, object?[] Row)>> ReadChildrenAsync(
        ForeignKeyAction action,
        IEnumerable<object?[]> keys
    )
    {
        IEnumerable<StaleRow> stale = plan.Tables.Find(table => table.Mapping == action.Child)?.Stale ?? [];
        HashSet<object?[]> deleted = new(stale.Select(row => row.Values), action.Child?.KeyComparer);
        List<(int Parent, object?[] Row)> children = [];
        await action.ReadChildrenAsync(session, keys, (parent, row) => children.Add((parent, row)), cancel);
        return children.FindAll(child => !deleted.Contains(child.Row));
    }

    private async Task<UpdatedParents> FindUpdatedAsync(ForeignKeyAction action, TableWritePlan changes)
    {
        TableMapping table = changes.Mapping;
        Column[] referred = [.. table.Table.ColumnsNamed(action.Key.ParentColumns).Except(table.Key)];
        List<TargetRow> rows = changes.Rows.FindAll(row => row.Layout.Updated.Intersect(referred).Any());
        (List<TargetRow> updated, List<object?[]> before) = ([], []);
        await table.ReadByKeyAsync(session, rows, [.. referred, .. table.Key], Take, cancel);
        return new(
            action,
            referred,
            updated,
            before,
            await ReadChildrenAsync(action, updated.Select(row => row.Values))
        );

        bool Take(int index, object?[] held)
        {
            TargetRow row = rows[index];
            bool IsChanged(Column column, int i) =>
                row.Layout.Updated.Contains(column) && !table.HasSameValue(held[i], row.ValueOf(column), column.Type);
            if (referred.Where(IsChanged).Any())
            {
                updated.Add(row);
                before.Add(held[..referred.Length]);
            }

            return true;
        }
    }

    /// <summary>The rows that get a new value in a column which a foreign key refers to.</summary>
    /// <param name="Before">For each row, the old values of those columns.</param>
    /// <param name="Children">The rows that referred to the old values, each with the position of its parent.</param>
    private sealed record UpdatedParents(
        ForeignKeyAction Action,
        Column[] Referred,
        List<TargetRow> Rows,
        List<object?[]> Before,
        List<(int Parent, object?[] Row)> Children
    );
}
