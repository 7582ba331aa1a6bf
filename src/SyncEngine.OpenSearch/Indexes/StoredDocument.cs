using System.Text.Json;
using SyncEngine.Keys;
using SyncEngine.OpenSearch.Indexes.Writing;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// A document as read from the index. <c>Source</c> is valid only during the callback that receives the document.
/// </summary>
/// <param name="Version">Zero if the request did not ask for versions, as when ids are listed.</param>
/// <param name="Source">Undefined if <c>_source</c> was not requested, or the index does not store it.</param>
internal readonly record struct StoredDocument(Key Key, string? Routing, long Version, JsonElement Source)
{
    public DocumentAddress Address => new(Key, Routing, Partition);

    /// <summary>The name of the index that holds it. Empty if the reply does not say.</summary>
    public string Index { get; init; } = "";

    /// <inheritdoc cref="DocumentAddress.Partition"/>
    public string? Partition { get; init; }

    /// <summary>With <see cref="PrimaryTerm"/>, identifies the document's last write. Zero if the reply has neither.</summary>
    public long SequenceNumber { get; init; }

    public long PrimaryTerm { get; init; }

    /// <summary>A copy that stays valid after the callback.</summary>
    public StoredDocument Keep() =>
        Source.ValueKind == JsonValueKind.Undefined ? this : this with { Source = Source.Clone() };

    /// <summary>Parses a hit of a search reply, or a document of a multi-get reply.</summary>
    public static StoredDocument From(JsonElement document) =>
        new(
            new Key(document.GetProperty("_id"u8).GetString()!),
            document.TryGetProperty("_routing"u8, out JsonElement routing) ? routing.GetString() : null,
            NumberOf(document, "_version"u8),
            document.TryGetProperty("_source"u8, out JsonElement source) ? source : default
        )
        {
            Index = document.TryGetProperty("_index"u8, out JsonElement index) ? index.GetString()! : "",
            SequenceNumber = NumberOf(document, "_seq_no"u8),
            PrimaryTerm = NumberOf(document, "_primary_term"u8),
        };

    private static long NumberOf(JsonElement document, ReadOnlySpan<byte> name) =>
        document.TryGetProperty(name, out JsonElement number) ? number.GetInt64() : 0;
}

/// <summary>Says how much of each document's <c>_source</c> a read requests: all, nothing, or certain fields.</summary>
/// <param name="Parameter">The choice as a URL query parameter.</param>
internal readonly record struct FetchOptions(string Parameter)
{
    public FetchOptions(bool source)
        : this(source ? "_source=true" : "_source=false") { }

    public static FetchOptions Nothing => new(source: false);

    public static FetchOptions Only(IEnumerable<string> fields) =>
        new($"_source_includes={string.Join(',', fields.Select(Uri.EscapeDataString))}");
}
