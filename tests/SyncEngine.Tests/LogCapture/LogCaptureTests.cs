using System.Data.Common;
using SyncEngine.Hosting;

namespace SyncEngine.Tests.LogCapture;

public sealed class LogCaptureOn18 : LogCaptureTests, IOnPostgres18;

public sealed class LogCaptureWithSharedSlot : LogCaptureTests, IWithSharedSlot;

public class LogCaptureTests
{
    private const string OwnSlot = "pg_replication_slots where database = current_database()";

    [Theory]
    [InlineData("postgres")]
    [InlineData("opensearch")]
    public async Task A_run_drains_deletes_key_changes_moved_children_and_unstamped_edits(string target)
    {
        using Shop shop = new Shop("postgres", target, orders: 6).UseLog();
        await shop.Box.Run();
        shop.Change(
            """
            delete from lines where order_id = 2; delete from orders where order_id = 2; update lines set order_id = 3 where line_id = 11;
            update orders set order_id = 40 where order_id = 4; update lines set order_id = 40 where order_id = 4; update orders set note = 'quiet' where order_id = 5
            """
        );

        Assert.Equal(3, (int)(await shop.Box.Run(0, "--dry-run")).Json["preview"]["changes"]);
        Assert.Equal((4, 2, 0), (await shop.Box.Run()).Counts);
        shop.AssertInSync();
        Assert.Equal((0, 0, 0), (await shop.Box.Run()).Counts);
    }

    [Theory]
    [InlineData(5, 0)]
    [InlineData(1200, 1)]
    public async Task A_truncate_leaves_only_what_came_after_or_meets_the_guard(int orders, int exitCode)
    {
        using Shop shop = new Shop(orders: orders).UseLog();
        await shop.Box.Run();
        shop.Change("truncate orders, lines; insert into orders values (9999, 'only', null, @now)");
        await shop.Box.Run(exitCode);
        await shop.Box.Run(0, "--allow-mass-delete");
        Assert.Equal([9999], shop.InTarget().Keys);
    }

    [Fact]
    public async Task A_large_value_that_an_update_leaves_out_of_the_log_stays_intact()
    {
        using Shop shop = new Shop("postgres", "opensearch").UseLog();
        shop.Source.Execute(
            "alter table orders alter note type text; update orders set note = (select string_agg(md5(n::text), ' ') from generate_series(1, 6500) n)"
        );
        await shop.Box.Run();
        shop.Change("update orders set status = 'paid' where order_id = 1");
        Assert.Equal((1, 0, 0), (await shop.Box.Run()).Counts);
        shop.AssertInSync();
    }

    [Fact]
    public async Task Queries_watch_their_tables_and_partitions_work()
    {
        using Shop shop = new Shop().UseLog();
        shop.Source.Execute(
            """
            create table parts (line_id int, owner int, quantity int, primary key (owner, line_id)) partition by range (owner);
            create table parts_low partition of parts for values from (0) to (3); create table parts_high partition of parts for values from (3) to (6);
            insert into parts select line_id, order_id, quantity from lines; drop table lines;
            create view lines as select line_id, owner as order_id, quantity from parts
            """
        );
        shop.Box.Write("domains/orders/queries/lines.sql", "select * from lines");
        Assert.Contains("Name the tables behind it", (await shop.Box.Run(2)).Error);
        shop.Box.Edit(Shop.SourceJson, json => json["tables"][1] = JsonNode.Parse("""{ "file_name": "lines.sql" }"""));
        Assert.Contains("watches no table for lines", (await shop.Box.Run(2)).Error);
        shop.Box.Edit(Shop.SourceJson, json =>
            json["tables"][1]["watch"] = JsonNode.Parse("""[{ "table": "parts", "leading_column": "owner" }]""")
        );
        await shop.Box.Run();

        shop.Change(
            "create table parts_new partition of parts for values from (6) to (9); insert into orders values (7, 'new', null, @now)"
        );
        await shop.Box.Run();
        shop.Change("update parts set owner = 7 where line_id = 11");
        Assert.Equal((2, 0, 0), (await shop.Box.Run()).Counts);
        shop.Change("truncate parts_high");
        await shop.Box.Run();
        shop.AssertInSync();
    }

    [Fact]
    public async Task A_table_that_is_no_longer_watched_marks_nothing()
    {
        using Shop shop = new Shop().UseLog();
        await shop.Box.Run();
        shop.Box.Edit(Shop.SourceJson, json => json["tables"][1]["query_type"] = "staging");
        await shop.Box.Run();
        shop.Change("update lines set quantity = 3");
        Assert.Equal((0, 0, 0), (await shop.Box.Run()).Counts);
    }

    [Fact]
    public async Task A_replica_identity_that_lacks_the_key_is_refused_before_anything_is_published()
    {
        using Shop shop = new Shop().UseLog();
        shop.Source.Execute("alter table lines replica identity nothing");
        Assert.Contains("ALTER TABLE lines REPLICA IDENTITY FULL;", (await shop.Box.Run(2)).Error);
        shop.Change("update lines set quantity = 5");
        Assert.Equal(0, shop.Source.Count("pg_publication"));
    }

