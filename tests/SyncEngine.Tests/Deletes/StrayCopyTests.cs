using System.Collections.Concurrent;
using SyncEngine.Targets;

namespace SyncEngine.Tests.Deletes;

/// <summary>An id is unique only within a shard, so routing can leave a copy of a document on each.</summary>
public sealed class StrayCopyTests
{
    [Fact]
    public async Task The_copies_that_are_left_when_routing_is_removed_are_found_and_deleted()
    {
        using Shop shop = OnFourShards();
        shop.Box.Edit(Shop.TargetJson, json => json["routing"] = "status");
        await shop.Box.Run();
        shop.Box.Edit(Shop.TargetJson, json => json.AsObject().Remove("routing"));
        await shop.Box.Backfill();

        // The backfill may have deleted them itself.
        await shop.Box.Verify(shop.TargetCount > 15 ? 3 : 0);
        await shop.Box.Verify(0, "--repair");
        Assert.Equal(15, shop.TargetCount);
        shop.AssertInSync();
    }

    [Theory]
    [InlineData(1)]
    [InlineData(77)]
    public async Task A_document_on_a_shard_where_its_id_does_not_lead_is_found_and_deleted(int id)
    {
        using Shop shop = OnFourShards();
        await shop.Box.Run();
        SearchIndex index = shop.Index;
        int elsewhere = Enumerable.Range(100, 100).First(routing => ShardOf(routing) != ShardOf(id));
        index.Send("PUT", $"{index.Name}/_doc/{id}?routing={elsewhere}", index.Document(1).ToJsonString());
        Assert.Equal(16, shop.TargetCount);

        await shop.Box.Verify(3);
        await shop.Box.Verify(0, "--repair");
        Assert.Equal(15, shop.TargetCount);
        shop.AssertInSync();

        int ShardOf(int routing) =>
            (int)index.Send("GET", $"{index.Name}/_search_shards?routing={routing}")["shards"][0][0]["shard"];
    }

    [Theory]
    [InlineData("""{ "number_of_shards": 1 }""", 0)]
    [InlineData("""{ "number_of_shards": 7 }""", 1)]
    [InlineData("""{ "number_of_shards": 6, "number_of_routing_shards": 6 }""", null)]
    public async Task Routed_documents_move_and_go_with_no_search(string settings, int? counts)
    {
        using Shop shop = Routed(settings);
        var proxy = new HttpProxy(shop.Box, "target");
        await shop.Box.Run();
        shop.Change("update orders set status = 'moved ' || order_id, updated_at = @now");
        shop.Delete(1);

        ConcurrentQueue<string> asked = BoundIndex.Record(proxy);
        Assert.Equal((39, 1, 0), (await shop.Box.Run()).Counts);
        Assert.DoesNotContain("_search", asked);
        if (counts is not null)
            Assert.Equal(counts, asked.Count(route => route == "_count?routing"));
        Assert.Equal(39, shop.TargetCount);
        await shop.Box.Verify();
    }

    [Fact]
    public async Task Where_only_a_search_finds_copies_one_that_lags_deletes_no_live_document()
    {
        using Shop shop = Routed(
            """{ "number_of_shards": 3, "routing_partition_size": 2, "refresh_interval": "-1" }"""
        );
        shop.Box.Edit(Shop.TargetJson, json => json["mappings"]["_routing"] = new JsonObject { ["required"] = true });
        var proxy = new HttpProxy(shop.Box, "target");
        await shop.Box.Run();

        const string Refreshed = """{"_shards":{"total":3,"successful":3,"failed":0}}""";
        proxy.Intercept = (request, _) =>
            Task.FromResult<(int, string)?>(
                request.Path.Value.EndsWith("/_refresh", StringComparison.Ordinal) ? (200, Refreshed) : null
            );
        shop.Change("update orders set status = 'moved ' || order_id, updated_at = @now");
        await shop.Box.Run();

        Assert.Equal(40, shop.TargetCount);
        shop.AssertInSync();
    }

    [Fact]
    public async Task A_copy_with_a_higher_version_gives_way_to_a_later_read()
    {
        using Shop shop = Routed("""{ "number_of_shards": 4 }""");
        await shop.Box.Run();
        foreach (int routing in Enumerable.Range(0, 12))
            shop.Index.Send(
                "PUT",
                $"{shop.Index.Name}/_doc/1?routing={routing}&version=900000000000000000&version_type=external",
                "{}"
            );

        shop.Change("update orders set note = 'edited', updated_at = @now where order_id = 1");
        await shop.Box.Run();
        Assert.Equal(40, shop.TargetCount);
        shop.AssertInSync();
    }

    [Fact]
    public async Task The_routing_of_an_alias_is_no_difference()
    {
        using Shop shop = OnFourShards();
        shop.Index.Send(
            "PUT",
            $"{shop.Index.Name}-shared",
            $$"""{ "settings": { "number_of_shards": 4 }, "aliases": { "{{shop.Index.Name}}": { "routing": "7" } } }"""
        );
        await shop.Box.Run();
        shop.Delete(1);

        Assert.Equal(1, (await shop.Box.Run()).Counts.Deleted);
        await shop.Box.Verify();
        shop.AssertInSync();
    }

    [Fact]
    public async Task A_document_that_an_alias_filters_out_is_no_copy()
    {
        using Shop shop = Routed("""{ "number_of_shards": 4 }""");
        string shared = $"{shop.Index.Name}-shared";
        shop.Index.Send(
            "PUT",
            shared,
            $$"""
            { "settings": { "number_of_shards": 4 },
              "aliases": { "{{shop.Index.Name}}": { "filter": { "exists": { "field": "order_id" } } } } }
            """
        );
        shop.Index.Send("PUT", $"{shared}/_doc/77?routing=other", """{ "tenant": "other" }""");
        await shop.Box.Run();

        shop.Delete(77);
        await shop.Box.Run();
        Assert.True((bool)shop.Index.Send("GET", $"{shared}/_doc/77?routing=other")["found"]);
    }

    [Fact]
    public async Task An_unrouted_index_is_asked_once_whether_it_has_routed_documents()
    {
        using Shop shop = OnFourShards();
        var proxy = new HttpProxy(shop.Box, "target");
        await shop.Box.Run();
        await using BoundIndex index = await BoundIndex.Of(shop);
        EntityBatch batch = await index.Read(1, 2);

        ConcurrentQueue<string> asked = BoundIndex.Record(proxy);
        for (int i = 0; i < 3; i++)
            await index.Target.WriteAsync(batch, () => Task.CompletedTask, BoundIndex.Cancel);
        Assert.Equal(["_refresh", "_count", "_bulk", "_bulk", "_bulk"], asked);
    }

    private static Shop Routed(string settings)
    {
        var shop = new Shop("postgres", "opensearch", orders: 40);
        shop.Source.Execute("update orders set status = 's' || order_id");
        shop.Box.Edit(Shop.TargetJson, json =>
            (json["routing"], json["settings"]) = ("status", JsonNode.Parse(settings))
        );
        return shop;
    }

    private static Shop OnFourShards()
    {
        var shop = new Shop("postgres", "opensearch", orders: 15);
        shop.Box.Edit(Shop.TargetJson, json => json["settings"]["number_of_shards"] = 4);
        return shop;
    }
}
