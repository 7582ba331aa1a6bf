using System.Text.Json.Nodes;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Http.Features;
using Microsoft.AspNetCore.Mvc;
using Microsoft.AspNetCore.Routing;
using Microsoft.Extensions.DependencyInjection;
using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Search.Queries;
using SyncEngine.Search.Replies;
using SyncEngine.Server.Api;
using SyncEngine.Server.Reloading;

namespace SyncEngine.Search;

/// <summary>Maps the HTTP routes of the search API, under <c>/search/v1</c>, and its readiness probe.</summary>
internal sealed class SearchApi(SearchDomainRegistry registry, ApiKey key, TimeProvider time)
{
    private static readonly string[] ReadMethods = ["GET", "HEAD"];
    private static readonly TimeSpan ProbeTimeout = TimeSpan.FromSeconds(3);

    public static void Map(IEndpointRouteBuilder routes)
    {
        IServiceProvider services = routes.ServiceProvider;
        var registry = new SearchDomainRegistry(services.GetRequiredService<DomainCatalog>(), (hosted, definition) =>
            ActivatorUtilities.CreateInstance<SearchIndex>(services, hosted.Files, definition)
        );
        ActivatorUtilities.CreateInstance<SearchApi>(services, registry).MapAll(routes);
    }

    /// <summary>
    /// Returns the document id from the URL. ASP.NET routing leaves %2F encoded but decodes %252F to %2F, so only the
    /// raw request target can tell them apart.
    /// </summary>
    private static string IdOf(string routed, HttpContext context) =>
        routed.Contains("%2F", StringComparison.OrdinalIgnoreCase)
        && context.Features.Get<IHttpRequestFeature>()!.RawTarget.Split('?')[0].Split('/')
            is ["", _, _, _, _, var raw, ..]
            ? Uri.UnescapeDataString(raw)
            : routed;

    private void MapAll(IEndpointRouteBuilder routes)
    {
        routes
            .MapMethods("/ready/search", ReadMethods, ReadyAsync)
            .WithTags("Probes")
            .Produces<string>(200, "text/plain")
            .Describe("searchReady", "200 while every searchable domain's index answers.", 503);
        routes
            .MapGet("/search/v1", ListDomains)
            .WithMetadata(new ApiKeyRequirement(IsRead: true) { AcceptsTokens = true })
            .WithTags("Search")
            .RequireCors(BrowserSupport.Policy)
            .Describe("listSearchable", "The domains that can be searched.", 401);

        RouteGroupBuilder all = routes
            .MapGroup("/search/v1/{domain}")
            .WithTags("Search")
            .MayFailWith(400, 401, 403, 404, 409, 503, 504);
        var unlessPublic = new ApiKeyRequirement(IsRead: true, context =>
            Find(context)?.Index?.Definition.IsPublic == true
        )
        {
            AcceptsTokens = true,
        };
        MapReads(all.MapGroup("").WithMetadata(unlessPublic).RequireCors(BrowserSupport.Policy));
        MapTrusted(all.MapGroup("").WithMetadata(new ApiKeyRequirement(IsRead: false)));
    }

    private void MapReads(RouteGroupBuilder reads)
    {
        MapRead("", (string domain, [AsParameters] SearchRequest request, HttpContext context) =>
                AnswerAsync(context, call => call.SearchAsync(request))
            )
            .Produces<Envelope<JsonObject>>(200, "application/json", "text/csv")
            .Describe("search", "Searches.");
        reads
            .MapPost(
                "",
                (
                    string domain,
                    [FromBody] AdvancedSearchRequest? body,
                    [AsParameters] SearchRequest request,
                    HttpContext context
                ) => AnswerAsync(context, call => call.SearchAsync((body ?? new()).WithDefaultsFrom(request)))
            )
            .Produces<Envelope<JsonObject>>(200, "application/json", "text/csv")
            .Describe("searchByBody", "Searches, with q_advanced.");
        MapRead("count", (string domain, [AsParameters] DocumentSelection selection, HttpContext context) =>
                AnswerAsync(context, call => call.CountAsync(selection.ToSearch()))
            )
            .Describe("count", "How many match.");
        reads
            .MapPost(
                "count",
                (
                    string domain,
                    [FromBody] AdvancedSearchRequest? body,
                    [AsParameters] DocumentSelection selection,
                    HttpContext context
                ) =>
                    AnswerAsync(context, call =>
                        call.CountAsync((body ?? new()).WithDefaultsFrom(selection.ToSearch()))
                    )
            )
            .Describe("countByBody", "How many match, with q_advanced.");
        MapRead("suggestions", (string domain, [AsParameters] SuggestionRequest request, HttpContext context) =>
                AnswerAsync(context, call => call.SuggestAsync(request))
            )
            .Describe("suggest", "Distinct completions of what has been typed, or their documents.");
        MapRead("documents/{id}", (string domain, string id, string? projection, HttpContext context) =>
                AnswerAsync(context, call => call.GetAsync(IdOf(id, context), projection))
            )
            .Describe("getDocument", "One document.");
        MapRead(
                "documents/{id}/export",
                (string domain, string id, string? format, string? projection, HttpContext context) =>
                    AnswerAsync(context, call => call.ExportAsync(IdOf(id, context), format, projection))
            )
            .Produces<string>(200, "text/csv", "application/json")
            .Describe("exportDocument", "One document as a download: format=csv (the default) or json.");
        MapRead("ids", (string domain, string? startId, string? endId, string? sep, HttpContext context) =>
                AnswerAsync(context, call => call.StreamIdsAsync(startId, endId, sep))
            )
            .Produces<string>(200, "text/plain")
            .Describe("listIds", "Every id, streamed; one a line unless sep is given.");
        MapRead("mapping", (string domain, HttpContext context) =>
                AnswerAsync(context, call => Task.FromResult(call.Mapping()))
            )
            .Describe("getMapping", "The fields, nested ones included.");
        MapRead("languages", (string domain, HttpContext context) =>
                AnswerAsync(context, call => Task.FromResult(call.Languages()))
            )
            .Describe("listLanguages", "The configured languages.");

        RouteHandlerBuilder MapRead(string pattern, Delegate handler) =>
            reads.MapMethods(pattern, ReadMethods, handler);
    }