    [Fact]
    public async Task The_slot_advances_while_the_tables_are_idle_and_can_be_dropped()
    {
        using Shop shop = new Shop().UseLog();
        await shop.Box.Run();
        shop.Change("create table elsewhere as select repeat('x', 500) from generate_series(1, 20000)");
        string written = shop.Source.Value("select pg_current_wal_lsn()");
        Assert.True((long)(await shop.Box.Status())["slotBytes"] > 5_000_000);

        await shop.Box.Run();
        Assert.Equal(1, shop.Source.Count($"{OwnSlot} and confirmed_flush_lsn >= '{written}'"));
        (await shop.Box.Cli("slot", "drop")).Expect(2);
        (await shop.Box.Cli("slot", "drop", "orders")).Expect(0);
        Assert.Equal((0, 0), (shop.Source.Count(OwnSlot), shop.Source.Count("pg_publication")));
    }

    [Theory]
    [InlineData($"select pg_drop_replication_slot(slot_name) from {OwnSlot}")]
    [InlineData($"select pg_replication_slot_advance(slot_name, pg_current_wal_lsn()) from {OwnSlot}")]
    [InlineData("do $$ begin execute format('drop publication %I', (select pubname from pg_publication)); end $$")]
    public async Task A_slot_that_was_lost_or_moved_leads_to_a_reload_and_a_sweep(string mishap)
    {
        using Shop shop = new Shop().UseLog();
        await shop.Box.Run();
        shop.Change(
            "update orders set status = 'unseen'; delete from lines where order_id = 2; delete from orders where order_id = 2"
        );
        shop.Change(mishap);

        Assert.Contains("lost or replaced", (await shop.Box.Run()).Error);
        shop.AssertInSync();
        Assert.Equal("", (await shop.Box.Run()).Error);
    }

    [Fact]
    public async Task The_slot_is_not_confirmed_for_what_was_not_loaded()
    {
        using Shop shop = new Shop().UseLog();
        await shop.Box.Run();
        shop.Change("update orders set status = 'paid'");
        shop.Target.Execute(
            $"alter database {shop.Target.Value("select current_database()")} set default_transaction_read_only = on"
        );
        await shop.Box.Run(1);
        shop.Target.Execute(
            $"begin read write; alter database {shop.Target.Value("select current_database()")} reset all; commit"
        );
        Assert.Equal((5, 0, 0), (await shop.Box.Run()).Counts);
    }

    [Fact]
    public async Task The_runs_of_a_stream_share_a_reader_until_a_key_changes_its_type()
    {
        using Shop shop = new Shop().UseLog();
        await shop.Box.Run();
        await using var workspace = new Cli.CommandHost(shop.Box.Config, new(TextWriter.Null, TextWriter.Null));
        (Engine engine, List<string> readers) = (workspace.Engine, []);
        await using var stream = new LogStream(TimeSpan.Zero, () => readers.Count == 4);
        RunResult last = await stream.FollowAsync(
            () => engine.RunnerOf(engine.Project.Read(engine.Project.Discover()[0]), CancellationToken.None),
            _ =>
            {
                shop.AssertInSync();
                readers.Add(shop.Source.Value($"select active_pid from {OwnSlot}"));
                shop.Change(
                    $"update orders set status = 'after {readers.Count}'{(readers.Count == 2 ? "; alter table orders alter order_id type bigint" : "")}"
                );
            }
        );

        Assert.Equal(SyncStatus.Completed, last.Status);
        Assert.Equal([0, 0, 2, 2], readers.Select(reader => readers.IndexOf(reader)));
    }

    [Fact]
    public async Task A_key_is_not_read_until_its_transaction_is_visible()
    {
        // A commit that waits for an absent standby is in the log, but nobody can see it.
        using var server = new PostgresNode(
            "synchronous_standby_names=absent",
            "synchronous_commit=local",
            "fsync=off"
        );
        server.Start();
        using Shop shop = new Shop(postgres: server.ConnectionString).UseLog();
        await shop.Box.Run();
        using DbConnection stuck = shop.Source.Open();
        Task commit = Task.Run(() =>
            Database.Execute(stuck, "set synchronous_commit = on; update orders set status = 'late' where order_id = 1")
        );
        await TestRun.Eventually(
            () => shop.Source.Count("pg_stat_activity where wait_event = 'SyncRep'") == 1,
            "the commit waits"
        );

        Gate waiting = new TcpProxy(shop.Box, "source").HoldAt("pg_current_snapshot", 3);
        Task<Outcome> run = shop.Box.Run();
        await waiting.Reached;
        shop.Source.Execute("select pg_cancel_backend(pid) from pg_stat_activity where wait_event = 'SyncRep'");
        await commit;
        waiting.Open();
        await run;
        Assert.StartsWith("1 late", shop.InTarget()[1]);
    }
}
