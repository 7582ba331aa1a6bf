using System.Data.Common;

namespace SyncEngine.Tests.LogCapture;

public sealed class SharedSlotTests
{
    private const string Backlog = "data_sync_queue where queue_name like 'backlog%'";

    [Fact]
    public async Task A_run_of_one_domain_stores_the_keys_of_the_others_and_advances_the_slot()
    {
        using LoggedDomains all = await Loaded("a", "b", "c");
        Assert.Equal((1, 1), (all.SlotCount, all.Source.Count("pg_publication")));
        string changed = all.Change();

        Assert.Equal((2, 1, 0), (await all.RunQuietly("a")).Counts);
        Assert.True(all.IsConfirmed(changed));
        Assert.Equal(1, (int)(await all.Box.Run(0, "b", "--dry-run")).Json["preview"]["changes"]);
        Assert.Equal((2, 1, 0), (await all.RunQuietly("b")).Counts);
        all.Change("c");
        Assert.Equal((3, 2, 0), (await all.RunQuietly("c")).Counts);
        Assert.Equal(0, all.Source.Count(Backlog));
    }

    [Fact]
    public async Task Runs_of_single_domains_may_overlap()
    {
        using LoggedDomains all = await Loaded("a", "b", "c", "d");
        for (int round = 0; round < 3; round++)
        {
            all.Change();
            await Task.WhenAll(all.Names.Select(name => all.RunQuietly(name)));
        }
    }

    [Fact]
    public async Task The_control_tables_may_be_in_another_database_and_a_name_may_have_a_plus_sign()
    {
        using var all = new LoggedDomains(["a", "b"]);
        all.Box.Connect("control", "sqlite");
        all.Box.Settings["Control"] = "control";
        Directory.Move(Path.Combine(all.Box.Folder, "domains/b"), Path.Combine(all.Box.Folder, "domains/b+c"));
        await all.Box.Run();
        all.Change();
        await all.RunQuietly("a");
        Assert.Equal((2, 1, 0), (await all.Box.Run(0, "b+c")).Counts);
    }

    [Theory]
    [InlineData("paused")]
    [InlineData("bad file")]
    [InlineData("dead target")]
    public async Task A_domain_that_cannot_run_does_not_make_the_server_keep_its_log(string trouble)
    {
        using LoggedDomains all = await Loaded("a");
        JsonNode target = all.Box.Connection("target").DeepClone();
        all.Box.Settings["RetryFor"] = "0s";
        if (trouble == "paused")
            (await all.Box.Cli("pause", "a")).Expect(0);
        else if (trouble == "bad file")
            all.Box.Write("domains/a/source.json", "{");
        else
            all.Box.Connection("target")["Port"] = Shell.FreePort();

        string changed = all.Change();
        Assert.NotEqual(0, (await all.Box.Cli("run")).ExitCode);
        Assert.True(all.IsConfirmed(changed));

        all.Write("a");
        all.Box.Settings["Connections"]["target"] = target;
        (await all.Box.Cli("resume", "a")).Expect(0);
        Assert.Equal((2, 1, 0), (await all.RunQuietly()).Counts);
    }

    [Fact]
    public async Task A_table_that_loses_its_replica_identity_is_unpublished_although_a_paused_domain_reads_it_too()
    {
        using var all = new LoggedDomains(["a", "b", "twin"]);
        all.Write("twin", table: "b");
        await all.Box.Run();
        (await all.Box.Cli("pause", "twin")).Expect(0);
        all.Source.Execute("alter table b replica identity nothing");

        Assert.Contains("SE2103", (await all.Box.Run(1, "b")).All);
        all.Change("a", "b");
        await all.RunQuietly("a");

        all.Source.Execute("alter table b replica identity default");
        (await all.Box.Cli("resume", "twin")).Expect(0);
        await all.Box.Run();
        all.AssertInSync("a", "b");
        Assert.Equal(all.Source.Value("select * from b order by 1"), all.Target.Value("select * from twin order by 1"));
    }

