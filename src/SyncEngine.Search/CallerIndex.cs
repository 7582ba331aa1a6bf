using System.Globalization;
using System.Text.Json.Nodes;
using SyncEngine.Keys;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.Search.Definition;
using SyncEngine.Search.Queries;
using SyncEngine.Search.Replies;
using SyncEngine.Server.Api;

namespace SyncEngine.Search;

/// <summary>
/// An index as one caller may see it. The routes reach an index only through this class, which adds the tenant's filter
/// to every query. A new route therefore cannot forget the filter.
/// </summary>
internal sealed class CallerIndex
{
    private readonly SearchIndex _index;
    private readonly IndexDescription _description;
    private readonly SearchHttpContext _http;

    /// <summary>The query for the tenant's documents. Null if the caller may see all documents.</summary>
    private readonly JsonObject? _filter;

    /// <exception cref="ApiException">The caller may not search this index.</exception>
    public CallerIndex(SearchIndex index, IndexDescription description, SearchHttpContext http)
    {
        (_index, _description, _http) = (index, description, http);
        if (http.Tenant is { } tenant)
            _filter = FilterOf(tenant);
        else if (Definition.Tenant is not null && !http.HoldsFullKey)
            throw ApiException.Forbidden("This domain has tenants. Send a tenant's token, or Sync:Api:Key.");
    }

    public SearchDefinition Definition => _index.Definition;

    public Task<SearchReply> SearchAsync(JsonObject body)
    {
        if (_filter is not null)
        {
            body = body.DeepClone().AsObject();
            body["query"] = QueryDsl.Filtered(body["query"]!.DeepClone(), _filter.DeepClone());
        }

        return _index.SearchAsync(body, _http.Cancel);
    }

    /// <returns>Null if there is no such document.</returns>
    public async Task<SearchHit?> GetAsync(string id) =>
        _filter is null
            ? await _index.GetAsync(id, _description.State, _http.Cancel)
            : (await SearchAsync(QueryDsl.Clause("query", IndexReader.IdsQuery([new Key(id)])))).Hits.LastOrDefault();

    /// <inheritdoc cref="SearchIndex.ExpandAsync"/>
    public Task<List<SearchHit>> ExpandAsync(List<SearchHit> hits) =>
        Unconfined().ExpandAsync(hits, _description.State, _http.Cancel);

    /// <inheritdoc cref="SearchIndex.WriteAsync"/>
    public Task<bool> WriteAsync(string id, JsonObject? document) =>
        Unconfined().WriteAsync(id, document, _description.State, _http.Cancel);

    /// <summary>A raw query cannot be confined, because an aggregation or a lookup in it may ignore the filter.</summary>
    public Task<SearchReply> SearchRawAsync(JsonObject body) => Unconfined().SearchAsync(body, _http.Cancel);

    private SearchIndex Unconfined() => _filter is null ? _index : throw ApiException.NotForTokens();

    private JsonObject FilterOf(string tenant)
    {
        string path = Definition.Tenant?.Text
            ?? throw ApiException.Forbidden("This domain has no \"tenant\", so a token cannot search it.");
        if (Definition.IsTenantEdited || _description.HasUnsafeTenantField)
            throw _http.Unsearchable("");

        // A field that is not mapped has no values. A number field would also match other spellings, such as 007 for 7.
        IndexField? field = _description.Fields.Find(path);
        bool isInteger =
            long.TryParse(tenant, CultureInfo.InvariantCulture, out long number)
            && number.ToString(CultureInfo.InvariantCulture) == tenant;
        return field is null || (field.IsNumber && !isInteger)
            ? QueryDsl.MatchNone()
            : QueryDsl.Clause("term", field.Exact!, tenant);
    }
}
