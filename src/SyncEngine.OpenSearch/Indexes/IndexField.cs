using System.Text.Json.Nodes;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>One field of an index mapping.</summary>
/// <param name="MultiFields">The type of each multi-field, by its name.</param>
/// <param name="NestedUnder">The path of the nearest parent of type <c>nested</c>.</param>
internal sealed record IndexField(
    string Name,
    string Path,
    string Type,
    IReadOnlyDictionary<string, string> MultiFields,
    string? NestedUnder
)
{
    /// <summary>False if the mapping has <c>"index": false</c> for the field.</summary>
    public bool IsIndexed { get; private init; }

    /// <summary>
    /// Whether the field or one of its multi-fields has a normalizer, which can index different values as the same
    /// term.
    /// </summary>
    public bool IsNormalized { get; private init; }

    /// <summary>Whether the field or one of its multi-fields has a <c>null_value</c>, which indexes NULL as another value.</summary>
    public bool ReplacesNull { get; private init; }

    /// <summary>The fields named by <c>copy_to</c>, in which this field's values are also indexed.</summary>
    public IReadOnlyList<string> CopiedTo { get; private init; } = [];

    /// <summary>For a field of type <c>alias</c>, the path of the field that it refers to.</summary>
    public string? AliasOf { get; private init; }

    public bool IsObject => Type is "object" or "nested";

    public bool IsNumber => IsInteger(Type) || Type is "double" or "float" or "half_float" or "scaled_float";

    public bool IsDate => Type is "date" or "date_nanos";

    /// <summary>
    /// The path to use for sorting, filtering and aggregating: the field itself, or its keyword multi-field. Null if
    /// neither holds exact values.
    /// </summary>
    public string? Exact =>
        IsNumber || IsDate || Type is "keyword" or "boolean" or "ip"
            ? Path
            : MultiFields
                .Where(multi => multi.Value == "keyword")
                .Select(multi => $"{Path}.{multi.Key}")
                .FirstOrDefault();

    public static bool IsInteger(string? type) => type is "long" or "integer" or "short" or "byte" or "unsigned_long";

    public static string WithArticle(string? type) =>
        type is ['a' or 'i' or 'o' or 'u', ..] ? $"an {type}" : $"a {type}";

    /// <summary>Lists every field of a mapping, each parent before its children.</summary>
    public static IEnumerable<IndexField> Read(JsonObject mapping, string prefix = "", string? nestedUnder = null)
    {
        foreach ((string name, JsonNode? node) in mapping["properties"] as JsonObject ?? [])
        {
            JsonObject field = node as JsonObject ?? [];
            string type = field["type"]?.ToString() ?? "object";
            yield return new(
                name,
                prefix + name,
                type,
                (field["fields"] as JsonObject ?? []).ToDictionary(
                    multi => multi.Key,
                    multi => (multi.Value as JsonObject)?["type"]?.ToString() ?? ""
                ),
                nestedUnder
            )
            {
                IsIndexed = field["index"]?.ToString() != "false",
                IsNormalized = Sets(field, "normalizer"),
                ReplacesNull = Sets(field, "null_value"),
                CopiedTo = IndexState.AsText(field["copy_to"]).Split('\n', StringSplitOptions.RemoveEmptyEntries),
                AliasOf = type == "alias" ? field["path"]?.ToString() : null,
            };
            foreach (
                IndexField child in Read(field, $"{prefix}{name}.", type == "nested" ? prefix + name : nestedUnder)
            )
                yield return child;
        }
    }

    private static bool Sets(JsonObject field, string parameter) =>
        field[parameter] is not null
        || (field["fields"] as JsonObject ?? []).Any(multi => (multi.Value as JsonObject)?[parameter] is not null);
}