    private void MapTrusted(RouteGroupBuilder trusted)
    {
        trusted
            .MapPost("query", (string domain, [FromBody] JsonObject body, HttpContext context) =>
                AnswerAsync(context, call => call.RawAsync(body, countOnly: false))
            )
            .Describe("rawQuery", "Raw query DSL, confined to this index.");
        trusted
            .MapPost("query/count", (string domain, [FromBody] JsonObject body, HttpContext context) =>
                AnswerAsync(context, call => call.RawAsync(body, countOnly: true))
            )
            .Describe("rawCount", "How many match a raw query.");
        trusted
            .MapPut("documents/{id}", (string domain, string id, [FromBody] JsonObject document, HttpContext context) =>
                AnswerAsync(context, call => call.WriteAsync(IdOf(id, context), document))
            )
            .Produces<Envelope<JsonObject>>(200)
            .Produces<Envelope<JsonObject>>(201)
            .Describe(
                "putDocument",
                "Writes a document. In a synced domain the source wins at the next sync of its key."
            );
        trusted
            .MapDelete("documents/{id}", (string domain, string id, HttpContext context) =>
                AnswerAsync(context, call => call.WriteAsync(IdOf(id, context), null))
            )
            .Produces<Envelope<JsonObject>>(200)
            .Describe("deleteDocument", "Deletes a document.");
    }

    private SearchableDomains ListDomains(HttpContext context) =>
        new([
            .. registry.Names.Where(name =>
                context.Features.Get<TenantCaller>() is null
                || registry.Find(name)?.Index?.Definition.Tenant is not null
            ),
        ]);

    /// <summary>
    /// Finds the request's domain and caches it on the request, so that authorization and the answer use the same
    /// version of <c>search.json</c>.
    /// </summary>
    private SearchDomain? Find(HttpContext context) =>
        (SearchDomain?)(
            context.Items[typeof(SearchDomain)] ??= registry.Find((string)context.GetRouteValue("domain")!)
        );

    private async Task<T> AnswerAsync<T>(HttpContext context, Func<SearchRequestHandler, Task<T>> answer)
    {
        using var http = new SearchHttpContext(context, key, time);
        SearchDomain found = Find(context)
            ?? throw ApiException.NotFound("There is no searchable domain of this name.");
        SearchIndex index = found.Index ?? throw http.Unsearchable(found.Problems);
        try
        {
            (IndexDescription description, string? refusal) = await index.DescribeAsync(http.Cancel);
            return refusal is null
                ? await answer(new(new(index, description, http), description, http))
                : throw http.Unsearchable(refusal);
        }
        catch (Exception error) when (error is OperationCanceledException or SyncException && http.IsOverdue)
        {
            throw SearchIndex.TooSlow();
        }
    }

    /// <summary>
    /// The readiness probe, which checks that every searchable index answers. A domain with a configuration error is
    /// ignored, because it would otherwise take every worker out of service.
    /// </summary>
    private async Task<IResult> ReadyAsync(CancellationToken cancel)
    {
        using var limit = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        limit.CancelAfter(ProbeTimeout);
        IEnumerable<SearchIndex> indexes = registry
            .Names.Select(name => registry.Find(name)?.Index)
            .OfType<SearchIndex>();
        return (await Task.WhenAll(indexes.Select(AnswersAsync))).Contains(false)
            ? Results.Problem(
                "A searchable domain's index does not answer.",
                statusCode: StatusCodes.Status503ServiceUnavailable
            )
            : Results.Text("ok");

        async Task<bool> AnswersAsync(SearchIndex index)
        {
            try
            {
                await index.SearchAsync(QueryBuilder.Body(QueryDsl.MatchNone()), limit.Token);
                return true;
            }
            catch (Exception error)
                when (error is SyncException or ApiException or OperationCanceledException or ConfigurationException)
            {
                return error is ConfigurationException;
            }
        }
    }
}
