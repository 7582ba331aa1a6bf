using SyncEngine.Cli;
using SyncEngine.Cli.Output;

namespace SyncEngine.Tests.Backfills;

public sealed class BackfillTests
{
    [Fact]
    public async Task A_full_backfill_sets_the_watermark_and_misses_nothing_that_changed_meanwhile()
    {
        using var shop = new Shop(orders: 100);
        (shop.Box.Settings["BatchSize"], shop.Box.Settings["Parallelism"]) = (10, 1);
        Gate gate = new TcpProxy(shop.Box, "target").HoldAt("COMMIT\0", 5);
        Task<Outcome> backfill = shop.Box.Backfill();
        await gate.Reached;
        shop.Change("update orders set status = 'paid', updated_at = @now where order_id = 1");
        shop.Delete(2);
        gate.Open();
        int deletedMeanwhile = (await backfill).Counts.Deleted;

        Assert.Equal((1, 1 - deletedMeanwhile, 0), (await shop.Box.Run()).Counts);
        shop.AssertInSync();
    }

    [Fact]
    public async Task A_full_backfill_does_not_skip_the_deletes_since_the_last_run()
    {
        using var shop = new Shop();
        await shop.Box.Run();
        shop.Delete(2);
        Assert.Equal((4, 1, 0), (await shop.Box.Backfill()).Counts);
    }

    [Fact]
    public async Task A_stopped_load_starts_afresh_if_the_target_was_emptied()
    {
        using var shop = new Shop(orders: 300);
        (shop.Box.Settings["BatchSize"], shop.Box.Settings["Parallelism"]) = (100, 1);
        shop.Change($"update lines set quantity = {Shop.Poison} where order_id > 100");
        shop.Box.Settings["FailureThreshold"] = new JsonObject { ["Percent"] = 60 };
        await shop.Box.Run(1);
        shop.Change("update lines set quantity = 1");
        shop.Target.Execute("truncate t_orders cascade");
        await shop.Box.Run();
        shop.AssertInSync();
    }

    [Fact]
    public async Task A_partial_backfill_loads_its_part_and_leaves_the_watermark_alone()
    {
        using var shop = new Shop(orders: 30);
        shop.Change("update orders set updated_at = '2023-06-01' where order_id in (1, 25)");
        await shop.Box.Backfill(0, "--from-key", "9", "--to-key", "11");
        await shop.Box.Backfill(0, "--from-key", "30");
        await shop.Box.Backfill(0, "--since", "2023-01-01", "--to-key", "20");
        Assert.Equal([1, 9, 10, 11, 30], shop.InTarget().Keys);
        Assert.Null((await shop.Box.Status())["watermark"]);
        Assert.Equal(30, (await shop.Box.Run()).Counts.Written);
    }

    [Theory]
    [InlineData("postgres", "postgres")]
    [InlineData("postgres", "opensearch")]
    [InlineData("sqlite", "sqlite")]
    public async Task Shards_run_side_by_side_and_the_last_sets_the_watermark(string source, string target)
    {
        using var shop = new Shop(source, target, orders: 900);
        shop.Box.Settings["BatchSize"] = 100;
        Outcome[] first = await Task.WhenAll(
            Enumerable.Range(0, 3).Select(index => shop.Box.Backfill(0, "--shard", $"{index}/4"))
        );
        Assert.Null((await shop.Box.Status())["watermark"]);
        shop.Change("update orders set status = 'paid', updated_at = @now where order_id <= 8");

        int[] written =
        [
            .. first.Append(await shop.Box.Backfill(0, "--shard", "3/4")).Select(shard => shard.Counts.Written),
        ];
        Assert.Equal(900, written.Sum());
        Assert.All(written, count => Assert.InRange(count, 170, 280));
        Assert.Equal((8, 0, 0), (await shop.Box.Run()).Counts);
        await shop.Box.Verify();
    }

    [Fact]
    public async Task Shards_sweep_for_deletes_and_set_the_watermark_of_a_new_index()
    {
        using var shop = new Shop("postgres", "opensearch", orders: 20);
        await shop.Box.Run();
        shop.Change("delete from orders where order_id = 2; delete from lines where order_id = 2");
        await shop.Box.Backfill(0, "--shard", "0/2");
        Assert.Equal(1, (await shop.Box.Backfill(0, "--shard", "1/2")).Counts.Deleted);

        shop.Index.Send("DELETE", shop.Index.Concrete);
        await Task.WhenAll(shop.Box.Backfill(0, "--shard", "0/2"), shop.Box.Backfill(0, "--shard", "1/2"));
        Assert.Equal((0, 0, 0), (await shop.Box.Run()).Counts);
        shop.AssertInSync();
    }

