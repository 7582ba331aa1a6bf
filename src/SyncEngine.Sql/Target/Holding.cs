using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target;

/// <summary>A source's link as it lies between two target tables.</summary>
/// <param name="Own">The child table's columns, which equal <paramref name="Theirs"/>.</param>
internal sealed record Holding(TableMapping Parent, IReadOnlyList<Column> Own, IReadOnlyList<Column> Theirs)
{
    /// <summary>Whether the parent rows are one entity's, so that their children go when they do.</summary>
    public bool FollowsParent => Parent.Leading is not null || Parent.HeldUnder?.FollowsParent == true;

    /// <summary>Whether a parent can get another link value and keep its key.</summary>
    public bool MayChange => Theirs.Except(Parent.Key).Any();

    /// <summary>Decides how each linked table that lacks the leading columns loses rows, under <c>"on_missing": "delete"</c>.</summary>
    public static void Bind(
        SqlDialect dialect,
        IReadOnlyList<(TableMapping Table, Place Place)> tables,
        Problems problems
    )
    {
        foreach ((TableMapping table, Place place) in tables.Where(item => item.Table.MayBeShared))
            Bind(dialect, table, [.. tables.Select(item => item.Table)], place, problems);

        foreach (
            (TableMapping table, Place place) in tables.Where(item =>
                item.Table is { Deletes: true, Source.Link: not null }
            )
        )
        {
            if (tables.Any(other => other.Table != table && other.Table.Table.Id == table.Table.Id))
                problems.Error(
                    place,
                    $"{table.Table.Name} is listed twice, so each entry would delete the other's rows.",
                    "Fill it from one query, with UNION ALL."
                );
        }
    }

    /// <summary>The source may join two spellings that the target does not. Such a row would never be found again, to be deleted.</summary>
    /// <exception cref="SyncException">A row's link is spelled like none of its entity's parent rows.</exception>
    public void RequireParents(TargetRow[] rows, TargetRow[] parents)
    {
        if (
            rows.Length == 0
            || !Own.Any(column => column is { Type: { Kind: ValueKind.Text, Storage: not "citext" }, Collation: null })
        )
            return;

        HashSet<object?[]> known = new(
            parents.Select(parent => Unpadded(parent, Theirs)),
            new RowKeyComparer(Own.Count)
        );
        if (!rows.All(row => known.Contains(Unpadded(row, Own))))
            throw new SyncException(
                Fault.Data,
                $"{rows[0].Layout.Table.Name}.{Own[0].Name}: a row does not spell its link as its parent does, which \"on_missing\": \"delete\" needs"
            );

        static object?[] Unpadded(TargetRow row, IReadOnlyList<Column> columns) =>
            [.. columns.Select(column => column.Type.Unpadded(row.ValueOf(column)))];
    }

    /// <summary>The link as SQL, between a child called <c>c</c> and a parent called <c>p</c>.</summary>
    public string Condition(SqlDialect dialect) =>
        string.Join(
            " and ",
            Own.Zip(Theirs, (own, theirs) => $"c.{dialect.Quote(own.Name)} = p.{dialect.Quote(theirs.Name)}")
        );

    private static void Bind(
        SqlDialect dialect,
        TableMapping table,
        List<TableMapping> all,
        Place place,
        Problems problems
    )
    {
        TableLink link = table.Source.Link!;
        TableMapping? parent = all.Find(other => other.Source == link.Parent && Filled(other, link.Theirs) is not null);
        List<Column>? theirs = parent is null ? null : Filled(parent, link.Theirs);
        if (!link.HasOneParent && (theirs is null || parent!.Key.Except(theirs).Any()))
        {
            table.Deletes = false;
            problems.Warn(
                place,
                $"Many entities may share a row of {table.Source.Name}, so its rows in {table.Table.Name} are written and never deleted.",
                "To have them deleted too, load that table by a domain of its own instead."
            );
            return;
        }

        if (theirs is null || Filled(table, link.Own) is not { } own)
        {
            problems.Error(
                place,
                $"An entity's old rows in {table.Table.Name} are found through its link, and the target does not have both sides of that.",
                $"Load {link.Parent.Name}.{link.Theirs[0].Name} and {table.Source.Name}.{link.Own[0].Name} too, or set \"on_missing\" to \"keep\"."
            );
            return;
        }

        table.HeldUnder = new(parent!, own, theirs);
        new IndexAdvice(dialect, problems).Check(table.Table, own, place);
    }

    /// <returns>Null unless the table has them all.</returns>
    private static List<Column>? Filled(TableMapping table, IReadOnlyList<Column> sourceColumns)
    {
        List<Column> filled = [.. sourceColumns.Select(column => table.FilledFrom(column.Name)).OfType<Column>()];
        return filled.Count == sourceColumns.Count ? filled : null;
    }
}
