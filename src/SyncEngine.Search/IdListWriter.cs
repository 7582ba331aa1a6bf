using System.Text.Json.Nodes;
using Microsoft.AspNetCore.Http;
using SyncEngine.Search.Queries;
using SyncEngine.Search.Replies;
using SyncEngine.Server.Api;
using SyncEngine.Values;

namespace SyncEngine.Search;

/// <summary>
/// Streams the ids of an index's documents to the HTTP response. A failure after the first page aborts the connection,
/// so that the client cannot mistake a partial list for a complete one.
/// </summary>
internal sealed class IdListWriter(CallerIndex index, IndexDescription description, SearchHttpContext http)
{
    private const int IdsPerPage = 5000;

    public async Task<IResult> WriteAsync(string? first, string? last, string separator)
    {
        if (separator.Length > 10)
            throw ApiException.BadRequest("\"sep\" takes at most 10 characters.");

        int size = Math.Min(IdsPerPage, description.Window);
        var body = new JsonObject
        {
            ["size"] = size,
            ["_source"] = false,
            ["track_total_hits"] = false,
            ["sort"] = description.Sorting.ByKey(),
            ["query"] = QueryDsl.AllOf(Bound("gte", first), Bound("lte", last)),
        };
        string between = "";
        while (true)
        {
            http.RenewDeadline();
            List<SearchHit> page = (await index.SearchAsync(body)).Hits;
            http.Response.ContentType ??= "text/plain; charset=utf-8";
            if (page.Select(hit => hit.Id).Where(IsWanted).ToList() is [_, ..] ids)
            {
                await http.Response.WriteAsync(
                    between + string.Join(separator, ids),
                    http.Response.HttpContext.RequestAborted
                );
                between = separator;
            }

            if (page.Count < size || !http.WantsBody)
                return Results.Empty;
            body["search_after"] = JsonArray.Create(page[^1].Sort!.Value);
        }

        bool IsWanted(string id) =>
            (first is null || Compare(first, id) <= 0) && (last is null || Compare(id, last) <= 0);
    }

    private static int Compare(string left, string right)
    {
        if (long.TryParse(left, provider: null, out long a) && long.TryParse(right, provider: null, out long b))
            return a.CompareTo(b);

        return
            left.Length + right.Length < 200
            && ExactNumber.From(left) is { Scale: >= 0 and < 100 } x
            && ExactNumber.From(right) is { Scale: >= 0 and < 100 } y
            ? x.CompareTo(y)
            : string.CompareOrdinal(left, right);
    }

    /// <summary>
    /// Builds a range query for an integer key, so that the server skips the ids outside the requested range.
    /// </summary>
    private JsonObject Bound(string comparison, string? bound) =>
        description.Sorting.Keys is [{ Type: "long" or "integer" } key]
        && long.TryParse(bound, provider: null, out long number)
            ? QueryDsl.Range(key.Path, comparison, number)
            : QueryDsl.MatchAll();
}
