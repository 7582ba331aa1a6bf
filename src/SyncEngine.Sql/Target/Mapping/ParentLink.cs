using SyncEngine.Faults;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Mapping;

/// <summary>A source's link as it lies between two target tables.</summary>
/// <param name="ChildColumns">The child table's columns, which equal <paramref name="ParentColumns"/>.</param>
internal sealed record ParentLink(
    TableMapping Parent,
    IReadOnlyList<Column> ChildColumns,
    IReadOnlyList<Column> ParentColumns
)
{
    /// <summary>Whether the parent rows are one entity's, so that their children go when they do.</summary>
    public bool FollowsParent => Parent.Leading is not null || Parent.ParentLink?.FollowsParent == true;

    /// <summary>Whether a parent can get another link value and keep its key.</summary>
    public bool MayChange => ParentColumns.Except(Parent.Key).Any();

    /// <summary>The source may join two spellings that the target does not. Such a row would never be found again, to be deleted.</summary>
    /// <exception cref="SyncException">A row's link is spelled like none of its entity's parent rows.</exception>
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

    /// <summary>The link as SQL, between a child called <c>c</c> and a parent called <c>p</c>.</summary>
    public string Condition(SqlDialect dialect) =>
        string.Join(
            " and ",
            ChildColumns.Zip(ParentColumns, (own, theirs) =>
                $"c.{dialect.Quote(own.Name)} = p.{dialect.Quote(theirs.Name)}"
            )
        );
}
