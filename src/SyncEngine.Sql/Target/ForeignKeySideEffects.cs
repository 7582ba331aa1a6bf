using SyncEngine.Sql.Connections;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target;

/// <summary>Finds the domain's rows that a write changes by way of SET NULL or ON UPDATE, and that therefore have to be written again.</summary>
internal sealed class ForeignKeySideEffects(SqlSession session, PipelineChanges pipeline, CancellationToken cancel)
{
    private readonly List<UpdatedParents> _updated = [];

    public List<AffectedRow> Touched { get; } = [];

    public async Task BeforeWriteAsync()
    {
        bool mayAct = pipeline.Tables.Exists(table =>
            table.Stale.Count > 0
            || (!table.AreNew && table.Rows.Count > 0 && pipeline.Writing.Dialect.Capabilities.HasOnUpdate)
        );
        foreach (ChildLink link in mayAct ? await pipeline.Writing.Links.ListAsync(session, cancel) : [])
        {
            if (link.CoWriter is not null)
                continue;

            TableChanges parents = pipeline.Tables.Find(table => table.Mapping == link.Parent)!;
            if (link.Key.Detaches)
                await AddAsync(link, await ReadChildrenAsync(link, parents.Stale.Select(row => row.Values)));
            if (link.Key.ActsOnUpdate && await FindUpdatedAsync(link, parents) is { Rows.Count: > 0 } updated)
                _updated.Add(updated);
        }
    }

    /// <summary>
    /// Only a value that really changed has reached the children. A trigger may have put the old value back, as one that
    /// lower-cases an address does on every write.
    /// </summary>
    public async Task AfterWriteAsync()
    {
        foreach ((ChildLink link, Column[] referred, List<TargetRow> rows, var before, var children) in _updated)
        {
            bool[] isSame = new bool[rows.Count];
            await link.Parent.ReadByKeyAsync(session, rows, [.. referred, .. link.Parent.Key], Compare, cancel);

            // A row that this write gave the parent's old value has followed the parent since, so the children are read again.
            children.AddRange(await ReadChildrenAsync(link, rows.Select(row => row.Values)));
            await AddAsync(link, children.FindAll(child => !isSame[child.Parent]));

            bool Compare(int index, object?[] now)
            {
                isSame[index] = ValueOrder.Compare(now[..referred.Length], before[index]) == 0;
                return true;
            }
        }
    }

    private async Task AddAsync(ChildLink link, List<(int Parent, object?[] Row)> children) =>
        Touched.AddRange(await link.DescribeAsync(pipeline.Writing, children.ConvertAll(child => child.Row), cancel));

    /// <summary>The children that the write does not delete.</summary>
    private async Task<List<(int Parent, object?[] Row)>> ReadChildrenAsync(ChildLink link, IEnumerable<object?[]> keys)
    {
        IEnumerable<StaleRow> stale = pipeline.Tables.Find(table => table.Mapping == link.Child)?.Stale ?? [];
        HashSet<object?[]> deleted = new(stale.Select(row => row.Values), link.Child?.KeyComparer);
        List<(int Parent, object?[] Row)> children = [];
        await link.ReadChildrenAsync(session, keys, (parent, row) => children.Add((parent, row)), cancel);
        return children.FindAll(child => !deleted.Contains(child.Row));
    }

    private async Task<UpdatedParents> FindUpdatedAsync(ChildLink link, TableChanges changes)
    {
        TableMapping table = changes.Mapping;
        Column[] referred = [.. table.Table.ColumnsNamed(link.Key.ParentColumns).Except(table.Key)];
        List<TargetRow> rows = changes.Rows.FindAll(row => row.Layout.Updated.Intersect(referred).Any());
        (List<TargetRow> updated, List<object?[]> before) = ([], []);
        await table.ReadByKeyAsync(session, rows, [.. referred, .. table.Key], Take, cancel);
        return new(link, referred, updated, before, await ReadChildrenAsync(link, updated.Select(row => row.Values)));

        bool Take(int index, object?[] held)
        {
            TargetRow row = rows[index];
            bool IsChanged(Column column, int i) =>
                row.Layout.Updated.Contains(column) && !table.Holds(held[i], row.ValueOf(column), column.Type);
            if (referred.Where(IsChanged).Any())
            {
                updated.Add(row);
                before.Add(held[..referred.Length]);
            }

            return true;
        }
    }

    /// <summary>The rows that are written with another value in a column which a foreign key refers to.</summary>
    /// <param name="Before">For each row, the values that those columns had.</param>
    /// <param name="Children">The rows that referred to them, each with the position of its parent.</param>
    private sealed record UpdatedParents(
        ChildLink Link,
        Column[] Referred,
        List<TargetRow> Rows,
        List<object?[]> Before,
        List<(int Parent, object?[] Row)> Children
    );
}
