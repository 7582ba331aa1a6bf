using System.Text.Json;
using Microsoft.AspNetCore.Http;
using SyncEngine.Binding;
using SyncEngine.Catalog;
using SyncEngine.Domains;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Sources;

namespace SyncEngine.Server.Api;

/// <summary>
/// Turns the payload of a Hasura event trigger into key selectors. Both the old and the new row are used, so that a row
/// which moved to another entity also refreshes the entity that it left. Only the columns that lead to keys are kept.
/// </summary>
internal sealed class HasuraEvent
{
    private readonly TableName _table;
    private readonly List<Dictionary<string, string?>> _rows;

    public HasuraEvent(JsonElement payload)
    {
        JsonElement table = Member(payload, "table");
        JsonElement data = Member(Member(payload, "event"), "data");
        _table = new(
            Member(table, "schema").ToString() is not "" and var schema ? schema : null,
            Member(table, "name").ToString()
        );
        _rows =
        [
            .. new[] { Member(data, "new"), Member(data, "old") }
                .Where(row => row.ValueKind == JsonValueKind.Object)
                .Select(EntityKeyJson.Read),
        ];
    }

    /// <param name="findPipelines">Returns the domain's pipelines, or null while a server is down.</param>
    public async Task<IReadOnlyList<string>> ListSelectorsAsync(
        Domain domain,
        Func<Task<IReadOnlyList<EntityPipeline>?>> findPipelines
    )
    {
        SourceDefinition source = domain.Source!;
        string[] leading = [.. source.LeadingColumns.Select(column => column.Text)];
        if (leading.Length > 0 && source.Entries.All(CarriesKey) && source.Entries.Any(IsOfTable))
            return ByName([(leading, null)]);

        IReadOnlyList<EntityPipeline>? pipelines = await findPipelines();
        if (pipelines is null)
            return leading.Length > 0
                ? Unresolved(domain, leading)
                : throw new ApiException(
                    StatusCodes.Status503ServiceUnavailable,
                    "The domain's key cannot be looked up now."
                );

        List<IRowKeyResolver> resolvers =
        [
            .. pipelines.SelectMany(each => RowEventSelectors.KeyResolversOf(each, _table)),
        ];
        if (resolvers.Count > 0)
            return ByResolvers(resolvers);
        if (source.Entries.Any(entry => entry.Link is not null))
            throw ApiException.BadRequest(
                "table.name has to be a table that the domain follows. Name it in an entry, or in \"watch\"."
            );
        return ByName(leading.Length > 0 ? [(leading, null)] : KeysOf(pipelines));
    }

    private static bool CarriesKey(SourceEntry entry) =>
        entry is { Table: not null, Link: null, Watch: [], Type: not QueryType.Lookup };

    private static JsonElement Member(JsonElement parent, string name) =>
        parent.ValueKind == JsonValueKind.Object && parent.TryGetProperty(name, out JsonElement member)
            ? member
            : default;

    private static ApiException MissingColumns(IEnumerable<string> columns) =>
        ApiException.BadRequest(
            $"event.data.new or event.data.old has to be a row with the column {string.Join(", ", columns)}."
        );

    private bool IsOfTable(SourceEntry entry) =>
        TableName.Parse(entry.Table!.Text).Name.Equals(_table.Name, StringComparison.OrdinalIgnoreCase);

    private bool Has(IEnumerable<string> columns) =>
        _rows.Count > 0 && _rows.TrueForAll(row => columns.All(row.ContainsKey));

    private List<string> ByResolvers(List<IRowKeyResolver> resolvers)
    {
        string[] columns = [.. resolvers.SelectMany(each => each.Columns).Select(column => column.Name).Distinct()];
        return Has(columns) ? SelectorsOf(columns) : throw MissingColumns(columns);
    }

    /// <summary>
    /// Selectors for when a server is down, so that the key resolvers are unknown. They keep every column that the
    /// domain's files mention, and are resolved to keys later.
    /// </summary>
    private List<string> Unresolved(Domain domain, string[] leading)
    {
        IReadOnlyList<SourceEntry> entries = domain.Source!.Entries;
        IEnumerable<WatchedTable> watched = entries.SelectMany(entry => entry.Watch);
        IEnumerable<ColumnMapping> pairs = entries
            .SelectMany(entry => entry.Link?.On ?? [])
            .Concat(Joins((domain.Target as IndexTargetDefinition)?.Document));
        string named = string.Join(
            ' ',
            [
                .. leading,
                .. pairs.Select(pair => pair.Target.Text),
                .. watched.SelectMany(watch => watch.KeyColumns.Append(watch.Keys)).Select(text => text?.Text),
                .. entries.Select(entry => entry.Query?.Text),
            ]
        );
        List<string> columns =
        [
            .. _rows
                .SelectMany(row => row.Keys)
                .Where(column => named.Contains(column, StringComparison.OrdinalIgnoreCase)),
        ];
        return columns.Count > 0 ? SelectorsOf(columns) : throw MissingColumns(leading);

        static IEnumerable<ColumnMapping> Joins(DocumentPart? part) =>
            part?.On.Concat(part.Children.SelectMany(Joins)) ?? [];
    }

    private List<string> SelectorsOf(IReadOnlyList<string> columns) =>
        [.. _rows.Select(row => RowEventSelectors.Format(_table, row, columns)).Distinct()];

    /// <summary>
    /// Builds ids from the row's columns that are named like the key's. A row whose key is NULL belongs to no entity.
    /// </summary>
    private List<string> ByName(List<(string[] Columns, string? Table)> keys)
    {
        if (!keys.Exists(key => Has(key.Columns)))
            throw MissingColumns(keys[0].Columns);

        IEnumerable<string> ids =
            from key in keys
            from row in _rows
            where key.Columns.All(column => row.GetValueOrDefault(column) is not null)
            let parts = key.Columns.Select(column => KeyValuePair.Create(column, row[column]))
            select JsonSerializer.Serialize(parts.Append(new(EntityKeyJson.TableProperty, key.Table)).ToDictionary());
        return [.. ids.Distinct()];
    }

    private List<(string[], string?)> KeysOf(IReadOnlyList<EntityPipeline> pipelines)
    {
        List<EntityPipeline> named =
        [
            .. pipelines.Where(pipeline =>
                pipeline.Source.Tables.Any(entry => entry.Name.Equals(_table.Name, StringComparison.OrdinalIgnoreCase))
            ),
        ];
        return
        [
            .. (named.Count > 0 ? named : pipelines).Select(pipeline =>
                (pipeline.Key.Columns.Select(column => column.Name).ToArray(), pipeline.Table)
            ),
        ];
    }
}
