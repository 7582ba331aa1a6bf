using System.Text.Json.Nodes;
using Microsoft.AspNetCore.Http;
using SyncEngine.Search.Queries;
using SyncEngine.Search.Replies;
using SyncEngine.Server.Api;
using SyncEngine.Values;

namespace SyncEngine.Search;

/// <summary>Every id of an index. A failure after the first page breaks the connection, so that a short list cannot pass for a whole one.</summary>
internal sealed class IdStream(SearchIndex index, IndexShape shape, Caller caller)
{
    private const int IdsPerPage = 5000;

    public async Task WriteAsync(string? first, string? last, string separator)
    {
        if (separator.Length > 10)
            throw ApiException.BadRequest("\"sep\" takes at most 10 characters.");

        int size = Math.Min(IdsPerPage, shape.Window);
        var body = new JsonObject
        {
            ["size"] = size,
            ["_source"] = false,
            ["track_total_hits"] = false,
            ["sort"] = shape.Ordering.ByKey(),
            ["query"] = Dsl.AllOf(Bound("gte", first), Bound("lte", last)),
        };
        string between = "";
        while (true)
        {
            caller.RenewDeadline();
            List<Hit> page = (await index.SearchAsync(body, caller.Cancel)).Hits;
            caller.Response.ContentType ??= "text/plain; charset=utf-8";
            if (page.Select(hit => hit.Id).Where(IsWanted).ToList() is [_, ..] ids)
            {
                await caller.Response.WriteAsync(
                    between + string.Join(separator, ids),
                    caller.Response.HttpContext.RequestAborted
                );
                between = separator;
            }

            if (page.Count < size || !caller.WantsBody)
                return;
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

    /// <summary>Lets the server skip what is out of range, where the key is a number.</summary>
    private JsonObject Bound(string comparison, string? bound) =>
        shape.Ordering.Keys is [{ Type: "long" or "integer" } key]
        && long.TryParse(bound, provider: null, out long number)
            ? Dsl.Range(key.Path, comparison, number)
            : Dsl.MatchAll();
}
