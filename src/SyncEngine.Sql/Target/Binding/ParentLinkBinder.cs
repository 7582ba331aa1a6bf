using SyncEngine.Configuration;
using SyncEngine.Sources;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Binding;

/// <summary>
/// Decides, under <c>"on_missing": "delete"</c>, how an entity's rows are found in each linked table that lacks the leading
/// columns: through their parent rows, or not at all if several entities may share them.
/// </summary>
internal sealed class ParentLinkBinder(SqlDialect dialect, Problems problems)
{
    /// <param name="places">Where <c>target.json</c> lists each table.</param>
    public void Bind(List<TableMapping> tables, List<Place> places)
    {
        foreach ((TableMapping table, Place place) in tables.Zip(places).Where(pair => pair.First.MayBeShared))
            Bind(table, tables, place);

        foreach ((TableMapping table, Place place) in tables.Zip(places))
        {
            bool isListedTwice = tables.Exists(other => other != table && other.Table.Id == table.Table.Id);
            if (isListedTwice && table is { Deletes: true, Source.Link: not null })
                problems.Error(
                    MessageCode.OldRowsCannotBeFound,
                    place,
                    $"{table.Table.Name} is listed twice, so each entry would delete the other's rows.",
                    "Fill it from one query, with UNION ALL."
                );
        }
    }

    private void Bind(TableMapping table, List<TableMapping> all, Place place)
    {
        TableLink link = table.Source.Link!;
        TableMapping? parent = all.Find(other =>
            other.Source == link.Parent && FilledColumns(other, link.Theirs) is not null
        );
        List<Column>? theirs = parent is null ? null : FilledColumns(parent, link.Theirs);
        if (!link.HasOneParent && (link.ArrayAt is not null || theirs is null || parent!.Key.Except(theirs).Any()))
        {
            table.Deletes = false;
            problems.Warn(
                MessageCode.SharedRowsKept,
                place,
                $"Many entities may share a row of {table.Source.Name}, so its rows in {table.Table.Name} are written and never deleted.",
                "To have them deleted too, load that table by a domain of its own instead."
            );
            return;
        }

        if (theirs is null || FilledColumns(table, link.Own) is not { } own)
        {
            problems.Error(
                MessageCode.OldRowsCannotBeFound,
                place,
                $"An entity's old rows in {table.Table.Name} are found through its link, and the target lacks a column of that link.",
                $"Load {link.Parent.Name}.{link.Theirs[0].Name} and {table.Source.Name}.{link.Own[0].Name} too, or set \"on_missing\" to \"keep\"."
            );
            return;
        }

        table.ParentLink = new(parent!, own, theirs);
        new IndexAdvice(dialect, problems).Check(table.Table, own, place);
    }

    /// <summary>The target columns that the given source columns fill. Null unless the table has all of them.</summary>
    private static List<Column>? FilledColumns(TableMapping table, IReadOnlyList<Column> sourceColumns)
    {
        List<Column> filled = [.. sourceColumns.Select(column => table.FilledFrom(column.Name)).OfType<Column>()];
        return filled.Count == sourceColumns.Count ? filled : null;
    }
}
