using System.Data.Common;
using Npgsql;

namespace SyncEngine.Tests.ServerImpact;

/// <summary>Poolers, several hosts, and servers with no room.</summary>
public sealed class ConnectionTests
{
    private const string Session = """
        select current_setting('search_path'), current_setting('default_transaction_isolation'), current_setting('random_page_cost'),
            (select count(*) from pg_class where relpersistence = 't'), (select count(*) from pg_locks where locktype = 'advisory' and pid = pg_backend_pid())
        """;

    [Fact]
    public async Task Nothing_leaks_through_a_pooler_in_transaction_mode_and_what_cannot_work_is_named()
    {
        using var shop = new Shop();
        shop.Source.Execute(
            $"""
            create schema shop; alter table lines set schema shop;
            alter database {shop.Source.Value(
                "select current_database()"
            )} set default_transaction_isolation = 'serializable'
            """
        );
        shop.Box.Write("domains/orders/queries/lines.sql", "select * from lines");
        shop.Box.Edit(Shop.SourceJson, json =>
            json["tables"][1] = JsonNode.Parse("""{ "file_name": "lines.sql", "changed_column": "updated_at" }""")
        );
        var pooler = new Pooler(shop.Box, "transaction");
        Database[] pooled = [await pooler.Front(shop.Box, "source"), await pooler.Front(shop.Box, "target")];
        shop.Box.Connection("source")["Schema"] = "shop";
        string[] before = [.. pooled.Select(database => database.Value(Session))];

        (await shop.Box.Check(2)).Says("transaction mode", "Sync:Control");
        Assert.Contains("transaction mode", (await shop.Box.Run(1)).Error);
        shop.Box.Connect("control", "sqlite");
        shop.Box.Settings["Control"] = "control";
        await shop.Box.Run();
        shop.Change("update shop.lines set quantity = 7, updated_at = @now");
        Assert.Equal((5, 0, 0), (await shop.Box.Run()).Counts);
        await shop.Box.Verify();

        Assert.Equal(before, pooled.Select(database => string.Join(' ', OfEveryBackend(database).Distinct())));
    }

    [Fact]
    public async Task A_pooler_in_session_mode_polls_and_leaves_no_slot_that_it_cannot_read()
    {
        using var shop = new Shop("postgres", "sqlite");
        await new Pooler(shop.Box, "session").Front(shop.Box, "source");
        (await shop.Box.Run()).WarnsOfNothing();

        shop.UseLog();
        (await shop.Box.Check(2)).Says("no replication connection", "pooler");
        Assert.Contains("no replication connection", (await shop.Box.Run(1)).Error);
        Assert.Equal(0, shop.Source.Count("pg_replication_slots where database = current_database()"));
    }

    [Theory]
    [InlineData("Host=127.0.0.1:{down},{host}:{port};Username={user};Database={database}")]
    [InlineData("postgres://{user}@127.0.0.1:{down},{host}:{port}/{database}?target_session_attrs=primary")]
    [InlineData("postgres://{user}@{host}:{port}/{database}?target_session_attrs=read-write")]
    public async Task Log_capture_works_with_several_hosts_and_with_session_attributes(string pattern)
    {
        using Shop shop = new Shop("postgres", "sqlite").UseLog();
        var server = new NpgsqlConnectionStringBuilder(shop.Source.ConnectionString);
        shop.Box.Connection("source")["Password"] = server.Password;
        shop.Box.Connection("source")["ConnectionString"] = pattern
            .Replace("{down}", $"{Shell.FreePort()}")
            .Replace("{host}", server.Host)
            .Replace("{port}", $"{server.Port}")
            .Replace("{user}", server.Username)
            .Replace("{database}", server.Database);
        await shop.Box.Check();
        await shop.Box.Run();
        shop.Delete(2);
        Assert.Equal((0, 1, 0), (await shop.Box.Run()).WarnsOfNothing().Counts);
    }

    [Fact]
    public async Task A_server_that_is_not_ready_for_the_engine_is_named_before_a_slot_is_made()
    {
        using var server = new PostgresNode("fsync=off", "max_replication_slots=1", "max_wal_senders=0");
        server.Start();
        using Shop shop = new Shop("postgres", "sqlite", postgres: server.ConnectionString).UseLog();
        (await shop.Box.Check(2)).Says("max_wal_senders");
        await shop.Box.Run(1);
        Assert.Equal(0, shop.Source.Count("pg_replication_slots"));

        shop.Source.Execute("select pg_create_physical_replication_slot('theirs')");
        (await shop.Box.Check(2)).Says("max_replication_slots");
    }

    [Fact]
    public async Task A_server_that_sends_only_keepalives_for_longer_than_the_timeout_is_waited_for()
    {
        // A sender stays at the last position that a standby has, and answers meanwhile.
        Assert.SkipWhen(PostgresNode.Newest is null, "PostgreSQL 18 is not installed.");
        using PostgresNode server = new PostgresNode("fsync=off", "synchronized_standby_slots=standby").OfVersion18();
        server.Start();
        using Shop shop = new Shop("postgres", "sqlite", postgres: server.ConnectionString).UseLog();
        shop.Source.Execute("select pg_create_physical_replication_slot('standby', true)");
        const string CatchUp = "select pg_replication_slot_advance('standby', pg_current_wal_lsn())";
        async Task<Outcome> RunBehindStandby(TimeSpan lag)
        {
            Task<Outcome> run = shop.Box.Run();
            await Task.Delay(lag);
            for (; !run.IsCompleted; await Task.Delay(50))
                shop.Source.Execute(CatchUp);
            return await run;
        }

        await RunBehindStandby(TimeSpan.Zero);
        shop.Box.Settings["Timeout"] = "3s";
        shop.Delete(2);
        Assert.Equal((0, 1, 0), (await RunBehindStandby(TimeSpan.FromSeconds(7))).Counts);
    }

    /// <summary>Open transactions keep the pooler from answering twice from one backend.</summary>
    private static List<string> OfEveryBackend(Database pooled)
    {
        List<DbConnection> held = [];
        List<string> sessions = [];
        for (int backend = 0; backend < 8; backend++)
        {
            sessions.Add(pooled.Value(Session));
            held.Add(pooled.Open());
            Database.Execute(held[^1], "begin");
        }

        held.ForEach(connection => connection.Dispose());
        return sessions;
    }
}