    [Fact]
    public async Task A_backlog_past_its_limit_is_replaced_by_a_refresh_of_that_domain_alone()
    {
        using LoggedDomains all = await Loaded("a", "b");
        all.Box.Connection("source")["MaxBacklog"] = 100;
        all.Change();
        await all.RunQuietly("a");
        all.Source.Execute("insert into b select i, 0 from generate_series(1000, 1095) i");
        string changed = all.Change();

        Assert.Contains("b: SE2110", (await all.Box.Run(0, "a")).Error);
        Assert.Contains("stale: its backlog", (await all.Box.Cli("status", "b", "--strict")).Expect(3).Out);
        Assert.True(all.IsConfirmed(changed));
        all.Change();
        await all.RunQuietly("a");
        Assert.Equal(0, all.Source.Count(Backlog));

        Assert.Contains((await all.Box.Run(0, "b")).Json["warnings"].AsArray(), warning =>
            $"{warning}".Contains("SE2110")
        );
        all.AssertInSync();
        all.Change();
        await all.RunQuietly();
    }

    [Theory]
    [InlineData(
        "select pg_replication_slot_advance(slot_name, pg_current_wal_lsn()) from pg_replication_slots where database = current_database()"
    )]
    [InlineData(
        "do $$ begin execute format('alter publication %I drop table b', (select pubname from pg_publication)); end $$"
    )]
    [InlineData("delete from data_sync_state where domain like '/log/%'")]
    public async Task A_gap_that_another_domain_meets_first_is_not_hidden(string mishap)
    {
        using LoggedDomains all = await Loaded("a", "b");
        all.Change();
        all.Source.Execute(mishap);
        if (mishap.Contains("drop table"))
            all.Change();

        await all.Box.Run(0, "a");
        Assert.Contains("Changes may have been missed", (await all.Box.Run(0, "b")).Error);
        all.AssertInSync();
    }

    [Fact]
    public async Task A_subscriber_gets_only_the_changes_since_it_subscribed_to_a_table_so_it_compares_that_table()
    {
        using LoggedDomains all = await Loaded("a", "b");
        all.Write("b", table: "a");
        all.Change();
        await all.RunQuietly("a");

        await all.Box.Run(0, "b");
        Assert.Equal(all.Source.Value("select * from a order by 1"), all.Target.Value("select * from b order by 1"));
        Assert.Equal("a", all.Published);
    }

    [Fact]
    public async Task A_dropped_table_costs_the_other_domains_nothing()
    {
        using LoggedDomains all = await Loaded("a", "b");
        all.Change();
        all.Source.Execute("drop table b");
        Assert.Equal((2, 1, 0), (await all.RunQuietly("a")).Counts);
    }

    [Fact]
    public async Task The_last_subscriber_takes_the_slot_with_it()
    {
        using LoggedDomains all = await Loaded("a", "b", "c");
        all.Change();
        await all.RunQuietly("a");

        Directory.Delete(Path.Combine(all.Box.Folder, "domains/c"), recursive: true);
        Assert.Contains("syncengine slot drop c", (await all.Box.Run(0, "a")).Error);
        Assert.Contains("stays for other domains", (await all.Box.Cli("slot", "drop", "c")).Expect(0).Out);
        Assert.Equal("a b", all.Published);
        (await all.Box.Cli("reset", "a")).Expect(0);
        Assert.Equal((2, 1, 0), (await all.RunQuietly("b")).Counts);

        (await all.Box.Cli("slot", "drop", "b")).Expect(0);
        Assert.Equal(
            (0, 0, 0),
            (all.SlotCount, all.Source.Count("pg_publication"), all.Source.Count("data_sync_queue"))
        );
    }

    [Fact]
    public async Task Domains_that_name_one_publication_share_a_slot_and_never_alter_it()
    {
        using var all = new LoggedDomains(["a", "b"]);
        all.Source.Execute("create table other (id int primary key); create publication given for table a, b, other");
        Array.ForEach(all.Names, name => all.Write(name, more: "\"publication\": \"given\","));
        await all.Box.Run();
        all.Change();
        await all.RunQuietly("a");
        await all.RunQuietly("b");
        Assert.Equal(1, all.SlotCount);

        (await all.Box.Cli("slot", "drop", "a", "b")).Expect(0);
        Assert.Equal((0, "a b other"), (all.SlotCount, all.Published));
    }

