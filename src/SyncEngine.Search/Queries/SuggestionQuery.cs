using System.Text;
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
/// Builds and reads the autocomplete query. It suggests whole field values in which some word starts with the typed
/// text, either literally or after analysis, so that <c>cre</c> can find <c>Crêpe</c>.
/// </summary>
internal sealed class SuggestionQuery
{
    private const int MaxPrefix = 50;

    /// <summary>
    /// A character class for the space and ASCII punctuation, in the syntax of the server's regular expressions.
    /// </summary>
    private const string WordBreak = @"[ -/:-@\[-`{-~]";

    /// <summary>
    /// The highlight tag that the server puts before each matching word. It is a Unicode noncharacter, so real text
    /// does not contain it.
    /// </summary>
    private const string Mark = "\uFDD0";

    private readonly string _typed;
    private readonly IGrouping<IndexField, QueryField>[] _fields;
    private readonly FieldFilters _filters;

    public SuggestionQuery(SearchDefinition definition, SearchFieldSet fields, SuggestionRequest request)
    {
        string[] offered = fields.Allowed(definition.Suggest);
        if (offered.Length == 0)
            throw ApiException.BadRequest("search.json names no field under \"suggest\".");

        (string[] asked, _typed) = Split(request, path =>
            offered.Contains(path) || fields.Visible.Any(field => field.Path == path)
        );
        if (asked.Except(offered).FirstOrDefault() is { } unknown)
            throw ApiException.BadRequest($"\"{unknown}\" gives no suggestions. {Problems.Suggest(unknown, offered)}");
        if (_typed.Length > MaxPrefix)
            throw ApiException.BadRequest($"\"q\" takes at most {MaxPrefix} characters.");

        fields.RequireLanguage(request.Lang);
        _filters = new(fields, request.Filter);
        _fields =
        [
            .. from path in asked.Length > 0 ? asked : offered
            from searched in fields.InLanguage(path, request.Lang)
            where searched.Field is not null && _typed != ""
            group searched by fields.RequireExact(searched.Field!.Path, "suggest from"),
        ];
    }

    /// <summary>
    /// Builds a query for the matching documents. Documents with a value that starts with the typed text rank first.
    /// </summary>
    public JsonObject DocumentsQuery(int limit)
    {
        IEnumerable<JsonObject> matches =
            from field in _fields
            from match in new[]
            {
                AnalyzedMatch(field),
                RegexpMatch(field.Key, Beginning, boost: 10),
                RegexpMatch(field.Key, Containing, boost: 1),
            }
            where match is not null
            select Under(field.Key.NestedUnder, match);
        JsonObject any = _fields.Length == 0 ? MatchNone() : AnyOf(matches);
        JsonObject body = QueryBuilder.Body(Filtered(any, _filters.Query()));
        body["size"] = limit;
        return body;
    }

    public JsonObject ValuesQuery(int limit)
    {
        // Values that start with the typed text get their own aggregation, so that more frequent values which only
        // contain it cannot crowd them out.
        JsonObject all = [];
        foreach ((int i, IGrouping<IndexField, QueryField> field) in _fields.Index())
        {
            string? parent = field.Key.NestedUnder;
            all[$"begin{i}"] = Descend(parent, Commonest(field.Key, limit, Beginning));
            all[$"contain{i}"] = Descend(parent, Commonest(field.Key, limit, Containing));
            if (AnalyzedMatch(field) is { } match)
                all[$"fold{i}"] = Descend(
                    parent,
                    Within(Clause("filter", match), Within(Commonest(field.Key, limit * 2, null), Marked(field)))
                );
        }

        JsonObject body = QueryBuilder.Body(_filters.Query());
        (body["aggs"], body["track_total_hits"]) = (all, false);
        return body;
    }

    public List<string> Read(SearchReply reply, int limit)
    {
        // A document may have several values in the field. The highlight marks show which of them matched every typed
        // word.
        int words = _typed.Split(' ').Count(word => word.Any(char.IsLetterOrDigit));
        ILookup<bool, string> folded = Buckets("fold")
            .SelectMany(MarkedValues)
            .Where(value => value.AsSpan().Count(Mark) >= words)
            .ToLookup(value => value.StartsWith(Mark, StringComparison.Ordinal), value => value.Replace(Mark, ""));
        return
        [
            .. Keys("begin")
                .Concat(folded[true])
                .Concat(Keys("contain"))
                .Concat(folded[false])
                .DistinctBy(value => value.Trim())
                .Take(limit),
        ];

        IEnumerable<JsonElement> Buckets(string kind) => _fields.SelectMany((_, i) => reply.Buckets($"{kind}{i}"));

        IEnumerable<string> Keys(string kind) => Buckets(kind).Select(bucket => bucket.GetProperty("key").ToString());
    }

    private string Beginning => $"{string.Concat(_typed.EnumerateRunes().Select(InAnyCase))}.*";

    private string Containing => $".*{WordBreak}{Beginning}";

    private static (string[] Fields, string Typed) Split(SuggestionRequest request, Func<string, bool> isField)
    {
        string typed = request.Q?.TrimStart() ?? "";
        return
            typed.Split(':', 2) is [var list, var rest]
            && SearchRequest.Split(list) is [_, ..] named
            && named.All(isField)
            ? (named, rest.TrimStart())
            : (SearchRequest.Split(request.Fields ?? ""), typed);
    }

    /// <summary>Returns a regular expression that matches the character literally, in either letter case.</summary>
    private static string InAnyCase(Rune rune) =>
        Rune.IsLetterOrDigit(rune)
            ? $"[{Rune.ToLowerInvariant(rune)}{Rune.ToUpperInvariant(rune)}{rune}]"
            : $@"\{rune}";

    private static JsonObject RegexpMatch(IndexField field, string pattern, int boost) =>
        Clause("regexp", field.Exact!, new JsonObject { ["value"] = pattern, ["boost"] = boost });

    private static JsonObject Commonest(IndexField field, int size, string? pattern)
    {
        var terms = new JsonObject { ["field"] = field.Exact, ["size"] = size };
        if (pattern is not null)
            terms["include"] = pattern;
        return Clause("terms", terms);
    }

    private static IEnumerable<string> MarkedValues(JsonElement bucket) =>
        new SearchReply(bucket.GetProperty(SearchReply.Inner))
            .Hits.SelectMany(hit => hit.Highlight?.EnumerateObject().ToArray() ?? [])
            .SelectMany(field => field.Value.EnumerateArray())
            .Select(value => value.GetString()!);

    /// <returns>
    /// A prefix query that uses the field's analyzer or normalizer, or null if the field has neither or is not indexed.
    /// </returns>
    private JsonObject? AnalyzedMatch(IGrouping<IndexField, QueryField> field) =>
        field.Key switch
        {
            { IsIndexed: false } => null,
            _ when field.Any(variant => variant.IsAnalyzed) => PlainTextQuery.Beginning(
                _typed,
                field.Where(variant => variant.IsAnalyzed)
            ),
            { IsNormalized: true } => Clause("prefix", field.Key.Exact!, _typed),
            _ => null,
        };

    private JsonObject Marked(IGrouping<IndexField, QueryField> field) =>
        Clause(
            "top_hits",
            new JsonObject
            {
                ["size"] = 1,
                ["_source"] = false,
                ["highlight"] = new JsonObject
                {
                    ["highlight_query"] = AnalyzedMatch(field),
                    ["number_of_fragments"] = 0,
                    ["pre_tags"] = Items([Mark]),
                    ["post_tags"] = Items([""]),
                    ["fields"] = HighlightFields(field.DistinctBy(variant => variant.Path)),
                },
            }
        );
}
