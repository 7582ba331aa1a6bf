namespace SyncEngine.Tests.ServerImpact;

/// <summary>
/// Stand-ins for Aurora, RDS and Supabase: PostgreSQL with functions, roles and settings that answer as those services
/// are reported to. None of this runs against the services themselves.
/// </summary>
public sealed class HostedServerTests(PrimaryWithStandby servers) : IClassFixture<PrimaryWithStandby>
{
    // The engine takes an error from RAISE for a trigger's, so these statements make the server raise each code itself.
    private const string Raise55000 = "perform currval('public.unused')";
    private const string Raise0A000 = "execute 'select count(*) from pg_class for update'";

    [Theory]
    [InlineData("pg_current_wal_lsn")]
    [InlineData("pg_current_wal_flush_lsn")]
    [InlineData("pg_current_wal_lsn", "pg_current_wal_flush_lsn")]
    public async Task Polling_and_loading_work_while_functions_of_the_log_are_refused(params string[] functions)
    {
        using var shop = new Shop(postgres: servers.ConnectionString);
        await shop.Box.Run();
        foreach (Database database in new[] { shop.Source, shop.Target })
        {
            database.Execute("create sequence unused");
            foreach (string function in functions)
                Replace(database, function, "", "pg_lsn", Raise55000);
        }

        // An idle slot makes the engine ask how much log is kept. No refresh shows that the servers are still recognized.
        shop.Source.Execute($"select pg_create_logical_replication_slot('s{Guid.NewGuid():N}', 'pgoutput')");
        shop.Change("update orders set status = 'paid', updated_at = @now where order_id = 1");
        Outcome run = await shop.Box.Run();
        Assert.Equal(((1, 0, 0), ""), (run.Counts, run.Error));
        await shop.Box.Check();
        await shop.Box.Status();
        await shop.Box.Verify();
    }

    [Fact]
    public async Task A_reader_that_does_not_show_its_replay_is_a_source_with_a_warning()
    {
        using var shop = new Shop("postgres", "sqlite", postgres: servers.ConnectionString);
        Replace(shop.Source, "pg_last_xact_replay_timestamp", "", "timestamptz", Raise0A000);
        shop.Source.Execute(
            """
            set allow_system_table_mods = on; alter view pg_stat_wal_receiver rename to real_receiver;
            create view pg_catalog.pg_stat_wal_receiver as
                select pg_last_xact_replay_timestamp() as last_msg_send_time, '0/0'::pg_lsn as latest_end_lsn
            """
        );
        shop.Box.Connect("source", servers.CopyOf(shop.Source));
        shop.Box.Settings["Control"] = "target";
        await servers.AwaitReplay();
        (await shop.Box.Run()).Warns("replica", "overlap", "lag");

        shop.Change("update orders set status = 'paid', updated_at = @now where order_id = 1");
        await servers.AwaitReplay();
        Assert.Equal((1, 0, 0), (await shop.Box.Run()).Counts);
        Assert.Equal((0, 0, 0), (await shop.Box.Run()).Counts);
        shop.AssertInSync();
    }

    [Theory]
    [InlineData("0/0")]
    [InlineData("B0000/0")]
    public async Task Log_capture_does_not_trust_the_position_that_a_message_is_said_to_have(string position)
    {
        using Shop shop = new Shop("postgres", "sqlite", postgres: servers.ConnectionString).UseLog();
        shop.Box.Settings["Timeout"] = "5s";
        await shop.Box.Run();
        Replace(
            shop.Source,
            "pg_logical_emit_message",
            "boolean, text, text",
            "pg_lsn",
            $"perform real_pg_logical_emit_message($1, $2, $3); return '{position}'"
        );
        shop.Delete(2);
        Assert.Equal((0, 1, 0), (await shop.Box.Run()).Counts);
    }

    [Fact]
    public async Task The_advice_on_RDS_names_its_parameter_and_its_role()
    {
        using var server = new PostgresNode("fsync=off", "wal_level=replica", "rds.logical_replication=off");
        server.Start();
        using Shop shop = new Shop("postgres", "sqlite", postgres: server.ConnectionString).UseLog();
        shop.Source.Execute(
            "create role rds_replication; create role sync login; grant select on orders, lines to sync"
        );
        shop.Box.Connection("source")["Username"] = "sync";

        Outcome check = await shop.Box.Check(2);
        check.Says("wal_level is not logical", "rds.logical_replication", "parameter group");
        Assert.DoesNotContain("ALTER SYSTEM", check.Out);
        Assert.Equal("GRANT rds_replication TO sync;", check.Advice("cannot read the log"));
    }

    [Fact]
    public async Task Control_tables_that_the_roles_of_a_public_API_can_read_get_a_warning()
    {
        using var shop = new Shop("postgres", "sqlite", postgres: servers.ConnectionString);
        shop.Source.Execute("create role anon; alter default privileges in schema public grant all on tables to anon");
        (await shop.Box.Check()).Says("anon", "\"Schema\"");

        shop.Box.Connection("source")["Schema"] = "sync";
        Assert.DoesNotContain("anon", (await shop.Box.Check()).Out);

        shop.Box.Connection("source").AsObject().Remove("Schema");
        await shop.Box.Run();
        shop.Source.Execute("create role readers role anon; grant select on data_sync_error to readers");
        shop.Source.Execute((await shop.Box.Check()).Advice("anon"));
        Assert.DoesNotContain("anon", (await shop.Box.Check()).Out);
    }

    [Theory]
    [InlineData("10min", true)]
    [InlineData("0", true)]
    [InlineData("30s", false)]
    public async Task The_sender_is_asked_for_a_timeout_of_at_most_a_minute(string configured, bool isLowered)
    {
        using Shop shop = new Shop("postgres", "sqlite", postgres: servers.ConnectionString).UseLog();
        shop.Source.Execute(
            $"alter database {shop.Source.Value("select current_database()")} set wal_sender_timeout = '{configured}'"
        );
        string? startup = null;
        new TcpProxy(shop.Box, "source").OnSend = piece =>
        {
            startup = piece.Contains("replication\0database") ? piece : startup;
            return Task.FromResult(Wire.Pass);
        };

        await shop.Box.Check();
        Assert.Equal(isLowered, startup.Contains("wal_sender_timeout=60000"));
    }

    private static void Replace(Database database, string function, string arguments, string result, string body) =>
        database.Execute(
            $"""
            alter function {function}({arguments}) rename to real_{function};
            create function pg_catalog.{function}({arguments}) returns {result} language plpgsql as $$ begin {body}; end $$
            """
        );
}
