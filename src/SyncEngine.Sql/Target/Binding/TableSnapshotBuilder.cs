using SyncEngine.Catalog;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Binding;

/// <summary>
/// Builds the <see cref="TargetSnapshot"/> of a pipeline's tables: their ids, and a digest of the columns that are
/// written.
/// </summary>
internal static class TableSnapshotBuilder
{
    public static TargetSnapshot Of(CatalogSnapshot server, EntityRowMapper mapper, TargetContext binding)
    {
        List<TargetStore> stores = [.. mapper.Tables.Select(table => table.Store)];
        return new(server, stores, binding.ShapeOf(mapper.Tables.SelectMany(table => Written(table, binding))))
        {
            Matches = [.. mapper.Tables.Where(table => table.TakesAddedColumns).Select(MatchOf)],
        };
    }

    /// <summary>
    /// Describes each written column. Its length is left out, because making a column longer changes no value.
    /// </summary>
    private static IEnumerable<string> Written(TableMapping table, TargetContext binding)
    {
        foreach (Column column in table.Table.Columns)
        {
            string? from = table.SourceNames.GetValueOrDefault(column);
            if (from is not null || (table.TakesAddedColumns && binding.Domain.Transforms.Mentions(column.Name)))
                yield return FormattableString.Invariant(
                    $"{table.Table.Name}.{column.Name} {column.Type.Kind} {RoundingOf(column.Type)} {from} {table.Source.TypeOf(from ?? "").Kind}{ZoneOf(table, column)}"
                );
        }
    }

    private static string ZoneOf(TableMapping table, Column column) =>
        (column.Type.Element ?? column.Type).Kind is ValueKind.Timestamp or ValueKind.Date
        && !table.Zones.Target.HasSameRules(TimeZoneInfo.Utc)
            ? $" {table.Zones.Target.Id}"
            : "";

    /// <summary>How a column rounds its values. For an array or an interval, only the type's name shows that.</summary>
    private static object? RoundingOf(ColumnType type) =>
        type.Kind is ValueKind.Array or ValueKind.Other ? type.Name : type.Scale;

    private static ColumnMatch MatchOf(TableMapping table)
    {
        string[] paired = [.. table.SourceNames.Keys.Select(column => column.Name)];
        return new(table.Table.Name, paired, Unpaired(table.Source.Columns), Unpaired(table.Table.Columns));

        string[] Unpaired(IEnumerable<Column> columns) =>
            [.. columns.Select(column => column.Name).Except(paired, StringComparer.OrdinalIgnoreCase)];
    }
}