    [Fact]
    public async Task Own_slots_are_drained_and_dropped_with_no_refresh()
    {
        using var all = new LoggedDomains(["a", "b"], shared: false);
        await all.Box.Run();
        all.Change();
        all.Share(true);

        Assert.Equal(1, (int)(await all.Box.Run(0, "a", "--dry-run")).Json["preview"]["changes"]);
        Assert.Equal((2, 1, 0), (await all.RunQuietly("a")).Counts);
        Assert.Equal(2, all.SlotCount);
        all.Change();
        await all.RunQuietly();
        Assert.Equal((1, 1), (all.SlotCount, all.Source.Count("pg_publication")));
        all.Change();
        await all.RunQuietly();
    }

    [Fact]
    public async Task An_own_slot_stays_until_the_transactions_end_that_the_shared_one_lacks()
    {
        using var all = new LoggedDomains(["a", "b"], shared: false);
        await all.Box.Run();
        all.Share(true);
        await all.RunQuietly("a");
        using DbConnection open = all.Source.Open();
        Database.Execute(open, "begin; delete from b where id = 7");

        await all.RunQuietly("b");
        Assert.Equal(2, all.SlotCount);
        Database.Execute(open, "commit");
        Assert.Equal((0, 1, 0), (await all.RunQuietly("b")).Counts);
        Assert.Equal(1, all.SlotCount);
    }

    [Fact]
    public async Task Turning_the_setting_off_refreshes_each_domain_and_leaves_no_shared_slot()
    {
        using LoggedDomains all = await Loaded("a", "b");
        all.Change();
        all.Share(false);

        Assert.Contains("lost or replaced", (await all.Box.Run()).Error);
        all.AssertInSync();
        Assert.Equal((2, 2), (all.SlotCount, all.Source.Count("pg_publication")));
    }

    [Fact]
    public async Task A_domain_on_another_worker_gets_its_keys_and_takes_over_when_the_reader_dies()
    {
        using LoggedDomains all = await Loaded("a", "b");
        Served first = await all.Serve("a");
        await TestRun.Eventually(
            () => all.Source.Count("pg_replication_slots where database = current_database() and active") == 1,
            "it reads"
        );
        all.Change();
        await all.RunQuietly("b");

        Served second = await all.Serve("b");
        all.Change();
        await TestRun.Eventually(() => all.AreInSync(), "both workers load");
        all.Change();
        first.Process.Kill();
        string changed = all.Change();

        await TestRun.Eventually(() => all.AreInSync("b") && all.IsConfirmed(changed), "the second worker reads");
        await all.RunQuietly("a");
        Assert.DoesNotContain("refreshing", second.Process.ErrorSoFar);
    }

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    public async Task A_backlog_that_has_lost_an_item_is_replaced_by_a_refresh(int laterItems)
    {
        using LoggedDomains all = await Loaded("a", "b");
        for (int item = 0; item <= laterItems; item++)
        {
            all.Change();
            await all.RunQuietly("a");
            all.Source.Execute($"delete from {Backlog} and {item} = 0");
        }

        Assert.Contains("SE2110", (await all.Box.Run(0, "b")).Error);
        all.AssertInSync();
        all.Change();
        await all.RunQuietly();
    }

    [Fact]
    public async Task A_frozen_reader_loses_its_lock_and_recovers_when_it_goes_on()
    {
        using LoggedDomains all = await Loaded("a", "b");
        (all.Box.Settings["Timeout"], all.Box.Settings["RetryFor"]) = ("5s", "30s");
        Served frozen = await all.Serve("a");
        all.Change();
        await TestRun.Eventually(() => all.AreInSync("a"), "the worker reads");
        frozen.Process.Signal("STOP");
        all.Change();

        await all.Box.Run(0, "b");
        all.AssertInSync("b");
        frozen.Process.Signal("CONT");
        await TestRun.Eventually(() => all.AreInSync(), "the worker catches up");
        Assert.DoesNotMatch("defect|refreshing", frozen.Process.ErrorSoFar);
    }

    private static async Task<LoggedDomains> Loaded(params string[] names)
    {
        var all = new LoggedDomains(names);
        await all.Box.Run();
        return all;
    }
}
