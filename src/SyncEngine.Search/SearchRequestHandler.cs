using System.Globalization;
using System.Text.Json;
using System.Text.Json.Nodes;
using Microsoft.AspNetCore.Http;
using SyncEngine.Search.Definition;
using SyncEngine.Search.Queries;
using SyncEngine.Search.Replies;
using SyncEngine.Server.Api;

namespace SyncEngine.Search;

/// <summary>Answers one request of the search API.</summary>
internal sealed class SearchRequestHandler(CallerIndex index, IndexDescription description, SearchHttpContext http)
{
    private SearchDefinition Definition => index.Definition;

    public async Task<IResult> SearchAsync(SearchRequest request)
    {
        int limit = ApiException.InRange(request.Limit, "limit", 20, 0, QueryBuilder.MaxLimit);
        int offset = ApiException.InRange(request.Offset, "offset", 0, 0, int.MaxValue);
        bool isCsv = FormatOf(request.Format ?? "json") == "csv";
        bool expands = request.Expand == true;
        if (expands)
            http.RequireKey();

        DocumentProjection projection = ProjectionOf(request.Projection ?? "flat");
        (QueryBuilder builder, SearchReply reply) = await QueryAsync(request, builder =>
        {
            JsonObject body = builder.Search(limit, offset);
            body["_source"] = projection.NeedsSource && !expands;
            return body;
        });
        List<SearchHit> hits = expands ? await index.ExpandAsync(reply.Hits) : reply.Hits;
        if (hits.Count < reply.Hits.Count)
            builder.Warnings.Add(
                $"{reply.Hits.Count - hits.Count} of the hits are left out: the source no longer makes their documents."
            );

        bool mayHaveMore = reply.Hits.Count == limit && limit > 0 && offset + limit < reply.Total;
        Metadata metadata = Describe(builder, request, reply.Total, limit, offset) with
        {
            Ids = hits.ConvertAll(hit => hit.Id),
            Cursor = mayHaveMore ? SortBuilder.Cursor(reply.Hits[^1].Sort!.Value) : null,
        };
        List<JsonObject> results = hits.ConvertAll(hit => projection.Apply(hit, withScore: request.Score is [_, ..]));
        if (isCsv)
            return CsvResult(results, metadata);

        return Results.Json(new Envelope<JsonObject>(metadata, results) { Facets = await FacetsAsync(builder, reply) });
    }

    public async Task<Envelope<JsonObject>> CountAsync(SearchRequest request)
    {
        (QueryBuilder builder, SearchReply reply) = await QueryAsync(request, builder => builder.Count());
        return new(Describe(builder, request, reply.Total, 0, 0), []);
    }

    public async Task<Envelope<JsonNode>> SuggestAsync(SuggestionRequest request)
    {
        int limit = ApiException.InRange(request.Limit, "limit", 15, 1, 100);
        var suggestions = new SuggestionQuery(Definition, description.Fields, request);
        List<JsonNode> results;
        if (request.Documents == true)
        {
            DocumentProjection projection = ProjectionOf(request.Projection ?? "flat");
            SearchReply reply = await index.SearchAsync(suggestions.DocumentsQuery(limit));
            results = [.. reply.Hits.Select(hit => projection.Apply(hit))];
        }
        else
        {
            SearchReply reply = await index.SearchAsync(suggestions.ValuesQuery(limit));
            results = [.. suggestions.Read(reply, limit).Select(value => JsonValue.Create(value))];
        }

        return new(http.Describe(Definition, request.Lang, results.Count, limit, 0), results);
    }

    public async Task<Envelope<JsonObject>> GetAsync(string id, string? projection) =>
        EnvelopeOf([await DocumentAsync(id, projection)]);

    public async Task<IResult> ExportAsync(string id, string? format, string? projection)
    {
        string extension = FormatOf(format ?? "csv");
        JsonObject document = await DocumentAsync(id, projection);
        string name = string.Concat(
            id.Take(100).Select(letter => char.IsLetterOrDigit(letter) || letter == '-' ? letter : '_')
        );
        return extension == "csv"
            ? Results.File(CsvWriter.Write([document]), CsvWriter.ContentType, $"{name}.csv")
            : Results.File(JsonSerializer.SerializeToUtf8Bytes(document), "application/json", $"{name}.json");
    }

