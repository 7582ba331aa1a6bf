using System.Data.Common;
using Oracle.ManagedDataAccess.Client;

namespace SyncEngine.Tests.Oracle;

/// <summary>
/// A user with no right but to log in writes into another's schema through synonyms. These are skipped unless
/// SYNCENGINE_TEST_ORACLE_LOADER names that user too.
/// </summary>
public sealed class OracleLegacyTests : IDisposable
{
    private const string Source = """
        create table lots (id integer primary key, name text, notes text, doc text, cut timestamptz, amount numeric);
        insert into lots values
            (1, 'fir', repeat('x', 40000), '<a><b>1</b></a>', '2024-01-31 08:00Z', 1234567890123456789012345678901234567891),
            (2, 'oak', null, null, null, null)
        """;

    private const string Target =
        "create table lots (id number(9) primary key, name varchar2(9), notes clob, doc xmltype, cut date, amount number, entered date not null, writes number)";

    private const string Audit = """
        create trigger lots_audit before insert or update on lots for each row
        declare closed exception;
        begin
            if :new.name = 'closed' then raise closed; end if;
            :new.entered := nvl(:old.entered, current_date);
            :new.writes := nvl(:old.writes, 0) + 1;
        end;
        """;

    private readonly string? _loader = Servers.Named("SYNCENGINE_TEST_ORACLE_LOADER");
    private CopiedTables? _mirror;

    private CopiedTables Lots => _mirror ??= SetUp();

    [Fact]
    public async Task Oracle_LOBs_XML_and_long_numbers_load_once_under_an_audit_trigger()
    {
        await Lots.AssertLoads("id, name");
        await Lots.Box.Backfill();

        Assert.Equal(
            "1|40000|00:00 1|∅|∅",
            Lots.Target.Value("select writes, length(notes), to_char(cut, 'hh24:mi') from lots order by id")
        );
        await Lots.Box.Verify();
    }

    [Fact]
    public async Task An_Oracle_triggers_own_exception_fails_only_its_entity()
    {
        Lots.Source.Execute("update lots set name = 'closed' where id = 2");

        Assert.Contains("ORA-06510", await Lots.AssertFails(1));
        Assert.Equal(1, Lots.Target.Count("lots"));
    }

    [Theory]
    [InlineData(1)]
    [InlineData(1000)]
    public async Task An_Oracle_trigger_that_finds_no_data_fails_its_entity(int batchSize)
    {
        Lots.Box.Settings["BatchSize"] = batchSize;
        RunBlock(
            Lots.Target.ConnectionString,
            "create trigger lots_find before insert on lots for each row declare n number; begin select 1 into n from dual where :new.id = 1; end;"
        );

        Assert.Contains("ORA-01403", await Lots.AssertFails(1));
    }

    [Fact]
    public async Task An_Oracle_trigger_that_reads_its_table_takes_update_then_insert()
    {
        RunBlock(
            Lots.Target.ConnectionString,
            "create trigger lots_count before insert on lots for each row declare n number; begin select count(*) into n from lots; end;"
        );
        Assert.Contains("update_then_insert", (await Lots.Box.Run(1)).Error);

        Lots.Set("write", "\"update_then_insert\"");

        await Lots.AssertLoads("id, name");
    }

    [Fact]
    public async Task An_Oracle_user_with_no_DBMS_LOCK_keeps_a_second_run_out_and_shows_its_sessions()
    {
        await Lots.Box.Run();
        Lots.Source.Execute("update lots set name = 'ash' where id = 2");
        Task<Outcome> first;
        using (DbConnection rival = Lots.Target.Open())
        using (rival.BeginTransaction())
        {
            Database.Execute(rival, "update lots set name = name where id = 2");
            first = Lots.Box.Start(["run"]).Ended();
            await TestRun.Eventually(
                () =>
                    Lots.Target.Count(
                        "v$session where module = 'syncengine' and action = 'data' and blocking_session is not null"
                    ) > 0,
                "the first run waits for the row"
            );

            await Lots.Box.Run(4);
        }

        (await first).Expect(0);
    }