    [Fact]
    public async Task A_shard_keeps_out_a_run_and_its_own_twin()
    {
        using var shop = new Shop("postgres", "opensearch", orders: 20);
        Gate gate = new TcpProxy(shop.Box, "target").HoldAt("_bulk");
        Task<Outcome> shard = shop.Box.Backfill(0, "--shard", "0/2");
        await gate.Reached;
        await shop.Box.Run(4);
        await shop.Box.Backfill(4, "--shard", "0/2");
        await shop.Box.Backfill(0, "--shard", "1/2");
        gate.Open();
        await shard;
        Assert.Equal("Completed Completed", shop.Source.Value("select status from data_sync_control"));
    }

    [Fact]
    public async Task A_rate_limit_spaces_the_batches()
    {
        var clock = new WaitCounter();
        Keys.Key[] keys = [.. Enumerable.Range(0, 1000).Select(number => new Keys.Key($"{number}"))];
        List<Keys.Key[]> batches = await Loading
            .KeyBatches.Of(new[] { keys }.ToAsyncEnumerable(), 500, rate: 200, clock)
            .ToListAsync();
        Assert.Equal((20, TimeSpan.FromSeconds(5)), (batches.Count, clock.Waited));
    }

    [Fact]
    public void The_bar_shows_the_rate_and_the_time_left()
    {
        (var screen, var clock) = (new StringWriter(), new WaitCounter());
        var display = new ProgressDisplay(new Terminal(TextWriter.Null, screen, IsInteractive: true), null, clock);
        display.Report(new("orders", 4000, 20_000, false));
        clock.Waited = TimeSpan.FromSeconds(10);
        display.Report(new("orders", 5000, 20_000, false));
        Assert.EndsWith("orders [#####...............] 5,000 of 20,000, 100/s, 2 min 30 s left", screen.ToString());
    }

    /// <summary>A clock that skips every wait, and adds them up.</summary>
    private sealed class WaitCounter : TimeProvider
    {
        public TimeSpan Waited { get; set; }

        public override long TimestampFrequency => TimeSpan.TicksPerSecond;

        public override long GetTimestamp() => Waited.Ticks;

        public override ITimer CreateTimer(TimerCallback callback, object? state, TimeSpan dueTime, TimeSpan period)
        {
            Waited += dueTime;
            return base.CreateTimer(callback, state, TimeSpan.Zero, period);
        }
    }

    [Fact]
    public async Task Shards_that_end_at_the_same_moment_do_not_wait_for_each_other()
    {
        using var shop = new Shop(orders: 40);
        shop.Box.Settings["Timeout"] = "00:00:10";
        await shop.Box.Run();
        shop.Target.Execute("alter table t_orders add constraint refuse check (order_id > 10) not valid");
        shop.Change("update orders set status = 'changed'");
        shop.Source.Execute(
            """
            create function hold() returns trigger language plpgsql as $$ begin perform pg_advisory_xact_lock_shared(1); return new; end $$;
            create trigger hold before update on data_sync_state for each row when (new.state_value ilike '%complete":true%') execute function hold()
            """
        );
        using var holder = shop.Source.Open();
        Database.Execute(holder, "select pg_advisory_lock(1)");

        Task<Outcome[]> shards = Task.WhenAll(
            shop.Box.Cli("backfill", "--shard", "0/2"),
            shop.Box.Cli("backfill", "--shard", "1/2")
        );
        await TestRun.Eventually(
            () =>
                shop.Source.Count("pg_stat_activity where datname = current_database() and wait_event = 'advisory'")
                == 2,
            "both shards are about to record their end"
        );

        // The table lock keeps each shard from reading the checkpoints until both have stored theirs.
        Database.Execute(holder, "begin; select pg_advisory_unlock(1); lock table data_sync_state; commit");

        Assert.Equal([3, 3], (await shards).Select(shard => shard.ExitCode));
        Assert.Equal(30, shop.Target.Count("t_orders where status = 'changed'"));
    }
}
