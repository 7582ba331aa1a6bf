using System.Text.Json;
using System.Text.Json.Nodes;
using SyncEngine.Configuration;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.Search.Definition;
using SyncEngine.Search.Replies;
using SyncEngine.Server.Api;
using static SyncEngine.Search.Queries.QueryDsl;

namespace SyncEngine.Search.Queries;

/// <summary>
/// Builds and reads the aggregations that count documents by field value. Each field is counted under every filter
/// except its own, so that a user who has chosen one value still sees the alternatives.
/// </summary>
internal sealed class FacetCounter
{
    private const int Values = 20;
    private const int ValuesPerShard = 500;

    private readonly string[] _names;
    private readonly SearchFieldSet _fields;
    private readonly FieldFilters _filters;

    public FacetCounter(SearchDefinition definition, SearchFieldSet fields, FieldFilters filters, string? asked)
    {
        (_fields, _filters) = (fields, filters);
        string[] known = fields.Allowed(definition.Facets);
        _names = asked?.ToLowerInvariant() switch
        {
            null or "" or "false" => [],
            "true" or "*" => known,
            _ => [.. SearchRequest.Split(asked).Distinct()],
        };
        if (_names.Except(known).FirstOrDefault() is { } unknown)
            throw ApiException.BadRequest($"\"{unknown}\" is not a facet. {Problems.Suggest(unknown, known)}");
    }

    public bool IsEmpty => _names.Length == 0;

    /// <summary>
    /// The requested facets that are in the mapping. A field that no document has had yet is unmapped, and has no
    /// values to count.
    /// </summary>
    private IEnumerable<IndexField> Counted =>
        _names.Where(name => _fields.Find(name) is not null).Select(name => _fields.RequireExact(name, "count by"));

    public bool Counts(IndexField field) => _names.Contains(field.Path);

    /// <param name="approximate">
    /// An earlier reply with approximate counts. If it is given, only its values are counted.
    /// </param>
    public JsonObject Aggregations(SearchReply? approximate = null)
    {
        JsonObject all = [];
        foreach ((int i, IndexField field) in Counted.Index())
        {
            var terms = new JsonObject
            {
                ["field"] = field.Exact,
                ["size"] = Values,
                ["shard_size"] = ValuesPerShard,
            };
            JsonObject counts = Clause("terms", terms);
            if (approximate is not null)
                terms["include"] = Items(approximate.Buckets($"f{i}").Select(bucket => ValueOf(bucket).ToString()));
            if (field.NestedUnder is not null)
            {
                terms["order"] = Clause(SearchReply.Inner, "desc");
                Within(counts, Clause("reverse_nested", new JsonObject()));
            }

            all[$"f{i}"] = Within(
                Clause("filter", _filters.Query(leftOut: field.Path)),
                Descend(field.NestedUnder, counts)
            );
        }

        return all;
    }

    /// <summary>
    /// Whether a count may be too low, because some shard did not return that value among its most frequent ones.
    /// </summary>
    public bool AreApproximate(SearchReply reply) =>
        reply.Shards > 1 && Counted.Index().Any(facet => reply.MayBeShort($"f{facet.Index}"));

    public Dictionary<string, List<FacetValue>> Read(SearchReply reply)
    {
        Dictionary<string, List<FacetValue>> facets = _names.ToDictionary(name => name, _ => new List<FacetValue>());
        foreach ((int i, IndexField field) in Counted.Index())
        {
            foreach (JsonElement bucket in reply.Buckets($"f{i}"))
            {
                JsonElement documents = field.NestedUnder is null ? bucket : bucket.GetProperty(SearchReply.Inner);
                facets[field.Path]
                    .Add(new(JsonValue.Create(ValueOf(bucket)), documents.GetProperty("doc_count").GetInt64()));
            }
        }

        return facets;
    }

    private static JsonElement ValueOf(JsonElement bucket) =>
        bucket.TryGetProperty("key_as_string", out JsonElement text) ? text : bucket.GetProperty("key");
}