    [Fact]
    public async Task An_Oracle_table_behind_a_synonym_gives_init_its_children()
    {
        Lots.Target.Execute(
            "create table bags (id number(9) primary key, lot number(9) references lots); grant select on bags to public"
        );
        using var box = new Sandbox();
        box.Settings["Connections"]["source"] = new JsonObject { ["Type"] = "oracle", ["ConnectionString"] = _loader };
        box.ConnectSearch();

        Assert.Contains(
            "bags: a child of lots",
            (await box.Cli("init", "--table", "lots", "--to", "search")).Expect(0).All
        );
    }

    [Fact]
    public async Task An_Oracle_source_that_is_made_again_is_compared_afresh()
    {
        using var shop = new Shop("oracle", "postgres");
        await shop.Box.Run();

        shop.Source.Execute(
            "create table fewer as select * from lines where order_id > 1; drop table lines purge; alter table fewer rename to lines"
        );
        await shop.Box.Run();

        shop.AssertInSync();
    }

    [Fact]
    public async Task An_Oracle_stamp_that_is_read_long_before_the_first_write_is_found()
    {
        using var shop = new Shop("oracle", "postgres");
        shop.Box.Edit(Shop.SourceJson, json => json.AsObject().Remove("overlap"));
        await shop.Box.Run();

        shop.Source.Execute(
            "update lines set quantity = 9, updated_at = systimestamp - interval '20' second where order_id = 2"
        );
        await shop.Box.Run();

        shop.AssertInSync();
    }

    [Fact]
    public async Task Two_workers_share_an_Oracle_cluster_in_another_users_schema()
    {
        using var shop = new Shop("postgres", "oracle");
        Assert.SkipWhen(_loader is null, Database.NoOracle);
        shop.Box.Edit(Shop.SourceJson, json => json["schedule"] = "* * * * * ?");
        shop.Box.Settings["Cluster"] = new JsonObject { ["Connection"] = "target" };
        using (Serve(shop.Box))
            await TestRun.Eventually(() => shop.TargetCount > 0, "the first load");

        foreach (
            string table in shop.Target.Rows("select table_name from user_tables where table_name like 'SYNC_QRTZ%'")
        )
            shop.Target.Execute($"grant select, insert, update, delete on {table} to public");
        shop.Box.Settings["Connections"]["cluster"] = new JsonObject
        {
            ["Type"] = "oracle",
            ["ConnectionString"] = _loader,
            ["Schema"] = shop.Target.Value("select user from dual"),
        };
        shop.Box.Settings["Cluster"]["Connection"] = "cluster";
        using Worker one = Serve(shop.Box),
            two = Serve(shop.Box);
        shop.Change("update lines set quantity = 9, updated_at = @now");

        await TestRun.Eventually(
            () => shop.InSource().Values.SequenceEqual(shop.InTarget().Values),
            "the change arrives"
        );
        Assert.DoesNotContain("ORA-", one.ErrorSoFar + two.ErrorSoFar);
    }

    public void Dispose() => _mirror?.Dispose();

    private static Worker Serve(Sandbox box) => box.Start(["serve", "--urls", $"http://127.0.0.1:{Shell.FreePort()}"]);

    /// <summary>Whole, with its semicolons.</summary>
    private static void RunBlock(string connectionString, string text)
    {
        using var connection = new OracleConnection(connectionString);
        connection.Open();
        using var command = new OracleCommand(text, connection);
        command.ExecuteNonQuery();
    }

    private CopiedTables SetUp()
    {
        Assert.SkipWhen(_loader is null, Database.NoOracle);
        CopiedTables mirror = _mirror = new("oracle", Source, Target, "lots");
        string owner = mirror.Target.Value("select user from dual");
        RunBlock(mirror.Target.ConnectionString, Audit);
        RunBlock(_loader, $"create or replace synonym lots for {owner}.lots");
        mirror.Target.Execute(
            $"grant select, insert, update, delete on lots to {new OracleConnectionStringBuilder(_loader).UserID}"
        );

        (mirror.Box.Connection("target")["ConnectionString"], mirror.Box.Connection("target")["TimeZone"]) = (
            _loader,
            "America/Vancouver"
        );
        mirror.Box.Settings["Connections"]["control"] = new JsonObject
        {
            ["Type"] = "oracle",
            ["ConnectionString"] = _loader,
            ["Schema"] = owner,
        };
        mirror.Box.Settings["Control"] = "control";
        mirror.Target.Execute(mirror.Box.Cli("control", "ddl").Result.Expect(0).Out);
        return mirror;
    }
}
