using System.Text.Json.Nodes;
using System.Text.Json.Serialization;

namespace SyncEngine.Search.Replies;

/// <param name="Count">The exact total.</param>
internal sealed record Metadata(
    string CallEndpoint,
    DateTime CallDate,
    string ApiVersion,
    long Count,
    int Limit,
    int Offset
)
{
    /// <summary>Leads to the next page, where there may be one.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public string? Cursor { get; init; }

    public IReadOnlyList<string> SupportedLanguages { get; init; } = [];

    /// <summary>The one that was asked for, or else all.</summary>
    public IReadOnlyList<string> ResultLanguages { get; init; } = [];

    /// <summary>What in the request was not followed, such as an unknown parameter.</summary>
    public IReadOnlyList<string> Warnings { get; init; } = [];
}

internal sealed record FacetValue(JsonNode? Value, long Count);

internal sealed record MappedField(
    string Name,
    string Path,
    string Type,
    IReadOnlyDictionary<string, string> MultiFields
);

/// <summary>The form of every JSON reply.</summary>
internal sealed record Envelope<T>(Metadata Metadata, IReadOnlyList<T> Results)
{
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public IReadOnlyDictionary<string, List<FacetValue>>? Facets { get; init; }

    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public JsonNode? Aggregations { get; init; }
}

internal sealed record SearchableDomains(IReadOnlyList<string> Domains);
