using System.Text.Json;
using SyncEngine.Binding;
using SyncEngine.Catalog;
using SyncEngine.Keys;
using SyncEngine.Sources;

namespace SyncEngine.Loading;

/// <summary>
/// Handles selectors that name a changed row instead of an entity, such as <c>{"$row": "comments", "post_id": 1}</c>.
/// The row is resolved to keys only when it is loaded, so a row that many entities include stays one small item in the
/// queue.
/// </summary>
internal static class RowEventSelectors
{
    private const string TableProperty = "$row";
    private const string SchemaProperty = "$schema";

    public static string Format(TableName table, IReadOnlyDictionary<string, string?> row, IEnumerable<string> columns)
    {
        Dictionary<string, string?> parts = new() { [TableProperty] = table.Name, [SchemaProperty] = table.Schema };
        foreach (string column in columns.Where(row.ContainsKey))
            parts[column] = row[column];
        return JsonSerializer.Serialize(parts);
    }

    public static IEnumerable<IRowKeyResolver> KeyResolversOf(EntityPipeline pipeline, TableName table) =>
        pipeline.Source.KeyResolvers.Where(keyResolver =>
            keyResolver.Table.Name.Equals(table.Name, StringComparison.OrdinalIgnoreCase)
            && (
                table.Schema is null
                || keyResolver.Table.Schema?.Equals(table.Schema, StringComparison.OrdinalIgnoreCase) != false
            )
        );

    /// <summary>Adds the keys of the entities that include the named rows.</summary>
    /// <returns>
    /// The selectors that were not resolved: ordinary keys, and rows of tables with no key resolver. Such a row may
    /// still contain the key's columns.
    /// </returns>
    public static async Task<List<string>> FollowAsync(
        IReadOnlyList<EntityPipeline> pipelines,
        IEnumerable<string> selectors,
        DomainKeySet into,
        CancellationToken cancel
    )
    {
        List<string> others = [];
        var byTable =
            from selector in selectors
            let row = selector.Contains(TableProperty, StringComparison.Ordinal) ? EntityKeyJson.Parse(selector) : null
            let table = row?.GetValueOrDefault(TableProperty) is { } name
                ? new TableName(row.GetValueOrDefault(SchemaProperty), name)
                : null
            group (Selector: selector, Row: row!) by table;
        foreach (var events in byTable)
        {
            List<(EntityPipeline Pipeline, IRowKeyResolver KeyResolver)> keyResolvers = events.Key is { } table
                ?
                [
                    .. pipelines.SelectMany(
                        pipeline => KeyResolversOf(pipeline, table),
                        (pipeline, keyResolver) => (pipeline, keyResolver)
                    ),
                ]
                : [];
            if (keyResolvers.Count == 0)
                others.AddRange(events.Select(item => item.Selector));
            foreach ((EntityPipeline pipeline, IRowKeyResolver keyResolver) in keyResolvers)
            {
                IEnumerable<object?[]> rows = events.Select(item =>
                    keyResolver.Columns.Select(object? (column) => item.Row.GetValueOrDefault(column.Name)).ToArray()
                );
                await keyResolver.ResolveAsync(rows, into[pipeline.Index], cancel);
            }
        }

        return others;
    }
}
