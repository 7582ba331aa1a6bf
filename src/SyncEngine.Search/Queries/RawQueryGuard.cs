using System.Text.Json.Nodes;
using Microsoft.AspNetCore.Http;
using SyncEngine.Search.Definition;
using SyncEngine.Server.Api;

namespace SyncEngine.Search.Queries;

/// <summary>
/// Validates a raw query DSL request from a client with the API key, so that it cannot read other indexes or hidden
/// fields.
/// </summary>
internal static class RawQueryGuard
{
    private static readonly string[] Allowed =
    [
        "query",
        "from",
        "size",
        "sort",
        "search_after",
        "aggs",
        "aggregations",
        "_source",
        "highlight",
        "post_filter",
        "collapse",
        "min_score",
        "rescore",
        "track_scores",
        "track_total_hits",
        "timeout",
    ];

    public static JsonObject Confine(JsonObject body, SearchDefinition definition)
    {
        if (definition.Hidden.Count > 0)
            throw new ApiException(
                StatusCodes.Status403Forbidden,
                "This domain hides fields, which a raw query could reach."
            );
        if ((body.Select(part => part.Key).Except(Allowed).FirstOrDefault() ?? FindEscape(body)) is { } refused)
            throw ApiException.BadRequest($"\"{refused}\" is not allowed in a raw query.");
        if (
            body["size"] is { } size
            && !(
                int.TryParse(size.ToString(), provider: null, out int count)
                && count is >= 0 and <= QueryBuilder.MaxLimit
            )
        )
            throw ApiException.BadRequest($"\"size\" takes 0 to {QueryBuilder.MaxLimit}.");

        (body["track_total_hits"], body["timeout"]) = (true, QueryBuilder.Timeout);
        return body;
    }

    /// <summary>
    /// Finds a clause that can fetch a document from another index, or a <c>wrapper</c> query, which could hide such a
    /// clause in Base64.
    /// </summary>
    private static string? FindEscape(JsonNode? node) =>
        node switch
        {
            JsonArray items => items.Select(FindEscape).FirstOrDefault(found => found is not null),
            JsonObject members
                when members.ContainsKey("index") && (members.ContainsKey("id") || members.ContainsKey("path")) =>
                "index",
            JsonObject members => members
                .Select(member =>
                    member.Key is "_index" or "indexed_shape" or "percolate" or "wrapper"
                        ? member.Key
                        : FindEscape(member.Value)
                )
                .FirstOrDefault(found => found is not null),
            _ => null,
        };
}
