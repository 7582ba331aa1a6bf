namespace SyncEngine.Tests.Guarantees;

public sealed class CrashTests
{
    public const string LoseLock = """
        select pg_terminate_backend(pid, 5000) from pg_locks
        where locktype = 'advisory' and mode = 'ExclusiveLock' and database = (select oid from pg_database where datname = current_database())
        """;

    public static TheoryData<string, string> Writes =>
        new() { { "postgres", "from stdin" }, { "opensearch", "_bulk" } };

    [Theory, MemberData(nameof(Writes))]
    public async Task A_process_that_has_lost_its_lock_stops_and_cannot_overwrite_newer_data(
        string target,
        string write
    )
    {
        using var shop = new Shop("postgres", target);
        await shop.Box.Run();
        shop.Change("update orders set status = 'older', updated_at = @now");
        Gate gate = new TcpProxy(shop.Box, "target").HoldAt(
            target == "postgres" ? "pg_advisory_xact_lock_shared" : write
        );
        Task<Outcome> zombie = shop.Box.Cli("run");
        await gate.Reached;

        shop.Source.Execute(LoseLock);
        shop.Change("update orders set status = 'newer', updated_at = @now");
        shop.Delete(2);
        await shop.Box.Run();
        gate.Open();

        Assert.Contains("lost its lock", (await zombie).Expect(1).Error);
        shop.AssertInSync();
    }

    [Fact]
    public async Task A_successor_waits_for_a_commit_that_its_predecessor_has_in_flight()
    {
        using var shop = new Shop();
        await shop.Box.Run();
        shop.Change("insert into orders values (6, 'short-lived', null, @now)");
        Gate gate = new TcpProxy(shop.Box, "target").HoldAt("COMMIT\0");
        Task<Outcome> zombie = shop.Box.Cli("run");
        await gate.Reached;

        shop.Source.Execute(LoseLock);
        shop.Delete(6);
        Task<Outcome> successor = shop.Box.Run();
        await TestRun.Eventually(
            () =>
                shop.Target.Count("pg_stat_activity where wait_event = 'advisory' and datname = current_database()")
                > 0,
            "the successor waits"
        );
        gate.Open();
        await Task.WhenAll(zombie, successor);
        shop.AssertInSync();
    }

    [Fact]
    public async Task A_frozen_predecessor_cannot_hold_the_targets_rows_for_good()
    {
        using var shop = new Shop();
        Gate gate = new TcpProxy(shop.Box, "target").HoldAt("PGCOPY");
        Task<Outcome> frozen = shop.Box.Cli("run");
        await gate.Reached;
        shop.Source.Execute(LoseLock);
        shop.Change("update orders set status = 'newer', updated_at = @now");
        await shop.Box.Run();
        gate.Open();
        (await frozen).Expect(1);
        shop.AssertInSync();
    }

    [Theory, MemberData(nameof(Writes))]
    public async Task A_killed_load_resumes_near_where_it_stopped(string target, string write)
    {
        using var shop = new Shop("postgres", target, orders: 1000);
        (shop.Box.Settings["BatchSize"], shop.Box.Settings["Parallelism"]) = (50, 1);
        Gate gate = new TcpProxy(shop.Box, "target").HoldAt(write, target == "postgres" ? 18 : 9);
        Worker worker = shop.Box.Start(["backfill"]);
        await gate.Reached;
        await TestRun.Eventually(
            () => shop.Source.Count("data_sync_state where state_value like '%\"done\":400%'") == 1,
            "the checkpoint is stored"
        );
        worker.Kill();
        await worker.Ended();
        gate.Open();
        Assert.All(shop.InTarget().Values, order => Assert.Contains(",", order));

        shop.Change(
            "update orders set status = 'meanwhile', updated_at = @now where order_id = 1; delete from lines where order_id = 2; delete from orders where order_id = 2"
        );
        Assert.Equal((601, 1, 0), (await shop.Box.Backfill()).Counts);
        await shop.Box.Verify();
    }

    [Theory]
    [InlineData("TERM")]
    [InlineData("INT")]
    public async Task A_signal_abandons_the_batch_and_records_the_run_as_failed(string signal)
    {
        using var shop = new Shop(orders: 100);
        shop.Box.Settings["BatchSize"] = 10;
        Worker worker = shop.Box.Start(["backfill", "--max-rate", "10"]);
        await TestRun.Eventually(() => shop.TargetCount > 0, "the load begins");
        worker.Signal(signal);

        Assert.Contains("Nothing is lost", (await worker.Ended()).Expect(1).Error);
        Assert.Equal("Failed", shop.Source.Value("select status from data_sync_control"));
        await shop.Box.Run();
        shop.AssertInSync();
    }

    [Theory]
    [InlineData("drop table data_sync_control, data_sync_error, data_sync_state, data_sync_queue")]
    [InlineData("drop table data_sync_error")]
    [InlineData("truncate data_sync_control, data_sync_error")]
    public async Task Resetting_the_control_tables_loses_no_pending_error_and_blocks_no_write(string reset)
    {
        using var shop = new Shop("postgres", "opensearch");
        shop.Change($"update lines set quantity = {Shop.Poison} where line_id = 11");
        await shop.Box.Run(3);
        shop.Change($"{reset}; update lines set quantity = 3");
        Assert.Equal((5, 0, 0), (await shop.Box.Run()).Counts);
        shop.AssertInSync();
    }

    [Fact]
    public async Task Control_tables_of_a_newer_format_are_left_alone()
    {
        using var shop = new Shop("sqlite", "sqlite");
        await shop.Box.Run();
        shop.Source.Execute("update data_sync_state set state_value = '99' where state_name = 'format'");
        Assert.Contains("Upgrade SyncEngine", (await shop.Box.Run(1)).Error);
        Assert.Equal(1, shop.Source.Count("data_sync_control"));
    }

    [Fact]
    public async Task A_deleted_index_is_noticed_and_filled_again()
    {
        using var shop = new Shop("postgres", "opensearch", orders: 50);
        await shop.Box.Run();
        shop.Index.Send("DELETE", shop.Index.Concrete);
        shop.Change("insert into orders values (51, 'new', null, @now)");
        Assert.Contains("lost or replaced", (await shop.Box.Run()).Error);
        Assert.Equal(51, shop.Index.Count);
    }

    [Fact]
    public async Task An_index_deleted_in_mid_run_is_not_replaced_by_a_bare_one()
    {
        using var shop = new Shop("postgres", "opensearch");
        Gate gate = new TcpProxy(shop.Box, "target").HoldAt("_bulk");
        Task<Outcome> run = shop.Box.Run(1);
        await gate.Reached;
        shop.Index.Send("DELETE", shop.Index.Concrete);
        gate.Open();
        await run;

        Assert.Equal((-1, 0), (shop.Index.Count, shop.Source.Count("data_sync_error")));
        await shop.Box.Run();
        shop.AssertInSync();
    }
}
