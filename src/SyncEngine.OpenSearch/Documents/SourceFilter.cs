using System.Text.Json;
using System.Text.Json.Nodes;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Documents;

/// <summary>The part of each document that a mapping's <c>_source</c> keeps, and so can be read back.</summary>
/// <param name="index">If it is given, what its settings have the server rebuild counts as not kept.</param>
internal sealed class SourceFilter(JsonObject mappings, IndexState? index = null)
{
    private readonly bool _isDerived = index is not null && DerivedSource.CoversAll(index);
    private readonly bool _isDisabled = Setting(mappings, "enabled")?.ToString() == "false";
    private readonly string[] _includes = Patterns(Setting(mappings, "includes"));
    private readonly string[] _excludes =
    [
        .. Patterns(Setting(mappings, "excludes")),
        .. Vectors(mappings),
        .. index is null ? [] : DerivedSource.VectorsOf(index),
    ];

    public bool KeepsAll => !_isDisabled && !_isDerived && _includes.Length == 0 && _excludes.Length == 0;

    /// <param name="field">A path with dots and no positions.</param>
    public bool Keeps(string field) =>
        !_isDisabled && !_isDerived && (_includes.Length == 0 || Covers(_includes, field)) && !Covers(_excludes, field);

    /// <summary>What cannot be compared, as a warning; null if all is kept.</summary>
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

    /// <summary>The kept values of a document. Objects and lists with none go too, as the server drops some of those.</summary>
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

    /// <summary>Elasticsearch leaves them out from 9.2 on, with no word in the mapping.</summary>
    private static IEnumerable<string> Vectors(JsonObject mappings) =>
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

    /// <summary>A pattern that names an object covers all that is in it.</summary>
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
