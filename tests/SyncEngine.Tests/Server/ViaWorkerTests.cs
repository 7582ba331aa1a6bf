namespace SyncEngine.Tests.Server;

public sealed class ViaWorkerTests
{
    private const string Via = "--via-worker";

    [Fact]
    public async Task Each_command_is_done_by_the_worker_that_streams_and_gives_its_own_result()
    {
        using Shop shop = new Shop().UseLog();
        Served worker = await Served.Start(shop.Box);
        await TestRun.Eventually(() => (string)worker.Domain()["state"] == "ok", "the stream has loaded");
        Assert.Contains(Via, (await shop.Box.Backfill(4)).Error);

        Assert.Equal((2, 0, 0), (await shop.Box.Backfill(0, Via, "--from-key", "4")).Counts);
        Assert.Equal((1, 0, 0), (await shop.Box.Run(0, Via, "--keys", "2")).Counts);
        await shop.Box.Run(2, Via, "--keys", "two");

        shop.Target.Execute("insert into t_orders values (9, 'extra', null)");
        Outcome verified = await shop.Box.Verify(3, Via);
        Assert.Equal((0, 0, 1), verified.Differences);
        Assert.Equal("""{"order_id": 9}""", (string)verified.Json["samples"][0]["key"]);
        Assert.Equal(1, (int)(await shop.Box.Verify(0, Via, "--repair")).Json["repaired"]);

        shop.Change($"update lines set quantity = {Shop.Poison} where line_id = 11");
        await TestRun.Eventually(() => (int)worker.Domain()["openErrors"] == 1, "the order fails");
        (await shop.Box.Cli("errors", "retry", Via)).Expect(3);
        shop.Target.Execute("alter table t_lines drop constraint t_lines_quantity_check");
        (await shop.Box.Cli("errors", "retry", Via)).Expect(0);
        shop.AssertInSync();
    }

    [Fact]
    public async Task With_no_worker_the_command_fails_and_the_job_waits_for_one()
    {
        using var shop = new Shop("sqlite", "sqlite");
        shop.Box.Settings["Timeout"] = "1s";

        Assert.Equal("SE4020", (string)(await shop.Box.Run(1, Via)).Json["errorCode"]);

        shop.Box.Settings.Remove("Timeout");
        await Served.Start(shop.Box);
        await TestRun.Eventually(() => shop.TargetCount == 5, "the worker does the stored job");
    }

    [Fact]
    public async Task The_command_does_not_wait_for_ever_for_a_worker_that_has_died()
    {
        using var shop = new Shop(orders: 400);
        Served worker = await Served.Start(shop.Box);
        Func<string> job = worker.Job("backfill", """{ "maxRate": 5 }""");
        await TestRun.Eventually(() => job() == "running", "the worker begins the job");
        worker.Process.Kill();

        shop.Box.Settings["Timeout"] = "1s";
        Assert.Equal("SE4020", (string)(await shop.Box.Run(1, Via)).Json["errorCode"]);
    }

    [Fact]
    public async Task The_result_says_if_the_worker_has_other_files_or_connections()
    {
        using var shop = new Shop();
        await Served.Start(shop.Box);
        shop.Box.Connection("target")["Schema"] = "two";
        (await shop.Box.Run(0, Via)).Warns("SE4022");

        shop.Box.Connection("target").AsObject().Remove("Schema");
        shop.Box.Edit(Shop.SourceJson, json => json["tables"][0]["where"] = "no_such_column < 5");
        Assert.Equal("SE4022", (string)(await shop.Box.Verify(2, Via)).Json["errorCode"]);
    }

    [Fact]
    public async Task No_job_is_stored_for_a_paused_domain_or_for_wrong_options()
    {
        using var shop = new Shop("sqlite", "sqlite");
        await shop.Box.Run(2, Via, "--dry-run");
        await shop.Box.Backfill(2, Via, "--keep-old");
        await shop.Box.Verify(2, Via, "--max-rate", "0");
        (await shop.Box.Cli("pause")).Expect(0);

        Assert.Equal("SE4006", (string)(await shop.Box.Run(4, Via)).Json["errorCode"]);
        Assert.Empty((await shop.Box.Status())["jobs"].AsArray());
    }
}
