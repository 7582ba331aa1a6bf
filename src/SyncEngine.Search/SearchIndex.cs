using System.Text;
using System.Text.Json;
using System.Text.Json.Nodes;
using Microsoft.AspNetCore.Http;
using Microsoft.Extensions.Logging;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Hosting;
using SyncEngine.Keys;
using SyncEngine.OpenSearch;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.OpenSearch.Indexes.Writing;
using SyncEngine.OpenSearch.Transport;
using SyncEngine.Search.Definition;
using SyncEngine.Search.Queries;
using SyncEngine.Search.Replies;
using SyncEngine.Server.Api;
using SyncEngine.Targets;
using SyncEngine.Values;
using HttpMethod = Elastic.Transport.HttpMethod;

namespace SyncEngine.Search;

/// <summary>Thrown when OpenSearch rejects a query as too large or too expensive.</summary>
internal sealed class CostlyQueryException(string message) : ApiException(StatusCodes.Status400BadRequest, message);

/// <summary>
/// The search API's access to one domain's index: searching, and getting, writing and deleting single documents.
/// </summary>
internal sealed class SearchIndex(
    DomainFiles files,
    SearchDefinition definition,
    Engine engine,
    ILogger logger,
    TimeProvider time
)
{
    /// <summary>
    /// How long the index's mapping is cached. A field that a sync has just added becomes usable after at most this
    /// time.
    /// </summary>
    private static readonly TimeSpan MappingLifetime = TimeSpan.FromSeconds(5);

    private static readonly string[] CostWords =
    [
        "too_many",
        "too_complex",
        "maxClauseCount",
        "expensive",
        "field expansion",
    ];

    private readonly Domain _domain = files.Domain!;
    private readonly IndexTargetDefinition _target = (IndexTargetDefinition)files.Domain!.Target;
    private readonly UnmappedFieldCheck _check = new(files.Folder, definition, engine, logger);
    private volatile CachedDescription? _known;
    private bool _prepared;

    public SearchDefinition Definition => definition;

    private OpenSearchConnector Connector =>
        field ??= engine.Connectors.Require<OpenSearchConnector>(_target.Connection, "an opensearch connection");

    private OpenSearchClient Client => Connector.Client;

    /// <returns>The index's description, and the reason if the domain must not be searched.</returns>
    public async ValueTask<(IndexDescription Description, string? Refusal)> DescribeAsync(CancellationToken cancel)
    {
        if (_known is not { Description.State: not null } known || time.UtcNow() > known.Until)
        {
            IndexDescription description = await ReadDescriptionAsync(cancel);
            string? refusal = await _check.FindRefusalAsync(description.Fields, cancel);
            _known = known = new(description, refusal, time.UtcNow() + MappingLifetime);
        }

        return (known.Description, known.Refusal);
    }

    /// <summary>
    /// Sends a search. An index that does not exist yet gives an empty result. The request uses no <c>filter_path</c>,
    /// because that would round the numbers in documents.
    /// </summary>
    public async Task<SearchReply> SearchAsync(JsonObject body, CancellationToken cancel)
    {
        string path = $"{OpenSearchClient.Path(_target.Index, "_search")}?allow_partial_search_results=false";
        HttpReply reply = await Client.SendAsync(HttpMethod.POST, path, body, cancel);
        if (reply.IsNoSuchIndex)
            return new(null);
        if (!reply.IsSuccess)
            throw Explain(reply);

        using JsonDocument json = reply.Parse();
        return json.RootElement.GetProperty("timed_out").GetBoolean() ? throw TooSlow() : new(json.RootElement.Clone());
    }

    /// <returns>Null if there is no such document.</returns>
    public async Task<SearchHit?> GetAsync(string id, IndexState? state, CancellationToken cancel)
    {
        // A get by id ignores an alias's filter, and cannot find a routed document or one in a data stream. So search
        // instead.
        if (!IsPlain(state) || state?.IsFilteredBy(_target.Index) == true)
            return (
                await SearchAsync(QueryDsl.Clause("query", IndexReader.IdsQuery([new(id)])), cancel)
            ).Hits.LastOrDefault();
        return await FetchAsync(id, cancel);
    }

    /// <summary>
    /// Replaces each hit's document with one built from the source database now. Hits that the source no longer has are
    /// left out.
    /// </summary>
    public async Task<List<SearchHit>> ExpandAsync(List<SearchHit> hits, IndexState? state, CancellationToken cancel)
    {
        if (_domain.Source is null)
            throw ApiException.BadRequest("\"expand\" needs a source, and this domain has none.");
        if (_target.Pipeline is not null || state?.HasPipeline == true)
            throw ApiException.BadRequest(
                "\"expand\" would skip the index's ingest pipeline, which may remove what is not to be shown."
            );

        var kept = new SourceFilter(state?.Mappings ?? []);
        Dictionary<string, JsonElement> fresh =
            hits.Count == 0 ? [] : await engine.InspectorOf(files).RenderAsync(hits.Select(hit => hit.Id), cancel);
        return
        [
            .. hits.Where(hit => fresh.ContainsKey(hit.Id))
                .Select(hit => hit with { Source = kept.Apply(fresh[hit.Id]) }),
        ];
    }

    /// <summary>
    /// Writes or deletes one document directly. This raises its version by one, so the next sync of its key, which has
    /// a higher version, overwrites it.
    /// </summary>
    /// <param name="document">The new document, or null to delete it.</param>
    /// <returns>Whether the document was created, as opposed to replaced or deleted.</returns>
    public async Task<bool> WriteAsync(string id, JsonObject? document, IndexState? state, CancellationToken cancel)
    {
        if (!BulkRequest.IsValidId(new Key(id)))
            throw ApiException.BadRequest("An id takes 1 to 512 bytes.");
        if (!IsPlain(state))
            throw ApiException.Conflict(
                "A data stream, or an index with \"routing\" or \"index_by\", takes no direct writes."
            );
        if (state is null)
            throw ApiException.Conflict("The index does not exist until the domain's first run.");
        if (
            state.IsFilteredBy(_target.Index)
            && await FetchAsync(id, cancel) is not null
            && await GetAsync(id, state, cancel) is null
        )
            throw document is null
                ? NoSuchDocument()
                : ApiException.Conflict("This id is taken by a document outside the alias's filter.");

        string action = $"{{\"{(document is null ? "delete" : "index")}\":{{\"_id\":{JsonValues.ToJson(id)}}}}}\n";
        byte[] lines = Encoding.UTF8.GetBytes(document is null ? action : $"{action}{document.ToJsonString()}\n");
        string path =
            $"{OpenSearchClient.Path(_target.Index, "_bulk")}?refresh=true"
            + (state.Name == _target.Index ? "" : "&require_alias=true")
            + (_target.Pipeline is { } pipeline ? $"&pipeline={Uri.EscapeDataString(pipeline)}" : "");
        using JsonDocument reply = (await Client.SendLinesAsync(path, lines, cancel)).Parse();
        _known = null;
        JsonElement item = reply.RootElement.GetProperty("items")[0].EnumerateObject().First().Value;
        ServerError? error = item.TryGetProperty("error", out JsonElement cause) ? ServerError.From(cause) : null;
        return item.GetProperty("status").GetInt32() switch
        {
            200 => false,
            201 => true,
            404 when error is null => throw NoSuchDocument(),
            400 when error?.Type != "index_closed_exception" => throw ApiException.BadRequest(
                $"The document is refused: {error?.Reason}"
            ),
            _ => throw new SyncException(Fault.Transient, $"{Client.Name}: {error?.Summary}."),
        };
    }

    public static ApiException NoSuchDocument() => ApiException.NotFound("There is no document with this id.");

    public static ApiException TooSlow() =>
        new(StatusCodes.Status504GatewayTimeout, $"The search took longer than {QueryBuilder.Timeout}.");

    private static Exception Explain(HttpReply reply)
    {
        (string type, string reason) = reply.Error;
        string refusal = $"The query is refused: {ValueText.Abbreviate(reason.Split('\n')[0], 1500)}";
        if (type == "index_closed_exception")
            return new ApiException(StatusCodes.Status503ServiceUnavailable, "The index is closed.");
        if (CostWords.Any(word => $"{type} {reason}".Contains(word, StringComparison.Ordinal)))
            return new CostlyQueryException(refusal);
        return reply.Status == 400 ? ApiException.BadRequest(refusal) : reply.Failure();
    }

    /// <summary>Whether a document can be found by its id alone.</summary>
    private bool IsPlain(IndexState? state) =>
        _target is { Routing: null, IndexBy: null } && state is null or { IsDataStream: false, Partitions.Count: 0 };

    private async Task<SearchHit?> FetchAsync(string id, CancellationToken cancel)
    {
        SearchHit? found = null;
        await new IndexReader(Client, _target.Index).GetAsync(
            [new Key(id)],
            new FetchOptions(source: true),
            Keep,
            cancel
        );
        return found;

        void Keep(StoredDocument stored) => found = new(id, stored.Keep().Source);
    }

    private async Task<IndexDescription> ReadDescriptionAsync(CancellationToken cancel)
    {
        // A domain without a source has no runs, so create or update its index here. If binding fails,
        // UnmappedFieldCheck or the check command reports why.
        if (_domain.Source is null && !_prepared)
        {
            if (await Connector.BindTargetAsync(TargetContext.WithoutSource(_domain, new()), cancel) is { } target)
                await target.PrepareAsync(
                    warning => Telemetry.Log.DomainWarning(logger, _domain.Name, warning),
                    cancel
                );
        }

        IndexState? state = await IndexAdmin.DescribeAsync(Client, _target.Index, cancel);
        _prepared = state is not null;

        // A partition may have fields that the server has mapped by itself.
        JsonObject mappings = state
            ?.Partitions.Select(partition => partition.Mappings)
            .Append(state.Mappings)
            .Aggregate(MappingTree.Merge)
            ?? _target.Mappings.DeepClone().AsObject();
        var fields = new SearchFieldSet(definition, mappings);
        IndexField[] keys = KeyFields(fields);
        bool keysSuffice = keys.Length > 0 && keys.All(SortBuilder.SortsUniquely) && await DoAllHaveAsync(keys, cancel);
        return new(state, fields, new(fields, keys, Client.IsElasticsearch ? "_seq_no" : "_id", keysSuffice))
        {
            HasUnsafeTenantField =
                definition.Tenant is { } tenant && TenantFieldRules.FindFlaw(mappings, tenant.Text) is not null,
        };
    }

    /// <summary>
    /// Whether every document has all the key fields. A directly written document may lack them, and a keyword field
    /// does not index a value longer than its <c>ignore_above</c>.
    /// </summary>
    private async Task<bool> DoAllHaveAsync(IndexField[] keys, CancellationToken cancel)
    {
        JsonObject keyed = QueryDsl.AllOf([.. keys.Select(key => QueryDsl.Clause("exists", "field", key.Exact))]);
        return (await SearchAsync(QueryBuilder.Body(QueryDsl.Without(QueryDsl.MatchAll(), keyed)), cancel)).Total == 0;
    }

    private IndexField[] KeyFields(SearchFieldSet fields)
    {
        IndexField?[] keys =
        [
            .. (_domain.Source?.LeadingColumns ?? []).Select(key => fields.Find(PathOf(key.Text) ?? "")),
        ];
        return keys.All(key => key is { Exact: not null, NestedUnder: null }) ? [.. keys.OfType<IndexField>()] : [];

        string? PathOf(string key) =>
            _target.Document?.Columns is { } columns
                ? Problems.Matches(key, columns, column => column.Source.Text).FirstOrDefault()?.Target.Text
                : Problems.Matches(key, fields.Paths, path => path).FirstOrDefault();
    }

    /// <summary>An index's description and the result of its field check, with the time at which they expire.</summary>
    private sealed record CachedDescription(IndexDescription Description, string? Refusal, DateTime Until);
}
