using System.Text.Json.Nodes;
using System.Text.Json.Serialization;
using SyncEngine.Telemetry;

namespace SyncEngine.Search.Replies;

/// <summary>The <c>metadata</c> member of a search API reply, which describes the request and the paging.</summary>
/// <param name="Count">The exact number of matches, over all pages.</param>
internal sealed record Metadata(
    string CallEndpoint,
    DateTime CallDate,
    string ApiVersion,
    long Count,
    int Limit,
    int Offset
)
{
    /// <summary>
    /// The value to send as <c>cursor</c> to get the next page. Null if there can be no further page.
    /// </summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public string? Cursor { get; init; }

    /// <summary>For a search, each hit's document id, in order. A hit's own field <c>id</c> may be another column.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public IReadOnlyList<string>? Ids { get; init; }

    public IReadOnlyList<string> SupportedLanguages { get; init; } = [];

    /// <summary>The requested language, or all supported languages if none was requested.</summary>
    public IReadOnlyList<string> ResultLanguages { get; init; } = [];

    /// <summary>The parts of the request that were ignored or simplified, such as an unknown parameter.</summary>
    public IReadOnlyList<string> Warnings { get; init; } = [];

    /// <summary>The code of each warning. It is not in the text, which a site may show to its visitors.</summary>
    public IEnumerable<string> WarningCodes => Warnings.Select(_ => CodedMessage.IdOf(MessageCode.SearchAdjusted));
}

/// <summary>One value of a facet, with the number of documents that have it.</summary>
internal sealed record FacetValue(JsonNode? Value, long Count);

/// <summary>One index field in the reply of the <c>mapping</c> route.</summary>
internal sealed record MappedField(
    string Name,
    string Path,
    string Type,
    IReadOnlyDictionary<string, string> MultiFields
);

/// <summary>
/// The outer object of the search API's JSON replies: metadata, results, and any facets or aggregations.
/// </summary>
internal sealed record Envelope<T>(Metadata Metadata, IReadOnlyList<T> Results)
{
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public IReadOnlyDictionary<string, List<FacetValue>>? Facets { get; init; }

    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public JsonNode? Aggregations { get; init; }
}

/// <summary>The reply that lists the names of the searchable domains.</summary>
internal sealed record SearchableDomains(IReadOnlyList<string> Domains);