    public Task<IResult> StreamIdsAsync(string? first, string? last, string? separator) =>
        new IdListWriter(index, description, http).WriteAsync(first, last, separator ?? "\n");

    public Envelope<MappedField> Mapping() =>
        EnvelopeOf([
            .. from field in description.Fields.Visible
            select new MappedField(field.Name, field.Path, field.Type, field.MultiFields),
        ]);

    public Envelope<string> Languages() => EnvelopeOf([.. Definition.Languages.Keys]);

    public async Task<Envelope<JsonObject>> RawAsync(JsonObject body, bool countOnly)
    {
        RawQueryGuard.Confine(body, Definition);
        if (countOnly)
            body["size"] = 0;

        SearchReply reply = await index.SearchRawAsync(body);
        DocumentProjection projection = ProjectionOf("full");
        Metadata metadata = http.Describe(Definition, null, reply.Total, Number("size", 10), Number("from", 0));
        return new(metadata, reply.Hits.ConvertAll(hit => projection.Apply(hit, withScore: true)))
        {
            Aggregations = reply.Aggregations is { } aggregations ? JsonObject.Create(aggregations) : null,
        };

        int Number(string name, int fallback) =>
            int.TryParse(body[name]?.ToString(), provider: null, out int number) ? number : fallback;
    }

    public async Task<IResult> WriteAsync(string id, JsonObject? document)
    {
        bool created = await index.WriteAsync(id, document);
        return Results.Json(
            EnvelopeOf([new JsonObject { ["id"] = id }]),
            statusCode: created ? StatusCodes.Status201Created : StatusCodes.Status200OK
        );
    }

    private static string FormatOf(string format) =>
        format.ToLowerInvariant() is ("csv" or "json") and var known
            ? known
            : throw ApiException.BadRequest("\"format\" takes csv or json.");

    private DocumentProjection ProjectionOf(string name) => new(Definition, description.Fields.Hidden, name);

    /// <summary>
    /// Runs a search. If the server rejects a <c>text</c> query as too large, the query is simplified and sent again.
    /// </summary>
    private async Task<(QueryBuilder, SearchReply)> QueryAsync(
        SearchRequest request,
        Func<QueryBuilder, JsonObject> build
    )
    {
        for (int simplification = 0; ; simplification++)
        {
            var builder = new QueryBuilder(Definition, description, request, simplification);
            try
            {
                return (builder, await index.SearchAsync(build(builder)));
            }
            catch (CostlyQueryException)
                when (request.Text is not null && simplification < PlainTextQuery.MaxSimplification)
            {
                continue;
            }
        }
    }

    private async Task<Dictionary<string, List<FacetValue>>?> FacetsAsync(QueryBuilder builder, SearchReply reply)
    {
        if (builder.Facets.IsEmpty)
            return null;
        if (builder.Facets.AreApproximate(reply))
            reply = await index.SearchAsync(builder.Recount(reply));
        return builder.Facets.Read(reply);
    }

    private IResult CsvResult(List<JsonObject> results, Metadata metadata)
    {
        http.Response.Headers[BrowserSupport.CountHeader] = metadata.Count.ToString(CultureInfo.InvariantCulture);
        http.Response.Headers[BrowserSupport.CursorHeader] = metadata.Cursor;
        return Results.File(CsvWriter.Write(results), CsvWriter.ContentType, "results.csv");
    }

    private async Task<JsonObject> DocumentAsync(string id, string? projection) =>
        ProjectionOf(projection ?? "full").Apply(await index.GetAsync(id) ?? throw SearchIndex.NoSuchDocument());

    private Metadata Describe(QueryBuilder builder, SearchRequest request, long count, int limit, int offset)
    {
        Metadata metadata = http.Describe(Definition, request.Lang, count, limit, offset);
        return metadata with { Warnings = [.. metadata.Warnings, .. builder.Warnings] };
    }

    private Envelope<T> EnvelopeOf<T>(List<T> results) =>
        new(http.Describe(Definition, null, results.Count, results.Count, 0), results);
}
