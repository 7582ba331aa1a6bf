using System.Runtime.CompilerServices;
using System.Text.Json;
using System.Text.Json.Nodes;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.OpenSearch.Indexes.Writing;
using SyncEngine.OpenSearch.Transport;
using HttpMethod = Elastic.Transport.HttpMethod;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Reads, counts and lists the documents of an index. A missing index reads as empty. A partial result, such as one
/// from only some shards, is an error.
/// </summary>
internal sealed class IndexReader(OpenSearchClient client, string index)
{
    private const int IdsPerPage = 5000;
    private const int IdsPerSearch = 1000;
    private const int LookupsPerRequest = 10_000;

    /// <summary>
    /// A reply filter for listing ids. Do not use it when reading documents, because filtering serializes them again
    /// and rounds their numbers.
    /// </summary>
    private const string Hits = "filter_path=_scroll_id,_shards,timed_out,hits.total,hits.hits._id";

    public static JsonObject IdsQuery(IEnumerable<Key> keys) =>
        new() { ["ids"] = new JsonObject { ["values"] = Ids(keys) } };

    /// <summary>
    /// Makes all writes visible to searches. The reply's shard total includes unassigned replicas, so it cannot show
    /// whether a shard is missing; the next read detects that.
    /// </summary>
    public async Task RefreshAsync(CancellationToken cancel)
    {
        HttpReply reply = await client.SendAsync(HttpMethod.POST, OpenSearchClient.Path(index, "_refresh"), cancel);
        if (!reply.IsNoSuchIndex)
            reply.Require();
    }

    /// <summary>Refreshes the index and counts the matching documents. A null query counts all.</summary>
    public async Task<long> CountAsync(JsonObject? query, CancellationToken cancel)
    {
        await RefreshAsync(cancel);
        return await CountVisibleAsync(query, cancel);
    }

    /// <summary>Counts the matching documents as of the last refresh.</summary>
    public async Task<long> CountVisibleAsync(JsonObject? query, CancellationToken cancel)
    {
        string path = OpenSearchClient.Path(index, "_count");
        HttpReply reply = query is null
            ? await client.SendAsync(HttpMethod.GET, path, cancel)
            : await client.SendAsync(HttpMethod.POST, path, new JsonObject { ["query"] = query }, cancel);
        if (reply.IsNoSuchIndex)
            return 0;

        using JsonDocument json = reply.ParseSearch();
        return json.RootElement.GetProperty("count").GetInt64();
    }

    /// <summary>
    /// Returns how many distinct shards these routing values select, or null if the index does not exist.
    /// </summary>
    public async Task<int?> CountShardsAsync(IEnumerable<string> routings, CancellationToken cancel)
    {
        string path = $"{OpenSearchClient.Path(index, "_count")}?routing={string.Join(',', routings)}";
        var nothing = new JsonObject { ["query"] = new JsonObject { ["match_none"] = new JsonObject() } };
        HttpReply reply = await client.SendAsync(HttpMethod.POST, path, nothing, cancel);
        if (reply.IsNoSuchIndex)
            return null;

        using JsonDocument json = reply.ParseSearch();
        return json.RootElement.GetProperty("_shards").GetProperty("total").GetInt32();
    }

    /// <summary>Gets documents by id. Unlike a search, this sees every acknowledged write without a refresh.</summary>
    public async Task GetAsync(
        IEnumerable<Key> keys,
        FetchOptions fetch,
        Action<StoredDocument> visit,
        CancellationToken cancel
    )
    {
        if (Ids(keys) is { Count: > 0 } ids)
            await MultiGetAsync(new() { ["ids"] = ids }, ids.Count, fetch.Parameter, null, visit, cancel);
    }

