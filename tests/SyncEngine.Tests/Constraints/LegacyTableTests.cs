namespace SyncEngine.Tests.Constraints;

/// <summary>Tables with triggers, audit columns and local times.</summary>
public sealed class LegacyTableTests
{
    private const string Lots = """
        create table lots (id integer primary key, name text, notes jsonb, entered text);
        insert into lots values (1, 'fir', '{"a": 1}', 'source'), (2, 'oak', null, 'source')
        """;

    [Fact]
    public async Task A_required_column_is_left_to_a_trigger()
    {
        using var mirror = new CopiedTables(
            "postgres",
            Lots,
            "create table lots (id integer primary key, name text, who text not null)",
            "lots"
        );
        (await mirror.Box.Check(2)).Says("lots.who is required");

        mirror.Target.Execute(
            """
            create function fill() returns trigger language plpgsql as 'begin new.who := ''trigger''; return new; end';
            create trigger fill before insert on lots for each row execute function fill()
            """
        );

        (await mirror.Box.Check()).Says("lots.who", "left to the trigger fill");
        await mirror.AssertLoads("id, name");
        Assert.Equal("trigger trigger", mirror.Target.Value("select who from lots"));
    }

    [Theory]
    [InlineData("postgres", "upsert")]
    [InlineData("postgres", "update_then_insert")]
    [InlineData("sqlite", "upsert")]
    [InlineData("sqlite", "update_then_insert")]
    [InlineData("oracle", "upsert")]
    [InlineData("oracle", "update_then_insert")]
    public async Task Expressions_run_for_an_insert_and_for_an_update_that_changes_something(
        string target,
        string write
    )
    {
        string large = target switch
        {
            "oracle" => "clob",
            "postgres" => "jsonb",
            _ => "text",
        };
        using var mirror = new CopiedTables(
            target,
            Lots,
            $"create table lots (id integer primary key, name varchar(9), notes {large}, entered varchar(9) not null, revision integer not null)",
            "lots"
        );
        mirror.Set("write", $"\"{write}\"");
        mirror.Set(
            "expressions",
            """{ "entered": { "insert": "'sy' || 'nc'; -- who" }, "REVISION": { "insert": "0", "update": "t.revision + 1" } }"""
        );
        await mirror.AssertLoads("id, name");

        mirror.Source.Execute("update lots set name = 'ash' where id = 2; insert into lots values (3, 'elm')");
        await mirror.AssertLoads("id, name");
        await mirror.Box.Backfill();

        Assert.Equal("sync|0 sync|1 sync|0", mirror.Target.Value("select entered, revision from lots order by id"));
        await mirror.Box.Verify();
    }

    [Theory]
    [InlineData("""{ "entered": { "insert": "sysdate" } }""", "expressions/entered/insert", "sysdate")]
    [InlineData("""{ "entered": { "update": "entered || 'x'" } }""", "expressions/entered/update", "t.COLUMN")]
    [InlineData("""{ "id": { "insert": "1" } }""", "expressions/id", "part of the key")]
    [InlineData("""{ "enterd": { "insert": "1" } }""", "expressions/enterd", "entered")]
    [InlineData("""{ "entered": "now()" }""", "expressions/entered", "an object")]
    [InlineData(
        """{ "entered": { "insert": "1; drop table lots" } }""",
        "expressions/entered/insert",
        "second statement"
    )]
    public async Task A_wrong_expression_is_refused_at_its_place(string expressions, string place, string reason)
    {
        using var mirror = new CopiedTables(
            "postgres",
            Lots,
            "create table lots (id integer primary key, entered text)",
            "lots"
        );
        mirror.Set("expressions", expressions);

        Outcome run = await mirror.Box.Run(2);

        Assert.Contains(place, run.Error);
        Assert.Contains(reason, run.Error);
    }

    [Fact]
    public async Task Update_then_insert_writes_through_a_view_and_fails_only_the_row_that_its_trigger_refuses()
    {
        using var mirror = new CopiedTables(
            "postgres",
            Lots,
            """
            create table kept (id integer primary key, name text check (name <> 'bad'), writes integer);
            create view lots as select id, name from kept group by id;
            create function keep() returns trigger language plpgsql as $$ begin
                if tg_op = 'DELETE' then delete from kept where id = old.id; return old; end if;
                insert into kept values (new.id, new.name, 1) on conflict (id) do update set name = new.name, writes = kept.writes + 1;
                return new; end $$;
            create trigger keep instead of insert or update or delete on lots for each row execute function keep()
            """,
            "lots"
        );
        (await mirror.Box.Check(2)).Says("update_then_insert");
        mirror.Set("write", "\"update_then_insert\"");
        await mirror.AssertLoads("id, name");

        mirror.Source.Execute(
            "insert into lots values (3, 'bad'), (4, 'elm'); update lots set name = 'ash' where id = 2"
        );
        await mirror.AssertFails(1);
        Assert.Equal("1|1 2|2 4|1", mirror.Target.Value("select id, writes from kept order by id"));

        mirror.Source.Execute("delete from lots where id in (1, 3)");
        await mirror.AssertLoads("id, name");
    }

