using System.Text;
using Microsoft.AspNetCore.Http;

namespace SyncEngine.Tests.Deletes;

/// <summary>A search that lags, skips a page or lacks a shard does not say what an index holds.</summary>
public sealed class PartialSearchTests
{
    [Fact]
    public async Task A_document_whose_routing_changes_stays_while_searches_lag_behind_a_refresh()
    {
        using Shop shop = Routed(new Shop("postgres", "opensearch", orders: 200));
        shop.Box.Edit(Shop.TargetJson, json => json["settings"]["refresh_interval"] = "-1");
        var proxy = new HttpProxy(shop.Box, "target");
        await shop.Box.Run();
        Assert.Equal(200, shop.TargetCount);

        // Under segment replication a refresh succeeds, and a replica goes on showing what it had.
        proxy.Intercept = (request, _) =>
        {
            request.QueryString = QueryString.Create(request.Query.Where(parameter => parameter.Key != "refresh"));
            return Reply(Asks(request, "_refresh"), 200, """{"_shards":{"total":2,"successful":2,"failed":0}}""");
        };
        shop.Change("update orders set status = 'moved ' || order_id, updated_at = @now");
        await shop.Box.Run();

        Assert.Equal(200, shop.TargetCount);
        shop.AssertInSync();
    }

    [Fact]
    public async Task An_unassigned_shard_fails_the_run_and_the_next_one_deletes_what_lay_there()
    {
        // The setting that keeps the shard unassigned holds for a whole cluster.
        using var node = new OpenSearchNode();
        node.Start();
        using Shop shop = Routed(new Shop("postgres", "opensearch", orders: 20, openSearch: node.Url));
        var proxy = new HttpProxy(shop.Box, "target");
        await shop.Box.Run();
        for (int order = 1; order <= 6; order++)
            shop.Delete(order);

        AllowRecoveries(shop.Index, 0);
        shop.Index.Send(
            "POST",
            "_cluster/reroute",
            $$"""{ "commands": [{ "cancel": { "index": "{{shop.Index.Concrete}}", "shard": 1, "node": "local", "allow_primary": true } }] }"""
        );
        JsonNode shards = shop.Index.Send("GET", $"{shop.Index.Name}/_search")["_shards"];
        Assert.Equal((2, 1, 0), ((int)shards["total"], (int)shards["successful"], (int)shards["failed"]));

        // A refresh or a write waits a minute for that shard. This is how the refresh then ends.
        proxy.Intercept = (request, _) =>
            Reply(Asks(request, "_refresh"), 200, """{"_shards":{"total":2,"successful":1,"failed":0}}""");
        (shop.Box.Settings["RetryFor"], shop.Box.Settings["Timeout"]) = ("1s", "5s");
        (Outcome run, Outcome verify) = (await shop.Box.Cli("run"), await shop.Box.Cli("verify"));

        proxy.Intercept = (_, _) => Task.FromResult<(int, string)?>(null);
        AllowRecoveries(shop.Index, 4);
        Assert.Equal("green", (string)shop.Index.Send("GET", "_cluster/health?wait_for_status=green")["status"]);
        shop.Box.Settings["Timeout"] = "1m";
        await shop.Box.Run();
        shop.AssertInSync();
        run.Expect(1);
        verify.Expect(1);
    }

    [Theory]
    [InlineData("backfill")]
    [InlineData("verify", "--repair")]
    public async Task A_page_whose_reply_is_lost_is_not_skipped_by_asking_another_node(params string[] command)
    {
        using var shop = new Shop("postgres", "opensearch", orders: 120);
        shop.Box.Edit(Shop.TargetJson, json => json["settings"]["max_result_window"] = 50);
        (JsonArray urls, int laterPages) = ([], 0);
        for (int node = 0; node < 2; node++)
        {
            shop.Box.Connection("target")["Url"] = shop.Index.Url;
            var proxy = new HttpProxy(shop.Box, "target");
            urls.Add((string)shop.Box.Connection("target")["Url"]);
            proxy.Intercept = async (request, body) =>
            {
                (int Status, string Body) reply = await proxy.Forward(request, body);
                if (
                    IsLaterPage(request, body)
                    && reply.Body.Contains("\"_id\"")
                    && Interlocked.Increment(ref laterPages) == 1
                )
                    request.HttpContext.Abort();
                return reply;
            };
        }

        shop.Box.Connection("target")["Url"] = urls;
        await shop.Box.Run();
        shop.Change("delete from lines where order_id <= 110; delete from orders where order_id <= 110");
        laterPages = 0;

        (await shop.Box.Cli(command)).Expect(0);
        Assert.True(laterPages > 0, "No reply was lost.");
        Assert.Equal(10, shop.TargetCount);
    }

    [Theory]
    [InlineData("_refresh", "_search")]
    [InlineData("_refresh")]
    [InlineData("_search")]
    public async Task A_bare_404_is_an_error_and_not_an_empty_index(params string[] routes)
    {
        using var shop = new Shop("postgres", "opensearch");
        var proxy = new HttpProxy(shop.Box, "target");
        await shop.Box.Run();
        shop.Delete(1);

        shop.Box.Settings["RetryFor"] = "1s";
        proxy.Intercept = (request, _) => Reply(routes.Any(route => Asks(request, route)), 404, "");
        await shop.Box.Verify(1);
        await shop.Box.Backfill(1);
    }

    [Fact]
    public async Task A_bare_404_does_not_pass_for_the_delete_of_a_routed_document()
    {
        using Shop shop = Routed(new Shop("postgres", "opensearch"));
        var proxy = new HttpProxy(shop.Box, "target");
        await shop.Box.Run();
        shop.Delete(1);

        shop.Box.Settings["RetryFor"] = "1s";
        proxy.Intercept = (request, _) => Reply(Asks(request, "_search") || Asks(request, "_mget"), 404, "");
        await shop.Box.Cli("run");
        proxy.Intercept = (_, _) => Task.FromResult<(int, string)?>(null);

        await shop.Box.Run();
        shop.AssertInSync();
    }

    /// <summary>Spreads the orders over two shards by their status.</summary>
    private static Shop Routed(Shop shop)
    {
        shop.Source.Execute("update orders set status = 's' || order_id");
        shop.Box.Edit(Shop.TargetJson, json => (json["routing"], json["settings"]["number_of_shards"]) = ("status", 2));
        return shop;
    }

    private static void AllowRecoveries(SearchIndex index, int count) =>
        index.Send(
            "PUT",
            "_cluster/settings",
            $$"""{ "persistent": { "cluster.routing.allocation.node_initial_primaries_recoveries": {{count}} } }"""
        );

    private static bool Asks(HttpRequest request, string route) => request.Path.Value.Split('/').Contains(route);

    private static bool IsLaterPage(HttpRequest request, byte[] body) =>
        Asks(request, "scroll") || Encoding.UTF8.GetString(body).Contains("search_after");

    private static Task<(int, string)?> Reply(bool when, int status, string body) =>
        Task.FromResult<(int, string)?>(when ? (status, body) : null);
}