    /// <summary>Gets each document from the index that is given with it.</summary>
    public async Task GetAsync(
        IReadOnlyList<(string Index, DocumentAddress Address)> places,
        FetchOptions fetch,
        Action<StoredDocument> visit,
        CancellationToken cancel
    )
    {
        JsonArray lookups = [.. places.Select(LookupOf)];
        if (lookups.Count > 0)
            await MultiGetAsync(
                new() { ["docs"] = lookups },
                lookups.Count,
                $"{fetch.Parameter}&stored_fields=_routing",
                null,
                visit,
                cancel
            );

        static JsonObject LookupOf((string Index, DocumentAddress Address) place)
        {
            var lookup = new JsonObject { ["_index"] = place.Index, ["_id"] = place.Address.Key.Text };
            if (place.Address.Routing is { } routing)
                lookup["routing"] = routing;
            return lookup;
        }
    }

    /// <summary>Gets documents by id from every shard, with one get for each routing value.</summary>
    /// <returns>
    /// False if the reply came from a different index than the one for which the routing values were chosen.
    /// </returns>
    public async Task<bool> GetAsync(
        IEnumerable<Key> keys,
        ShardRoutingValues routes,
        FetchOptions fetch,
        Action<StoredDocument> visit,
        CancellationToken cancel
    )
    {
        // When _source is not requested, the server returns a document's routing only if it is asked for explicitly.
        string parameters = $"{fetch.Parameter}&stored_fields=_routing";
        foreach (Key[] chunk in keys.Chunk(Math.Max(1, LookupsPerRequest / routes.Values.Count)))
        {
            JsonArray lookups =
            [
                .. from key in chunk
                from routing in routes.Values
                select new JsonObject { ["_id"] = key.Text, ["routing"] = routing },
            ];
            var request = new JsonObject { ["docs"] = lookups };
            if (!await MultiGetAsync(request, lookups.Count, parameters, routes.Index, visit, cancel))
                return false;
        }

        return true;
    }

    /// <summary>
    /// Searches for documents by id, as of the last refresh. A search finds every copy of a document, whatever its
    /// routing value or backing index.
    /// </summary>
    public async Task FindVisibleAsync(
        IEnumerable<Key> keys,
        FetchOptions fetch,
        Action<StoredDocument> visit,
        CancellationToken cancel
    )
    {
        string path = $"{OpenSearchClient.Path(index, "_search")}?{fetch.Parameter}";
        foreach (Key[] chunk in keys.Chunk(IdsPerSearch))
        {
            var search = new JsonObject
            {
                ["size"] = chunk.Length * 10,
                ["version"] = true,
                ["seq_no_primary_term"] = true,
                ["track_total_hits"] = true,
                ["query"] = IdsQuery(chunk),
            };
            HttpReply reply = await client.SendAsync(HttpMethod.POST, path, search, cancel);
            if (reply.IsNoSuchIndex)
                return;

            using JsonDocument json = reply.ParseSearch();
            JsonElement[] hits = HitsOf(json);
            if (hits.Length < TotalOf(json))
                throw CutShort();
            foreach (JsonElement hit in hits)
                visit(StoredDocument.From(hit));
        }
    }

    /// <summary>Lists the ids of the matching documents, page by page. A null query lists all.</summary>
    public async IAsyncEnumerable<IReadOnlyList<Key>> ScrollAsync(
        JsonNode? query,
        [EnumeratorCancellation] CancellationToken cancel
    )
    {
        HttpReply reply = await OpenScrollAsync(query, cancel);
        if (reply.IsNoSuchIndex)
            yield break;

        string? scroll = null;
        long? left = null;
        try
        {
            while (true)
            {
                using JsonDocument json = reply.ParseSearch();
                scroll = json.RootElement.TryGetProperty("_scroll_id", out JsonElement id) ? id.GetString() : scroll;
                left ??= TotalOf(json);
                List<Key> keys = [.. HitsOf(json).Select(hit => StoredDocument.From(hit).Key)];

                // Each scroll request advances the cursor, so a retry after a lost reply skips a page. The count of
                // remaining hits detects that.
                if (keys.Count == 0 && left > 0)
                    throw CutShort();
                if (keys.Count > 0)
                    yield return keys;

                left -= keys.Count;
                if (left <= 0)
                    yield break;
                reply = await ContinueScrollAsync(scroll, cancel);
            }
        }
        finally
        {
            await ReleaseAsync(scroll);
        }
    }

