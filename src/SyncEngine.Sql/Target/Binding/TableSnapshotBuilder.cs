using System.Globalization;
using SyncEngine.Catalog;
using SyncEngine.Domains;
using SyncEngine.Sql.Target.Embeddings;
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
        if (mapper.Tables is [{ Source.Entry.Discovered: { } discovered } only])
            return new(server, stores, ShapeOf(discovered, only, binding));

        return new(server, stores, binding.ShapeOf(mapper.Tables.SelectMany(table => Written(table, binding))))
        {
            Matches = [.. mapper.Tables.Where(table => table.TakesAddedColumns).Select(MatchOf)],
        };
    }

    /// <summary>
    /// The shape of a discovered table has no names, so that a rename does not change it. Its revision shows a new column
    /// instead. A transform may use the names, so they count if the domain has one.
    /// </summary>
    private static string ShapeOf(DiscoveredTable discovered, TableMapping table, TargetContext binding)
    {
        IEnumerable<string> columns = binding.Domain.Transforms.IsEmpty
            ? table.SourceNames.Select(pair =>
                FormattableString.Invariant(
                    $"{table.Key.Contains(pair.Key)} {pair.Key.Type.Kind} {RoundingOf(pair.Key.Type)} {table.Source.TypeOf(pair.Value).Kind}{ZoneOf(table, pair.Key)}"
                )
            )
            : Written(table, binding)
                .Concat(table.Source.Columns.Select(column => $"{table.Source.Name}.{column.Name} {column.Type.Kind}"));
        return Digest.Of([
            discovered.Revision.ToString(CultureInfo.InvariantCulture),
            .. columns.Order(StringComparer.Ordinal),
        ]);
    }

    /// <summary>
    /// Describes each written column. Its length is left out, because making a column longer changes no value.
    /// </summary>
    private static IEnumerable<string> Written(TableMapping table, TargetContext binding)
    {
        foreach (EmbeddingColumns embedding in table.Embeddings)
            yield return $"{table.Table.Name}.{embedding.Vector.Name} {embedding.Embedder.Model}";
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
