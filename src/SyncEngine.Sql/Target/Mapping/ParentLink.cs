using SyncEngine.Faults;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Mapping;

/// <summary>
/// The link between a child entry and its parent, expressed in the columns of their two target tables.
/// </summary>
/// <param name="ChildColumns">
/// The child table's columns whose values equal those of <paramref name="ParentColumns"/>.
/// </param>
internal sealed record ParentLink(
    TableMapping Parent,
    IReadOnlyList<Column> ChildColumns,
    IReadOnlyList<Column> ParentColumns
)
{
    /// <summary>Whether each parent row belongs to one entity, so that its children are deleted when it is.</summary>
    public bool FollowsParent => Parent.Leading is not null || Parent.ParentLink?.FollowsParent == true;

    /// <summary>Whether a parent row's link value can change while its primary key stays the same.</summary>
    public bool MayChange => ParentColumns.Except(Parent.Key).Any();

    /// <summary>
    /// Throws if a child row's link value differs in spelling from its parent's, as in letter case. The source may join
    /// such values while the target does not, and the row could then never be found and deleted.
    /// </summary>
    public void RequireParents(TargetRow[] rows, TargetRow[] parents)
    {
        if (
            rows.Length == 0
            || !ChildColumns.Any(column =>
                column is { Type: { Kind: ValueKind.Text, Storage: not "citext" }, Collation: null }
            )
        )
            return;

        HashSet<object?[]> known = new(
            parents.Select(parent => Unpadded(parent, ParentColumns)),
            new RowKeyComparer(ChildColumns.Count)
        );
        if (!rows.All(row => known.Contains(Unpadded(row, ChildColumns))))
            throw new SyncException(
                Fault.Data,
                $"{rows[0].Layout.Table.Name}.{ChildColumns[0].Name}: a row does not spell its link as its parent does, which \"on_missing\": \"delete\" needs"
            );

        static object?[] Unpadded(TargetRow row, IReadOnlyList<Column> columns) =>
            [.. columns.Select(column => column.Type.Unpadded(row.ValueOf(column)))];
    }

    /// <summary>
    /// The join condition as SQL, for a child table with the alias <c>c</c> and a parent with the alias <c>p</c>.
    /// </summary>
    public string Condition(SqlDialect dialect) =>
        string.Join(
            " and ",
            ChildColumns.Zip(ParentColumns, (own, theirs) =>
                $"c.{dialect.Quote(own.Name)} = p.{dialect.Quote(theirs.Name)}"
            )
        );
}
