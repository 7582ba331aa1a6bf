using System.Text.Json.Nodes;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>One field of a mapping.</summary>
/// <param name="MultiFields">Their types, by name.</param>
/// <param name="NestedUnder">The path of the nearest parent of type <c>nested</c>.</param>
internal sealed record IndexField(
    string Name,
    string Path,
    string Type,
    IReadOnlyDictionary<string, string> MultiFields,
    string? NestedUnder
)
{
    /// <summary>False if the mapping says that it cannot be searched.</summary>
    public bool IsIndexed { get; private init; }

    /// <summary>Whether different values may be indexed as one.</summary>
    public bool IsNormalized { get; private init; }

    /// <summary>The other fields that its values are indexed in.</summary>
    public IReadOnlyList<string> CopiedTo { get; private init; } = [];

    /// <summary>The field that it is another name for.</summary>
    public string? AliasOf { get; private init; }

    public bool IsObject => Type is "object" or "nested";

    public bool IsNumber => IsInteger(Type) || Type is "double" or "float" or "half_float" or "scaled_float";

    public bool IsDate => Type is "date" or "date_nanos";

    /// <summary>The field that holds this one's whole values, to sort and count by; null if there is none.</summary>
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

    /// <summary>Every field, each parent before its children.</summary>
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
                IsNormalized =
                    Normalizes(field) || (field["fields"] as JsonObject ?? []).Any(multi => Normalizes(multi.Value)),
                CopiedTo = IndexState.AsText(field["copy_to"]).Split('\n', StringSplitOptions.RemoveEmptyEntries),
                AliasOf = type == "alias" ? field["path"]?.ToString() : null,
            };
            foreach (
                IndexField child in Read(field, $"{prefix}{name}.", type == "nested" ? prefix + name : nestedUnder)
            )
                yield return child;
        }
    }

    private static bool Normalizes(JsonNode? field) => (field as JsonObject)?["normalizer"] is not null;
}
