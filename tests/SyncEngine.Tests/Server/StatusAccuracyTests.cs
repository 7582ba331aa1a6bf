namespace SyncEngine.Tests.Server;

public sealed class StatusAccuracyTests
{
    [Fact]
    public async Task A_domain_whose_runs_fail_is_failing_while_the_next_is_under_way_and_whatever_else_completes()
    {
        using var shop = new Shop();
        await shop.Box.Run();
        var target = new TcpProxy(shop.Box, "target");
        shop.Box.Settings["RetryFor"] = "1s";
        (Served first, Served second) = (await Served.Start(shop.Box), await Served.Start(shop.Box));
        target.OnSend = piece => Task.FromResult(piece.Contains("paid") ? Wire.DropRequest : Wire.Pass);
        shop.Change("update orders set status = 'paid', updated_at = @now where order_id = 1");
        await first.Finish("run", "failed");
        await first.Finish("keys", body: """{ "ids": [2] }""");
        await AssertAllSay("failing", shop.Box, first, second);

        Gate gate = target.HoldAt("PGCOPY");
        Func<string> next = first.Job("run");
        await gate.Reached;
        Assert.Equal("Running", (string)second.Domain()["lastRun"]["status"]);
        await AssertAllSay("failing", shop.Box, first, second);

        gate.Open();
        await TestRun.Eventually(() => next() == "completed", "the run completes");
        await AssertAllSay("ok", shop.Box, first, second);

        shop.Target.Execute("delete from t_lines where order_id < 4; delete from t_orders where order_id < 4");
        await first.Finish("verify");
        await AssertAllSay("drifted", shop.Box, first, second);
        Assert.Equal(
            (3, 3, 3),
            (
                second.Metric("differences"),
                (int)second.Domain()["lastVerify"]["missing"],
                (int)(await shop.Box.Status())["lastVerify"]["missing"]
            )
        );
    }

    [Fact]
    public async Task A_failed_verification_stands_through_good_runs_until_every_entity_has_been_met()
    {
        using var shop = new Shop();
        await shop.Box.Run();
        var target = new TcpProxy(shop.Box, "target") { OnSend = _ => Task.FromResult(Wire.DropRequest) };
        await shop.Box.Verify(1);
        target.OnSend = _ => Task.FromResult(Wire.Pass);
        await shop.Box.Run();
        await shop.Box.Verify(2, "--max-rate", "0");
        JsonNode status = await shop.Box.Status();
        Assert.Equal(
            ("failing", "verify"),
            ((string)status["state"], (string)status["failures"].AsArray().Single()["work"])
        );
        await shop.Box.Verify();
        Assert.Equal("ok", (string)(await shop.Box.Status())["state"]);
    }

    [Fact]
    public async Task No_series_vanishes_and_lag_grows_while_the_source_is_down_or_a_domain_never_ran()
    {
        using var box = new Sandbox();
        ManyDomains.Create(box, ["loaded", "never", "unfit"]).Target.Execute("drop table unfit");
        await box.Run(0, "loaded");
        var source = new TcpProxy(box, "source");
        Served worker = await Served.Start(box);
        await worker.Finish("run", "failed", domain: "unfit");
        Assert.Equal("misconfigured", (string)(await box.Cli("status", "unfit", "--json")).Json["state"]);
        Assert.Equal("misconfigured", (string)worker.Domain("unfit")["state"]);
        string[] before = Series(worker);

        source.OnSend = _ => Task.FromResult(Wire.DropRequest);
        await TestRun.Eventually(
            () => (string)worker.Domain("loaded")["state"] == "unreachable",
            "the outage is noticed"
        );
        Assert.Equal(before, Series(worker));
        Assert.Equal(before, Series(await Served.Start(box)));
        Assert.NotNull(worker.Domain("loaded")["watermark"]);
        foreach (string domain in (string[])["loaded", "never"])
        {
            double lag = worker.Metric("lag_seconds", domain);
            await TestRun.Eventually(() => worker.Metric("lag_seconds", domain) > lag + 0.2, "lag grows");
            Assert.Equal(0, worker.Metric("healthy", domain));
        }

        string manual = File.ReadAllText(Shell.InRepository("docs/reference/status.md"));
        Assert.All(before.Select(series => series.Split('{')[0]).Distinct(), name =>
            Assert.Contains($"`{name}`", manual)
        );

        static string[] Series(Served served) =>
            [
                .. served
                    .Get("/metrics")
                    .Text.Split('\n')
                    .Where(line => line.StartsWith("syncengine_", StringComparison.Ordinal))
                    .Select(line => line.Split("} ")[0])
                    .Order(),
            ];
    }

