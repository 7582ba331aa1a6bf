namespace SyncEngine.Tests.Scans;

/// <summary>Changes arrive while a scan is under way, behind it and ahead of it.</summary>
public sealed class ChangesDuringScanTests
{
    [Theory]
    [InlineData("postgres", false, "checkpoint/full", "run")]
    [InlineData("opensearch", true, "checkpoint/full", "backfill")]
    [InlineData("postgres", true, "scan/refresh", "run")]
    [InlineData("opensearch", false, "scan/refresh", "run")]
    [InlineData("postgres", false, "checkpoint/range", "backfill", "--from-key", "1")]
    public async Task A_change_does_not_wait_for_a_scan(string target, bool log, string scan, params string[] command)
    {
        using var shop = new Shop("postgres", target, SlowScan.Orders);
        if (log)
            shop.UseLog();
        if (scan == "scan/refresh")
        {
            await shop.Box.Run();
            shop.Convert();
        }

        shop.SlowDown();
        Worker worker = shop.Box.Start(command);
        await shop.Reaches(scan, 4);
        await ChangeAndAwait(shop);
        Assert.InRange(shop.Done(scan), 4, SlowScan.Orders / 2);
        await worker.Stop();
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task One_shard_follows_the_changes_of_all(bool log)
    {
        using var shop = new Shop(orders: SlowScan.Orders);
        if (log)
            shop.UseLog();
        shop.SlowDown();
        Worker[] shards =
        [
            shop.Box.Start(["backfill", "--shard", "0/3"]),
            shop.Box.Start(["backfill", "--shard", "1/3"]),
        ];
        await shop.Reaches("checkpoint/shard 0/3", 4);
        await shop.Reaches("checkpoint/shard 1/3", 4);

        await ChangeAndAwait(shop);
        int done = shop.Done("checkpoint/shard 1/3");
        await shop.Reaches("checkpoint/shard 1/3", done + 1);
        await Task.WhenAll(shards.Select(shard => shard.Stop()));

        shop.SpeedUp();
        foreach (string shard in new[] { "0/3", "1/3", "2/3" })
            (await shop.Box.Backfill(0, "--shard", shard)).WarnsOfNothing();
        shop.AssertInSync();
        Assert.Equal("ok", (string)(await shop.Box.Status())["state"]);
    }

    [Fact]
    public async Task A_batch_that_was_read_before_a_change_is_not_written_after_it()
    {
        using var shop = new Shop();
        await shop.Box.Run();
        var toSource = new TcpProxy(shop.Box, "source");
        Gate gate = new TcpProxy(shop.Box, "target").HoldAt("pg_advisory_xact_lock_shared");
        Task<Outcome> backfill = shop.Box.Backfill();
        await gate.Reached;

        shop.Change("update orders set status = 'paid', updated_at = @now where order_id = 1");
        var looked = new TaskCompletionSource();
        toSource.At("data_sync_queue", 1, () => Task.FromResult(looked.TrySetResult() ? Wire.Pass : default));
        await looked.Task.WaitAsync(TimeSpan.FromSeconds(60));

        // Time in which the change would be written, if it did not have to wait for its turn.
        await Task.Delay(500);
        gate.Open();
        await backfill;
        shop.AssertInSync();
    }

    [Fact]
    public async Task A_stream_goes_on_during_a_refresh_and_pauses_it_for_another_process()
    {
        using Shop shop = new Shop(orders: SlowScan.Orders).UseLog();
        await shop.Box.Run();
        shop.SlowDown();
        Served served = await Served.Start(shop.Box);
        shop.Convert();
        await shop.Reaches("scan/refresh", 4);
        await ChangeAndAwait(shop);
        Assert.Equal("stale", (string)served.Get("/sync/v1/domains/orders").Expect(200).Json["state"]);

        served.Post("/sync/v1/domains/orders/backfill", """{ "fromKey": 1100, "toKey": 1100 }""").Expect(202);
        await TestRun.Eventually(() => shop.InTarget()[1100].Contains("converted"), "the backfill has had its turn");

        shop.SpeedUp();
        await TestRun.Eventually(
            () => (string)served.Get("/sync/v1/domains/orders").Json["state"] == "ok",
            "the refresh ends"
        );
        shop.AssertInSync();
    }

    private static async Task ChangeAndAwait(Shop shop)
    {
        shop.Change(
            "update orders set status = 'paid', updated_at = @now where order_id in (1, 1190, 1191, 1192, 1193)"
        );
        shop.Delete(2);
        await TestRun.Eventually(
            () =>
                shop.InTarget() is var held
                && held.Values.Count(order => order.Contains("paid")) == 5
                && !held.ContainsKey(2),
            "the changes arrive"
        );
    }
}
