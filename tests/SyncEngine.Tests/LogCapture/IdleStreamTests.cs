namespace SyncEngine.Tests.LogCapture;

public sealed class IdleStreamTests
{
    private const string Connections =
        "pg_stat_activity where datname = current_database() and application_name = 'syncengine'";

    [Fact]
    public async Task Thirty_idle_domains_hold_one_slot_and_ten_connections_and_make_ten_transactions_a_second()
    {
        // A server with the default limits, on which nothing else runs.
        using var server = new PostgresNode(
            "fsync=off",
            "max_connections=100",
            "max_replication_slots=10",
            "max_wal_senders=10",
            "autovacuum=off"
        );
        server.Start();
        using var all = new LoggedDomains(
            [.. Enumerable.Range(1, 30).Select(i => $"t{i}")],
            server: server.ConnectionString
        );
        Array.ForEach(all.Names, name => all.Write(name, more: "\"audit\": \"24h\","));
        Served worker = await Served.Start(all.Box);
        await TestRun.Eventually(() => all.AreInSync(), "the first loads end");
        await TestRun.Eventually(
            () =>
                all.Source.Count("data_sync_control where status = 'Completed'") >= 30
                && all.Source.Count("data_sync_control where status = 'Running'") == 30,
            "every domain streams"
        );
        await TestRun.Eventually(() => all.Source.Count(Connections) <= 10, "the pool shrinks");

        // A backend reports its transactions up to ten seconds late, so those of the start are awaited first.
        Database other = Database.At(server.ConnectionString);
        string counted =
            $"select xact_commit + xact_rollback, extract(epoch from now())::int8 from pg_stat_database where datname = '{all.Source.Value("select current_database()")}'";
        long[] Count() => Array.ConvertAll(other.Value(counted).Split('|'), long.Parse);
        await Task.Delay(TimeSpan.FromSeconds(12));
        long[] before = Count();
        await Task.Delay(TimeSpan.FromSeconds(15));
        long[] after = Count();

        Assert.InRange(after[0] - before[0], 1, 10 * (after[1] - before[1]));
        Assert.InRange(all.Source.Count(Connections), 1, 10);
        Assert.Equal(1, all.SlotCount);

        // The streams wait for their turns only with their periodic work.
        all.Source.Execute("update t7 set n = 1 where id = 1");
        await TestRun.Eventually(() => all.AreInSync(), "a change is loaded", seconds: 20);
        await worker.Finish("backfill", domain: "t8");
        Assert.DoesNotContain("SE", worker.Process.ErrorSoFar);
    }

    [Fact]
    public async Task An_idle_stream_notices_a_pause_a_waiting_run_and_a_table_that_was_unpublished()
    {
        using var all = new LoggedDomains(["a", "b", "c"]);
        await all.Box.Run();
        Served worker = await Served.Start(all.Box);
        await TestRun.Eventually(
            () => all.Source.Count("data_sync_control where kind = 'stream'") >= 6,
            "every domain streams"
        );

        (await all.Box.Cli("pause", "a")).Expect(0);
        await TestRun.Eventually(
            () => all.Source.Count("data_sync_control where domain = 'a' and status = 'Running'") == 0,
            "its stream ends"
        );
        all.Source.Execute(
            "do $$ begin execute format('alter publication %I drop table b', (select pubname from pg_publication)); end $$"
        );
        string changed = all.Change();
        await worker.Finish("run", domain: "c");
        await TestRun.Eventually(
            () => all.AreInSync("b", "c") && all.IsConfirmed(changed),
            "the others go on",
            seconds: 45
        );

        Assert.False(all.AreInSync("a"));
        (await all.Box.Cli("resume", "a")).Expect(0);
        await TestRun.Eventually(() => all.AreInSync(), "the paused domain catches up");
        Assert.DoesNotContain("a: refreshing", worker.Process.ErrorSoFar);
    }
}
