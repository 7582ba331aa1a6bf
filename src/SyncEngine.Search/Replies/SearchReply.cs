using System.Text.Json;

namespace SyncEngine.Search.Replies;

/// <summary>One document that OpenSearch returned, with its score, highlights and sort values.</summary>
/// <param name="Source">Undefined if <c>_source</c> was not requested.</param>
internal sealed record SearchHit(string Id, JsonElement Source)
{
    public JsonElement? Score { get; init; }

    public JsonElement? Highlight { get; init; }

    public JsonElement? Sort { get; init; }
}

/// <summary>Reads the hits and aggregations of an OpenSearch search response. A missing part reads as empty.</summary>
internal sealed class SearchReply(JsonElement? root)
{
    /// <summary>The name that the search API gives to every sub-aggregation.</summary>
    public const string Inner = "inner";

    public long Total => Find(root, "hits", "total", "value")?.GetInt64() ?? 0;

    public int Shards => Find(root, "_shards", "total")?.GetInt32() ?? 0;

    public JsonElement? Aggregations => Find(root, "aggregations");

    public List<SearchHit> Hits => field ??= [.. Items(Find(root, "hits", "hits")).Select(HitOf)];

    public IEnumerable<JsonElement> Buckets(string aggregation) => Items(Find(Terms(aggregation), "buckets"));

    public bool MayBeShort(string aggregation) =>
        Find(Terms(aggregation), "doc_count_error_upper_bound")?.GetInt64() is not (0 or null);

    private static SearchHit HitOf(JsonElement hit) =>
        new(Find(hit, "_id")?.GetString() ?? "", Find(hit, "_source") ?? default)
        {
            Score = Find(hit, "_score"),
            Highlight = Find(hit, "highlight"),
            Sort = Find(hit, "sort"),
        };

    private static JsonElement[] Items(JsonElement? list) => list?.EnumerateArray().ToArray() ?? [];

    private static JsonElement? Find(JsonElement? node, params ReadOnlySpan<string> path)
    {
        foreach (string name in path)
            node = node is { } parent && parent.TryGetProperty(name, out JsonElement child) ? child : null;
        return node;
    }

    /// <summary>
    /// Finds the <c>terms</c> aggregation inside the <c>filter</c> and <c>nested</c> aggregations that wrap it.
    /// </summary>
    private JsonElement? Terms(string aggregation)
    {
        JsonElement? node = Find(Aggregations, aggregation);
        while (Find(node, Inner) is { } inner)
            node = inner;
        return node;
    }
}
