namespace SyncEngine.Tests.Server;

public sealed class ScheduleTests
{
    [Fact]
    public async Task Runs_follow_the_schedule_never_overlap_and_missed_firings_collapse()
    {
        using var shop = new Shop("postgres", "opensearch");
        shop.Box.Edit(Shop.SourceJson, json =>
            (json["schedule"], json["verify_schedule"]) = ("* * * * * ?", "0/4 * * * * ?")
        );
        Gate gate = new TcpProxy(shop.Box, "target").HoldAt("_bulk");
        Served worker = await Served.Start(shop.Box, true, null, "--log-format", "json");
        await gate.Reached;
        await Task.Delay(TimeSpan.FromSeconds(6));
        gate.Open();

        shop.Change(
            "update orders set status = 'paid', updated_at = @now where order_id = 1; delete from lines where order_id = 2; delete from orders where order_id = 2"
        );
        await TestRun.Eventually(
            () => shop.InTarget().SequenceEqual(shop.InSource()),
            "the edit and the hard delete arrive"
        );
        await TestRun.Eventually(
            () => shop.Source.Count("data_sync_control where kind = 'run'") > 4,
            "more runs follow"
        );
        worker.Process.Signal("TERM");
        Outcome ended = (await worker.Process.Ended()).Expect(0);

        Assert.All(ended.Error.Split('\n', StringSplitOptions.RemoveEmptyEntries), line =>
            Assert.NotNull(JsonNode.Parse(line)["Message"])
        );
        Assert.Equal(
            0,
            shop.Source.Count(
                "data_sync_control a join data_sync_control b on a.data_sync_id < b.data_sync_id and b.start_dt < a.end_dt"
            )
        );

        // The held run, one for all that were missed, one that is late but not yet missed, and two on time. Six were missed.
        Assert.InRange(
            shop.Source.Count(
                "data_sync_control where kind = 'run' and start_dt <= (select min(end_dt) + interval '1.5 s' from data_sync_control)"
            ),
            1,
            5
        );
        Assert.Equal(0, shop.Source.Count("data_sync_control where status = 'Running'"));
    }

    [Fact]
    public async Task An_edit_is_reloaded_and_a_bad_one_leaves_the_old_domain_running()
    {
        using var shop = new Shop();
        Served worker = await Served.Start(shop.Box);
        JsonNode Status() => worker.Get("/sync/v1/domains/orders").Expect(200).Json;
        Assert.Null(Status()["nextRun"]);

        shop.Box.Edit(Shop.SourceJson, json => json["schedule"] = "* * * * * ?");
        await TestRun.Eventually(() => shop.TargetCount == 5, "the new schedule fires");
        string good = File.ReadAllText(Path.Combine(shop.Box.Folder, Shop.SourceJson));
        foreach (
            (string edit, string reason) in new[]
            {
                ("{ broken", "not valid JSON"),
                (good.Replace("updated_at", "updatd_at"), "Did you mean"),
                (good.Replace("* * * * * ?", "often"), "not a schedule"),
            }
        )
        {
            shop.Box.Write(Shop.SourceJson, edit);
            await TestRun.Eventually(
                () => ((string)Status()["problem"])?.Contains(reason) == true,
                "the edit is reported"
            );
            shop.Change($"update orders set status = '{reason}', updated_at = @now");
            await TestRun.Eventually(() => shop.InTarget()[1].Contains(reason), "the old version syncs on");
        }

        shop.Box.Write(Shop.SourceJson, good);
        await TestRun.Eventually(() => (string)Status()["state"] == "ok", "the mended file is taken");
    }

    [Fact]
    public async Task A_log_domain_streams_with_no_schedule_and_steps_aside_for_a_rebuild()
    {
        using Shop shop = new Shop("postgres", "opensearch").UseLog();
        Served worker = await Served.Start(shop.Box);
        await TestRun.Eventually(() => shop.TargetCount == 5, "the first load ends");
        shop.Change(
            "update orders set status = 'paid'; delete from lines where order_id = 2; delete from orders where order_id = 2"
        );
        await TestRun.Eventually(() => shop.InTarget().SequenceEqual(shop.InSource()), "the changes stream");
        await shop.Box.Run(4);

        await shop.Box.Backfill(0, "--rebuild");
        shop.Change("update orders set status = 'after'");
        await TestRun.Eventually(() => shop.InTarget().SequenceEqual(shop.InSource()), "the stream goes on");
        Assert.Matches("syncengine_slot_retained_bytes{[^}]*domain=\"orders\"", worker.Get("/metrics").Text);

        worker.Process.Signal("TERM");
        Assert.DoesNotContain("lost or replaced", (await worker.Process.Ended()).Expect(0).Error);
        Assert.Equal("Completed", shop.Source.Value("select distinct status from data_sync_control"));
    }
}