    private static JsonArray Ids(IEnumerable<Key> keys) => [.. keys.Select(key => JsonValue.Create(key.Text))];

    private static JsonElement[] HitsOf(JsonDocument json) =>
        json.RootElement.GetProperty("hits").TryGetProperty("hits", out JsonElement hits)
            ? [.. hits.EnumerateArray()]
            : [];

    private static long TotalOf(JsonDocument json) =>
        json.RootElement.GetProperty("hits").GetProperty("total").GetProperty("value").GetInt64();

    private SyncException CutShort() => new(Fault.Transient, $"{client.Name}: the listing of {index} was cut short.");

    /// <returns>
    /// False if <paramref name="expected"/> names an index and a document came from a different index.
    /// </returns>
    private async Task<bool> MultiGetAsync(
        JsonObject request,
        int count,
        string parameters,
        string? expected,
        Action<StoredDocument> visit,
        CancellationToken cancel
    )
    {
        string path = $"{OpenSearchClient.Path(index, "_mget")}?{parameters}";
        using JsonDocument json = (await client.SendAsync(HttpMethod.POST, path, request, cancel)).Parse();
        if (!json.RootElement.TryGetProperty("docs", out JsonElement documents) || documents.GetArrayLength() != count)
            throw new SyncException(Fault.Transient, $"{client.Name}: the reply does not account for every document.");

        foreach (JsonElement document in documents.EnumerateArray())
        {
            if (document.TryGetProperty("error"u8, out JsonElement error))
                RequireNoSuchIndex(ServerError.From(error));
            else if (expected is not null && !document.GetProperty("_index"u8).ValueEquals(expected))
                return false;
            else if (document.GetProperty("found"u8).GetBoolean())
                visit(StoredDocument.From(document));
        }

        return true;
    }

    private void RequireNoSuchIndex(ServerError error)
    {
        Fault fault = error.Type == "security_exception" ? Fault.Denied : Fault.Transient;
        if (error.Type != "index_not_found_exception")
            throw new SyncException(fault, $"{client.Name}: {error.Summary}.");
    }

    private async Task<HttpReply> OpenScrollAsync(JsonNode? query, CancellationToken cancel)
    {
        string path = $"{OpenSearchClient.Path(index, "_search")}?scroll=5m&{Hits}";
        var search = new JsonObject
        {
            ["size"] = IdsPerPage,
            ["_source"] = false,
            ["sort"] = new JsonArray("_doc"),
            ["query"] = query ?? new JsonObject { ["match_all"] = new JsonObject() },
        };
        HttpReply reply = await client.SendAsync(HttpMethod.POST, path, search, cancel);
        if (reply.Status != 400 || !reply.Error.Reason.Contains("Batch size", StringComparison.Ordinal))
            return reply;

        // The index's max_result_window is below our page size, so use tiny pages.
        search["size"] = 5;
        return await client.SendAsync(HttpMethod.POST, path, search, cancel);
    }

    private async Task<HttpReply> ContinueScrollAsync(string? scroll, CancellationToken cancel)
    {
        var next = new JsonObject { ["scroll"] = "5m", ["scroll_id"] = scroll };
        HttpReply reply = await client.SendAsync(HttpMethod.POST, $"_search/scroll?{Hits}", next, cancel);
        return reply.Status == 404 ? throw CutShort() : reply;
    }

    /// <summary>Clears a scroll on the server. Errors are ignored, because the scroll expires by itself.</summary>
    private async Task ReleaseAsync(string? scroll)
    {
        using var timeout = new CancellationTokenSource(TimeSpan.FromSeconds(2));
        try
        {
            var body = new JsonObject { ["scroll_id"] = scroll };
            if (scroll is not null)
                await client.SendAsync(HttpMethod.DELETE, "_search/scroll", body, timeout.Token);
        }
        catch (Exception error) when (error is SyncException or OperationCanceledException) { }
    }
}