    [Theory]
    [InlineData("postgres")]
    [InlineData("sqlite")]
    [InlineData("oracle")]
    public async Task Update_then_insert_keeps_an_entitys_tables_in_step(string target)
    {
        using var shop = new Shop(target: target);
        shop.Box.Edit(Shop.TargetJson, json =>
            json["tables"].AsArray().ToList().ForEach(table => table["write"] = "update_then_insert")
        );
        await shop.Box.Run();

        shop.Change(
            "update lines set quantity = quantity + 1, updated_at = @now where order_id = 2; update orders set status = 'paid', updated_at = @now where order_id = 3"
        );
        await shop.Box.Run();

        shop.AssertInSync();
        await shop.Box.Verify();
    }

    [Fact]
    public async Task TimeZone_decides_for_columns_with_no_zone_and_for_defaults()
    {
        using var mirror = new CopiedTables(
            "postgres",
            "create table lots (id timestamptz primary key, cut timestamptz, plain timestamp); insert into lots values ('2024-01-31 08:00Z', '2024-07-01 12:00Z', '2024-07-01 12:00')",
            "create table lots (id timestamp primary key, cut timestamp, plain timestamp, zone text default current_setting('timezone'))",
            "lots"
        );
        (await mirror.Box.Check()).Says("lots.id has no zone", "UTC", "TimeZone");
        await mirror.Box.Run();

        mirror.Box.Connection("target")["TimeZone"] = "America/Vancouver";
        await mirror.Box.Run();

        Assert.Equal(
            "2024-01-31 00:00:00|2024-07-01 05:00:00|2024-07-01 12:00:00|America/Vancouver",
            mirror.Target.Value("select * from lots")
        );
        Assert.DoesNotContain((await mirror.Box.Check()).Problems(), problem => problem.Contains("no zone"));
        await mirror.Box.Verify();
    }

    [Fact]
    public async Task A_new_TimeZone_refreshes_what_was_written_in_the_old_one()
    {
        using var one = new OneColumn("timestamptz", "2024-01-31 08:00Z", "postgres", "timestamp");
        await one.Box.Run();

        one.Box.Connection("target")["TimeZone"] = "Asia/Tokyo";
        await one.Box.Run();

        Assert.Equal("2024-01-31 17:00:00", one.Stored);
    }

    [Fact]
    public async Task A_SQLite_time_of_any_spelling_fills_a_timestamp()
    {
        using var box = new Sandbox();
        (Database source, Database target) = (box.Connect("source", "sqlite"), box.Connect("target", "postgres"));
        source.Execute(
            """
            create table lots (id integer primary key, cut datetime);
            insert into lots values (1, 1706688000000), (2, 1706688000), (3, '2024-01-31 08:00:00'), (4, julianday('2024-01-31 08:00')), (5, '2024-01-31T00:00:00-08:00')
            """
        );
        target.Execute("create table lots (id integer primary key, cut timestamp)");
        box.Domain(
            "lots",
            """{ "tables": [{ "table": "lots" }] }""",
            """{ "tables": [{ "table_name": "lots", "primary_key": "id" }] }"""
        );

        await box.Run();

        Assert.Equal("2024-01-31 08:00:00|5", target.Value("select cut, count(*) from lots group by cut"));
        await box.Verify();
    }

    [Theory]
    [InlineData("postgres", "%(order_id)s")]
    [InlineData("sqlite", ":order_id")]
    [InlineData("oracle", ":order_id")]
    public async Task A_fragment_may_bind_by_a_colon(string source, string key)
    {
        using var shop = new Shop(source, "sqlite");
        shop.Box.Write("domains/orders/queries/lines.sql", "select * from lines l");
        var lines = new JsonObject
        {
            ["file_name"] = "lines.sql",
            ["incremental_dt"] = "where l.updated_at >= :incremental_dt and ':a' <> ':b'",
            ["retry_records"] = $"where l.order_id = {key}",
        };
        shop.Box.Edit(Shop.SourceJson, json => json["tables"][1] = lines);
        await shop.Box.Run();

        shop.Change("update lines set quantity = 9, updated_at = @now where order_id = 2");

        Assert.Equal((1, 0, 0), (await shop.Box.Run()).Counts);
        shop.AssertInSync();
    }
}
