using System.Text.Json;
using System.Text.Json.Nodes;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Documents;

/// <summary>
/// Determines which fields an index keeps in <c>_source</c>. Only those fields can be read back and compared.
/// </summary>
/// <param name="index">
/// The index's settings, if known. A field that the server reconstructs instead of storing counts as not kept.
/// </param>
internal sealed class SourceFilter(JsonObject mappings, IndexState? index = null)
{
    private readonly bool _isDerived = index is not null && DerivedSource.CoversAll(index);
    private readonly bool _isDisabled = Setting(mappings, "enabled")?.ToString() == "false";
    private readonly string[] _includes = Patterns(Setting(mappings, "includes"));
    private readonly string[] _excludes =
    [
        .. Patterns(Setting(mappings, "excludes")),
        .. ElasticsearchVectors(mappings),
        .. index is null ? [] : DerivedSource.VectorsOf(index),
    ];

    public bool KeepsAll => !_isDisabled && !_isDerived && _includes.Length == 0 && _excludes.Length == 0;

    /// <summary>Whether a field other than a vector may be missing from <c>_source</c>, or differ from what was sent.</summary>
    public bool DropsFields =>
        _isDisabled || _isDerived || _includes.Length > 0 || Patterns(Setting(mappings, "excludes")).Length > 0;

    /// <summary>Like <see cref="DropsFields"/>, for one top-level field and the fields inside it.</summary>
    public bool DropsPartOf(string field) =>
        _isDisabled
        || _isDerived
        || (_includes.Length > 0 && !Covers(_includes, field))
        || Patterns(Setting(mappings, "excludes"))
            .Any(pattern => pattern.StartsWith($"{field}.", StringComparison.Ordinal) || Covers([pattern], field));

    /// <param name="field">A dotted path with no array positions, such as <c>lines.price</c>.</param>
    public bool Keeps(string field) =>
        !_isDisabled && !_isDerived && (_includes.Length == 0 || Covers(_includes, field)) && !Covers(_excludes, field);

    /// <summary>
    /// Returns a warning that names the fields which cannot be compared, or null if all fields are kept.
    /// </summary>
    public string? Describe(string name)
    {
        if (KeepsAll)
            return null;
        if (_isDisabled)
            return $"The mapping of {name} disables _source, so documents are checked for being there, and none of their fields is compared.";
        if (_isDerived)
            return $"{name} does not store _source as it was sent, so documents are checked for being there, and none of their fields is compared.";

        List<string> unseen = [.. _excludes];
        if (_includes.Length > 0)
            unseen.Add($"every field but {string.Join(", ", _includes)}");
        return $"The mapping of {name} leaves fields out of _source, so they are not compared: {string.Join("; ", unseen)}.";
    }

    /// <summary>
    /// Removes the fields that are not kept from a document. Objects and arrays that end up empty are removed too,
    /// because the server drops some of them.
    /// </summary>
    public JsonElement Apply(JsonElement document)
    {
        if (KeepsAll)
            return document;

        using var buffer = new PooledBuffer(4096);
        using (var json = new Utf8JsonWriter(buffer, JsonValues.WriterOptions))
            Write(json, document, "");
        using var kept = JsonDocument.Parse(buffer.Written, JsonValues.ReaderOptions);
        return kept.RootElement.Clone();
    }

    /// <summary>
    /// From version 9.2 on, Elasticsearch leaves vector fields out of <c>_source</c>, and the mapping does not say so.
    /// </summary>
    public static IEnumerable<string> ElasticsearchVectors(JsonObject mappings) =>
        from field in IndexField.Read(mappings)
        where field.Type is "dense_vector" or "sparse_vector" or "rank_vectors"
        select field.Path;

    private static JsonNode? Setting(JsonObject mappings, string name) => (mappings["_source"] as JsonObject)?[name];

    private static string[] Patterns(JsonNode? setting) =>
        setting switch
        {
            null => [],
            JsonArray patterns => [.. patterns.Select(pattern => $"{pattern}")],
            _ => [setting.ToString()],
        };

    /// <summary>
    /// Whether any pattern matches the field. A pattern that matches an object also matches every field inside it.
    /// </summary>
    private static bool Covers(string[] patterns, string field) =>
        patterns.Any(pattern =>
            WildcardPattern.Matches(pattern, field) || WildcardPattern.Matches(pattern + ".*", field)
        );

    private static string PathOf(string parent, JsonProperty member) =>
        parent == "" ? member.Name : $"{parent}.{member.Name}";

    private bool HasKept(JsonElement value, string field) =>
        value.ValueKind switch
        {
            JsonValueKind.Object => value.EnumerateObject().Any(member => HasKept(member.Value, PathOf(field, member))),
            JsonValueKind.Array => value.EnumerateArray().Any(item => HasKept(item, field)),
            _ => Keeps(field),
        };

    private void Write(Utf8JsonWriter json, JsonElement value, string field)
    {
        if (value.ValueKind == JsonValueKind.Object)
        {
            json.WriteStartObject();
            foreach (JsonProperty member in value.EnumerateObject())
            {
                string path = PathOf(field, member);
                if (!HasKept(member.Value, path))
                    continue;

                json.WritePropertyName(member.Name);
                Write(json, member.Value, path);
            }

            json.WriteEndObject();
        }
        else if (value.ValueKind == JsonValueKind.Array)
        {
            json.WriteStartArray();
            foreach (JsonElement item in value.EnumerateArray().Where(item => HasKept(item, field)))
                Write(json, item, field);
            json.WriteEndArray();
        }
        else
        {
            value.WriteTo(json);
        }
    }
}