    [Fact]
    public async Task A_domain_that_has_missed_its_schedule_is_lagging_and_a_worker_runs_it_at_once()
    {
        using var shop = new Shop();
        shop.Box.Edit(Shop.SourceJson, json => json["schedule"] = "0 4 1 1 *");
        await shop.Box.Run();
        Assert.Equal("ok", (string)(await shop.Box.Status())["state"]);
        Age(shop.Source, "2 years");
        Assert.Equal("lagging", (string)(await shop.Box.Status())["state"]);
        Served worker = await Served.Start(shop.Box);
        await TestRun.Eventually(() => (string)worker.Domain()["state"] == "ok", "the worker has caught up");
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_pause_stops_every_worker_and_command_and_loses_nothing(bool usesLog)
    {
        using var shop = new Shop();
        if (usesLog)
            shop.UseLog();
        else
            shop.Box.Edit(Shop.SourceJson, json => json["schedule"] = "* * * * * ?");
        Assert.True((bool)(await shop.Box.Cli("pause", "orders", "--json")).Expect(0).Json["changed"]);
        await shop.Box.Run(4);
        Assert.Equal(0, shop.TargetCount);
        Served worker = await Served.Start(shop.Box);
        (await shop.Box.Cli("resume", "orders")).Expect(0);
        await TestRun.Eventually(() => (string)worker.Domain()["state"] == "ok", "it loads");

        worker.Post("/sync/v1/domains/orders/pause").Expect(200);
        await TestRun.Eventually(
            () => shop.Source.Count("data_sync_control where status = 'Running'") == 0,
            "its work stops"
        );
        shop.Change("update orders set status = 'paid', updated_at = @now");
        Assert.Contains("paused", (await shop.Box.Backfill(4)).Error);
        worker.Post("/sync/v1/domains/orders/run").Expect(409);
        Func<string> keys = worker.Job("keys", """{ "ids": [1] }""");
        await Task.Delay(TimeSpan.FromSeconds(2));
        Assert.Equal((0, "waiting"), (shop.Target.Count("t_orders where status = 'paid'"), keys()));
        await AssertAllSay("paused", shop.Box, worker);

        worker.Post("/sync/v1/domains/orders/resume").Expect(200);
        await TestRun.Eventually(
            () => keys() == "completed" && shop.InTarget().SequenceEqual(shop.InSource()),
            "it catches up"
        );
        await AssertAllSay("ok", shop.Box, worker);
    }

    [Theory]
    [InlineData("verify", """{ "maxRate": 20 }""", "repair", null)]
    [InlineData("backfill", """{ "maxRate": 20, "rebuild": true }""", "backfill", """{ "rebuild": true }""")]
    public async Task What_was_cancelled_is_not_resumed(string route, string slowly, string next, string? body)
    {
        using var shop = new Shop("postgres", "opensearch", orders: 400);
        await shop.Box.Run();
        Served worker = await Served.Start(shop.Box);
        worker.Job(route, slowly);
        await TestRun.Eventually(() => worker.Metric("scan_done") > 0, "it has begun");
        worker.Post("/sync/v1/domains/orders/cancel").Expect(200);
        await TestRun.Eventually(() => worker.Process.ErrorSoFar.Contains("SE4007"), "it stops");
        shop.Change("update orders set status = 'unstamped'");
        await worker.Finish(next, body: body);
        shop.AssertInSync();
        worker.Get($"/sync/v1/domains/orders/jobs/keys-{Guid.NewGuid():N}-00000000").Expect(404);
    }

    [Fact]
    public async Task A_stopped_verification_leaves_what_it_met_and_a_later_job_does_not_skip_what_it_passed()
    {
        using var shop = new Shop(orders: 400);
        await shop.Box.Run();
        shop.Target.Execute("update t_orders set status = 'met' where order_id = 1");
        Worker verify = shop.Box.Start(["verify", "--max-rate", "20"]);
        await TestRun.Eventually(
            () => shop.Source.Count("data_sync_state where state_name = 'scan/verify'") > 0,
            "it has begun"
        );
        verify.Signal("INT");
        (await verify.Ended()).Expect(1);
        Assert.Equal("drifted", (string)(await shop.Box.Status())["state"]);

        shop.Target.Execute("update t_orders set status = 'passed' where order_id = 2");
        Served worker = await Served.Start(shop.Box);
        await worker.Finish("repair");
        shop.AssertInSync();
        await AssertAllSay("ok", shop.Box, worker);
    }

    [Fact]
    public async Task A_job_gives_its_warnings_and_cancelling_leaves_stored_keys_failing()
    {
        using var shop = new Shop();
        await shop.Box.Run();
        shop.Change("update orders set status = 'unstamped' where order_id = 1");
        await shop.Box.Verify(3);
        Served worker = await Served.Start(shop.Box);
        await worker.Finish("run");
        Assert.Contains("left 1 entity different", worker.Get("/sync/v1/domains/orders/jobs").Text);

        shop.Target.Execute("alter table t_lines rename to away");
        worker.Job("keys", """{ "ids": [1] }""");
        await TestRun.Eventually(() => (string)worker.Domain()["state"] == "failing", "the keys fail");
        worker.Post("/sync/v1/domains/orders/cancel").Expect(200);
        await AssertAllSay("failing", shop.Box, worker);
    }

    [Fact]
    public async Task A_finished_shard_is_not_shown_once_the_domain_is_proved()
    {
        using var shop = new Shop();
        await shop.Box.Run();
        await shop.Box.Backfill(0, "--shard", "0/2");
        Assert.Single((await shop.Box.Status())["backfills"].AsArray());
        await shop.Box.Verify();
        Assert.Empty((await shop.Box.Status())["backfills"].AsArray());
    }

    [Fact]
    public async Task Other_entities_errors_do_not_hide_differences_and_a_backfill_clears_them()
    {
        using var shop = new Shop();
        await shop.Box.Run();
        shop.Change("update orders set status = 'unstamped' where order_id = 1");
        await shop.Box.Verify(3);
        shop.Change($"update lines set quantity = {Shop.Poison}, updated_at = @now where order_id > 3");
        await shop.Box.Run(3);
        Assert.Equal("""["errors","drifted"]""", (await shop.Box.Status())["troubles"].ToJsonString());
        await shop.Box.Backfill(3);
        Assert.Equal("""["errors"]""", (await shop.Box.Status())["troubles"].ToJsonString());
    }

    [Theory]
    [InlineData("KILL")]
    [InlineData("TERM")]
    public async Task A_stopped_shard_is_failing_until_it_is_done(string signal)
    {
        using var shop = new Shop(orders: 400);
        await shop.Box.Run();
        Worker shard = shop.Box.Start(["backfill", "--shard", "0/2", "--max-rate", "5"]);
        await TestRun.Eventually(
            () => shop.Source.Count("data_sync_state where state_name like 'checkpoint/%'") > 0,
            "it has begun"
        );
        shard.Signal(signal);
        await shard.Ended();
        await shop.Box.Run();
        Assert.Equal("shard 0/2", (string)(await shop.Box.Status())["failures"].AsArray().Single()["work"]);
        await shop.Box.Backfill(0, "--shard", "0/2");
        Assert.Equal("ok", (string)(await shop.Box.Status())["state"]);
    }

    [Fact]
    public async Task A_paused_domain_whose_target_is_down_has_not_failed()
    {
        using var shop = new Shop();
        await shop.Box.Run();
        (await shop.Box.Cli("pause")).Expect(0);
        new TcpProxy(shop.Box, "target").OnSend = _ => Task.FromResult(Wire.DropRequest);
        await shop.Box.Run(4);
        (await shop.Box.Cli("resume")).Expect(0);
        Assert.Equal("ok", (string)(await shop.Box.Status())["state"]);
    }

    /// <summary>Makes the last run look that much older.</summary>
    internal static void Age(Database control, string interval, string domain = "orders") =>
        control.Execute(
            $"""
            update data_sync_state set state_value = (
              select (state_value::jsonb || jsonb_object_agg(name, to_char(now() at time zone 'UTC' - interval '{interval}', 'YYYY-MM-DD"T"HH24:MI:SS"Z"')))::text
              from unnest(array['time', 'source_time', 'worker_time']) name)
            where state_name = 'watermark' and domain = '{domain}'
            """
        );

    private static async Task AssertAllSay(string state, Sandbox box, params Served[] workers)
    {
        Assert.Equal(state, (string)(await box.Status())["state"]);
        Assert.All(workers, worker =>
            Assert.Equal((state, state == "ok" ? 1 : 0), ((string)worker.Domain()["state"], worker.Metric("healthy")))
        );
    }
}
