using System.Text.Json.Nodes;
using System.Text.RegularExpressions;
using SyncEngine.Server.Api;
using static SyncEngine.Search.Queries.QueryDsl;

namespace SyncEngine.Search.Queries;

/// <summary>
/// Builds the query for the <c>q</c> and <c>q_advanced</c> parameters, which use OpenSearch's query-string syntax.
/// </summary>
internal sealed partial class QueryStringBuilder(SearchFieldSet fields, string? language, ISet<string> warnings)
{
    private const int MaxClauses = 20;

    private readonly List<QueryField> _searched = fields.QueryFields(language);

    /// <returns>Null if the request has no conditions, which means that every document matches.</returns>
    public JsonObject? Combine(string? first, IReadOnlyList<AdvancedClause?> clauses)
    {
        if (clauses.Count > MaxClauses)
            throw ApiException.BadRequest($"\"q_advanced\" takes at most {MaxClauses} clauses.");

        JsonObject? query =
            string.IsNullOrWhiteSpace(first) || first.Trim() is "*" or "*:*" ? null : Anywhere(first, "q");
        foreach ((int i, AdvancedClause? clause) in clauses.Index())
        {
            if (string.IsNullOrWhiteSpace(clause?.Q))
                throw ApiException.BadRequest($"\"q_advanced[{i}]\" has no \"q\".");

            string name = $"q_advanced[{i}].q";
            JsonObject next = string.IsNullOrEmpty(clause.Field)
                ? Anywhere(clause.Q, name)
                : In(clause.Field, clause.Q, name);
            query = (clause.Operator?.ToUpperInvariant() ?? (i == 0 ? "AND" : "OR")) switch
            {
                "AND" => query is null ? next : AllOf(query, next),
                "OR" => query is null ? next : AnyOf([query, next]),
                "AND_NOT" => Without(query ?? MatchAll(), next),
                _ => throw ApiException.BadRequest(
                    $"\"{clause.Operator}\" is not an operator. Use AND, OR or AND_NOT."
                ),
            };
        }

        return query;
    }

    /// <summary>
    /// Builds a <c>query_string</c> query. It always lists its fields, because by default the server searches all
    /// fields, including hidden ones.
    /// </summary>
    private static JsonObject Parsed(string query, IEnumerable<QueryField> searched, string fallback = "_id") =>
        Clause(
            "query_string",
            new JsonObject
            {
                ["query"] = query,
                ["fields"] = Items(searched.Select(field => field.Boosted).DefaultIfEmpty(fallback)),
                ["lenient"] = true,
                ["allow_leading_wildcard"] = false,
                ["max_determinized_states"] = 1000,
            }
        );

    /// <summary>Matches a negation operator. It may also match text that is not a negation.</summary>
    [GeneratedRegex(@"!|\bNOT\b|(?<![\p{L}\p{N}\[{<>=\\])-|[\^~][\d.]*-")]
    private static partial Regex Negation();

    [GeneratedRegex(@"\bAND\b|&&|\+")]
    private static partial Regex Conjunction();

    private JsonObject In(string path, string query, string name)
    {
        string? nested = fields.Require(path, "search").NestedUnder;
        QueryStringGuard.Check(query, name, fields.Hidden);
        return Under(nested, Parsed(query, fields.InLanguage(path, language)));
    }

    /// <summary>
    /// Searches the default fields, and each nested object separately. A query with a negation skips nested objects,
    /// because one object that lacks a word would match even though another object contains it.
    /// </summary>
    private JsonObject Anywhere(string query, string name)
    {
        QueryStringGuard.Check(query, name, fields.Hidden);
        IEnumerable<string> named =
            from field in fields.Visible
            where field.NestedUnder is not null && query.Contains(field.Path, StringComparison.Ordinal)
            select field.NestedUnder;
        string[] parents = [.. _searched.Select(field => field.NestedUnder).OfType<string>().Union(named)];
        JsonObject whole = Parsed(query, _searched);
        if (parents.Length == 0)
            return whole;

        if (Negation().IsMatch(query))
        {
            warnings.Add(
                $"\"{name}\" has a negation, so it does not search nested fields. Use q_advanced with AND_NOT."
            );
            return whole;
        }

        if (named.Any() && Conjunction().IsMatch(query))
            warnings.Add(
                $"\"{name}\" has to match within one nested object, or outside them all. To combine those, use q_advanced or filter."
            );
        return AnyOf([whole, .. parents.Select(InObjects)]);

        // If no field is left to search, fall back to the parent's path, which holds no value. The usual fallback, _id,
        // would match, because a nested object shares its document's id.
        JsonObject InObjects(string parent) =>
            Under(parent, Parsed(query, _searched.Where(field => field.NestedUnder == parent), fallback: parent));
    }
}
