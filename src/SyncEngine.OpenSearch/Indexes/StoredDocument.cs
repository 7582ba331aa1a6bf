using System.Text.Json;
using SyncEngine.Keys;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>A stored document. Its source is valid only while it is being visited.</summary>
/// <param name="Version">Zero in a listing.</param>
/// <param name="Source">Undefined if it was not asked for, or the index keeps none.</param>
internal readonly record struct StoredDocument(Key Key, string? Routing, long Version, JsonElement Source)
{
    /// <summary>Reads a search's hit, or a multi-get's document.</summary>
    public static StoredDocument From(JsonElement document) =>
        new(
            new Key(document.GetProperty("_id"u8).GetString()!),
            document.TryGetProperty("_routing"u8, out JsonElement routing) ? routing.GetString() : null,
            document.TryGetProperty("_version"u8, out JsonElement version) ? version.GetInt64() : 0,
            document.TryGetProperty("_source"u8, out JsonElement source) ? source : default
        );
}

/// <summary>How much of each document's source a read asks for.</summary>
/// <param name="Parameter">The same, as a URL says it.</param>
internal readonly record struct FetchOptions(string Parameter)
{
    public FetchOptions(bool source)
        : this(source ? "_source=true" : "_source=false") { }

    public static FetchOptions Nothing => new(source: false);

    public static FetchOptions Only(IEnumerable<string> fields) =>
        new($"_source_includes={string.Join(',', fields.Select(Uri.EscapeDataString))}");
}
