namespace SyncEngine.Tests.Backfills;

public sealed class RebuildTests
{
    [Theory]
    [InlineData("poll")]
    [InlineData("log")]
    public async Task A_rebuild_under_live_writes_never_shows_a_partial_index_and_misses_nothing(string capture)
    {
        using var shop = new Shop("postgres", "opensearch", orders: 200);
        if (capture == "log")
            shop.UseLog();
        (shop.Box.Settings["BatchSize"], shop.Box.Settings["Parallelism"]) = (20, 1);
        shop.Box.Edit(Shop.TargetJson, json =>
            json["settings"] = JsonNode.Parse("""{ "index": { "number_of_replicas": 1, "refresh_interval": "2s" } }""")
        );
        await shop.Box.Run();
        string name = shop.Index.Name;
        JsonNode Settings() =>
            shop.Index.Send("GET", $"{name}-000002/_settings")[$"{name}-000002"]["settings"]["index"];

        Gate gate = new TcpProxy(shop.Box, "target").HoldAt("-000002/_bulk", 5);
        Task<Outcome> rebuild = shop.Box.Backfill(0, "--rebuild");
        await gate.Reached;
        Assert.Equal("-1 0", $"{Settings()["refresh_interval"]} {Settings()["number_of_replicas"]}");
        await shop.Box.Backfill(4, "--rebuild");

        // One change that a run brings to the live index, one that only a request does, and some that no run sees.
        shop.Change(
            "update orders set status = 'synced', updated_at = @now where order_id = 1; update orders set status = 'unstamped' where order_id = 2"
        );
        await shop.Box.Run();
        await shop.Box.Run(0, "--keys", "2");
        Assert.Equal(("synced", $"{name}-000001"), ((string)shop.Index.Document(1)["status"], shop.Index.Concrete));
        shop.Change(
            "update orders set status = 'later', updated_at = @now where order_id = 3; delete from lines where order_id = 4; delete from orders where order_id = 4"
        );
        gate.Open();

        HashSet<int> counts = [];
        while (!rebuild.IsCompleted)
            counts.Add(shop.Index.Count);
        await rebuild;
        Assert.Subset(new HashSet<int> { 199, 200 }, counts);
        Assert.Equal("2s 1", $"{Settings()["refresh_interval"]} {Settings()["number_of_replicas"]}");
        Assert.Equal([$"{name}-000002"], shop.Index.Send("GET", $"{name}*").AsObject().Select(index => index.Key));
        await shop.Box.Verify();
        Assert.Equal((0, 0, 0), (await shop.Box.Run()).Counts);
        Assert.Equal(0, shop.Source.Count("data_sync_queue"));
    }

    [Fact]
    public async Task A_rebuild_that_would_lose_a_document_leaves_the_live_index_untouched()
    {
        using var shop = new Shop("postgres", "opensearch");
        shop.Change("update lines set quantity = 300 where line_id = 31");
        await shop.Box.Run();
        shop.Box.Edit(Shop.TargetJson, json =>
            json["mappings"]["properties"]["lines"]["properties"]["quantity"]["type"] = "byte"
        );

        Assert.Contains("the live one was kept", (await shop.Box.Backfill(1, "--rebuild")).Error);
        Assert.Equal(
            [$"{shop.Index.Name}-000001"],
            shop.Index.Send("GET", $"{shop.Index.Name}*").AsObject().Select(index => index.Key)
        );
        Assert.Equal(0, shop.Source.Count("data_sync_error"));
        shop.AssertInSync();
    }

    [Fact]
    public async Task A_rebuild_clears_the_errors_that_it_fixes_and_keeps_the_others()
    {
        using var shop = new Shop("postgres", "opensearch");
        shop.Change(
            $"update lines set quantity = {Shop.Poison} where line_id = 11; update orders set note = 'word' where order_id = 2"
        );
        shop.Box.Edit(Shop.TargetJson, json =>
            json["mappings"]["properties"]["note"] = JsonNode.Parse("""{ "type": "long" }""")
        );
        await shop.Box.Run(3);
        shop.Box.Edit(Shop.TargetJson, json => json["mappings"]["properties"].AsObject().Remove("note"));

        Assert.Equal((4, 0, 1), (await shop.Box.Backfill(3, "--rebuild")).Counts);
        Assert.Equal("""{"order_id": 1}""", shop.Source.Value("select entity_id from data_sync_error"));
    }

    [Fact]
    public async Task A_killed_rebuild_resumes_and_the_count_check_makes_good_what_its_index_lost()
    {
        using var shop = new Shop("postgres", "opensearch", orders: 200);
        (shop.Box.Settings["BatchSize"], shop.Box.Settings["Parallelism"]) = (20, 1);
        await shop.Box.Run();
        Gate gate = new TcpProxy(shop.Box, "target").HoldAt("-000002/_bulk", 6);
        Worker worker = shop.Box.Start(["backfill", "--rebuild"]);
        await gate.Reached;
        await TestRun.Eventually(
            () => shop.Source.Count("data_sync_state where state_value like '%\"done\":100%'") == 1,
            "the checkpoint is stored"
        );
        worker.Kill();
        await worker.Ended();
        Assert.Equal(200, shop.Index.Count);

        shop.Index.Send("DELETE", $"{shop.Index.Name}-000002/_doc/7");
        Assert.Equal(100, (await shop.Box.Backfill(0, "--rebuild")).Counts.Written);
        shop.AssertInSync();
    }

    [Theory]
    [InlineData("")]
    [InlineData("-theirs")]
    public async Task An_index_or_alias_that_already_exists_is_used_and_can_be_rebuilt(string suffix)
    {
        using var shop = new Shop("postgres", "opensearch");
        string name = shop.Index.Name;
        shop.Index.Send("PUT", name + suffix, suffix == "" ? "{}" : $$"""{ "aliases": { "{{name}}": {} } }""");
        await shop.Box.Run();
        Assert.Equal((name + suffix, 5), (shop.Index.Concrete, shop.Index.Count));

        await shop.Box.Backfill(0, "--rebuild");
        Assert.Equal(($"{name}-000001", 5), (shop.Index.Concrete, shop.Index.Count));
        Assert.Equal(suffix != "", shop.Index.Send("GET", $"{name}*").AsObject().ContainsKey(name + suffix));
    }
}
