using System.Text.Json.Nodes;
using SyncEngine.Search.Replies;

namespace SyncEngine.Search.Queries;

/// <summary>
/// Builds clauses of the OpenSearch query DSL. User input is only ever inserted as a JSON value, so it cannot change a
/// query's structure.
/// </summary>
internal static class QueryDsl
{
    public static JsonObject Clause(string name, JsonNode? body) => new() { [name] = body };

    public static JsonObject Clause(string name, string field, JsonNode? body) => Clause(name, Clause(field, body));

    public static JsonArray Items(IEnumerable<JsonNode?> items) => [.. items];

    public static JsonArray Items(IEnumerable<string> texts) => [.. texts.Select(text => JsonValue.Create(text))];

    /// <summary>The <c>fields</c> of a highlight request, each with the default options.</summary>
    public static JsonObject HighlightFields(IEnumerable<QueryField> fields) =>
        new(fields.Select(field => KeyValuePair.Create<string, JsonNode?>(field.Path, new JsonObject())));

    public static JsonObject MatchAll() => Clause("match_all", new JsonObject());

    public static JsonObject MatchNone() => Clause("match_none", new JsonObject());

    public static JsonObject Range(string field, string comparison, JsonNode bound) =>
        Clause("range", field, Clause(comparison, bound));

    public static JsonObject AllOf(params JsonNode[] queries) => Clause("bool", "must", Items(queries));

    public static JsonObject AnyOf(IEnumerable<JsonNode> queries) =>
        Clause("bool", new JsonObject { ["should"] = Items(queries), ["minimum_should_match"] = 1 });

    public static JsonObject Filtered(JsonNode query, JsonNode filter) =>
        Clause("bool", new JsonObject { ["must"] = query, ["filter"] = filter });

    public static JsonObject Without(JsonNode query, JsonNode unwanted) =>
        Clause("bool", new JsonObject { ["must"] = query, ["must_not"] = unwanted });

    /// <summary>Wraps a query in a <c>nested</c> query, if its field is inside a nested object.</summary>
    /// <param name="path">The path of the nested object, or null if there is none.</param>
    public static JsonObject Under(string? path, JsonObject query) =>
        path is null
            ? query
            : Clause(
                "nested",
                new JsonObject
                {
                    ["path"] = path,
                    ["query"] = query,
                    ["score_mode"] = "max",
                }
            );

    /// <summary>Adds a single sub-aggregation to an aggregation, and returns the outer one.</summary>
    public static JsonObject Within(JsonObject outer, JsonObject inner)
    {
        outer["aggs"] = Clause(SearchReply.Inner, inner);
        return outer;
    }

    /// <summary>Wraps an aggregation in a <c>nested</c> aggregation, unless <paramref name="path"/> is null.</summary>
    public static JsonObject Descend(string? path, JsonObject aggregation) =>
        path is null ? aggregation : Within(Clause("nested", "path", path), aggregation);
}
