using System.Text.Json.Nodes;
using SyncEngine.Configuration;
using SyncEngine.Search.Definition;
using SyncEngine.Search.Replies;
using SyncEngine.Search.Scoring;
using SyncEngine.Server.Api;
using static SyncEngine.Search.Queries.QueryDsl;

namespace SyncEngine.Search.Queries;

/// <summary>
/// Builds the OpenSearch request bodies for one search request, using only fields that are not hidden.
/// </summary>
/// <param name="simplification">How much to simplify the <c>text</c> query. See <see cref="PlainTextQuery"/>.</param>
internal sealed class QueryBuilder(
    SearchDefinition definition,
    IndexDescription index,
    SearchRequest request,
    int simplification
)
{
    public const string Timeout = "10s";
    public const int MaxLimit = 1000;

    private const int MaxRules = 20;

    private readonly SearchFieldSet _fields = index.Fields;
    private readonly FieldFilters _filters = new(index.Fields, request.Filter);

    public HashSet<string> Warnings { get; } = [];

    public FacetCounter Facets => field ??= new(definition, _fields, _filters, request.Facets);

    public JsonObject Count() => Body(Filtered(Query(), _filters.Query()));

    public JsonObject Search(int limit, int offset)
    {
        if (request.Cursor is null ? offset > index.Window - limit : offset > 0)
            throw ApiException.BadRequest(
                $"\"offset\" plus \"limit\" takes at most {index.Window}, and \"offset\" does not go with \"cursor\". Page on with metadata.cursor."
            );

        JsonObject body = Body(Filtered(Score(Query()), _filters.Query(field => !Facets.Counts(field))));
        (body["from"], body["size"]) = (offset, limit);
        index.Sorting.Apply(body, request.Sort, request.Cursor);
        if (request.Score is [_, ..])
            body["track_scores"] = true;
        if (request.Highlight == true)
            body["highlight"] = Highlight();
        if (!Facets.IsEmpty)
            (body["aggs"], body["post_filter"]) = (Facets.Aggregations(), _filters.Query(Facets.Counts));
        return body;
    }

    /// <summary>Builds a second request that gets exact counts for the facet values of an approximate reply.</summary>
    public JsonObject Recount(SearchReply approximate)
    {
        JsonObject body = Body(Query());
        body["aggs"] = Facets.Aggregations(approximate);
        return body;
    }

    public static JsonObject Body(JsonObject query) =>
        new()
        {
            ["query"] = query,
            ["size"] = 0,
            ["track_total_hits"] = true,
            ["timeout"] = Timeout,
        };

    private JsonObject Query()
    {
        IReadOnlyList<AdvancedClause?> clauses = (request as AdvancedSearchRequest)?.Advanced ?? [];
        JsonObject? parsed = new QueryStringBuilder(_fields, request.Lang, Warnings).Combine(request.Q, clauses);
        JsonObject? typed = new PlainTextQuery(_fields.QueryFields(request.Lang), simplification, Warnings).Match(
            request.Text
        );
        return parsed is not null && typed is not null ? AllOf(parsed, typed) : parsed ?? typed ?? MatchAll();
    }

    private JsonObject Score(JsonObject query)
    {
        string[] asked = [.. (request.Score ?? []).Where(rule => !string.IsNullOrEmpty(rule))];
        if (asked.Length > Math.Max(definition.Scoring.Count, MaxRules))
            throw ApiException.BadRequest($"\"score\" takes at most {MaxRules} rules.");

        foreach (string[] parts in asked.Select(text => text.Split(':', 2, StringSplitOptions.TrimEntries)))
        {
            if (!definition.Scoring.TryGetValue(parts[0], out ScoringRule? rule))
                throw ApiException.BadRequest(
                    $"\"{parts[0]}\" is not a scoring rule. {Problems.Suggest(parts[0], definition.Scoring.Keys)}"
                );

            try
            {
                query = rule.Apply(query, parts.Length > 1 ? SearchRequest.Split(parts[1]) : [], _fields.Find);
            }
            catch (FormatException wanted)
            {
                throw ApiException.BadRequest(
                    $"The scoring rule \"{parts[0]}\" takes {wanted.Message} after its name and a colon."
                );
            }
        }

        return query;
    }

    /// <summary>
    /// Builds the highlight request. The server escapes the fragments as HTML, because clients show them in web pages.
    /// </summary>
    private JsonObject Highlight()
    {
        IEnumerable<QueryField> fields = _fields
            .Visible.Where(field => field.Type is "text" or "keyword")
            .SelectMany(field => _fields.InLanguage(field.Path, request.Lang));
        return new() { ["encoder"] = "html", ["fields"] = HighlightFields(fields) };
    }
}
