namespace SyncEngine.Tests.Commands;

public sealed class RunTests
{
    [Theory]
    [InlineData("postgres", "upsert")]
    [InlineData("postgres", "update_then_insert")]
    [InlineData("sqlite", "upsert")]
    public async Task A_run_that_reads_everything_says_how_many_entities_were_unchanged(string target, string write)
    {
        using var shop = new Shop("postgres", target, orders: 50);
        shop.Box.Write(
            Shop.SourceJson,
            """{ "leading_column": "order_id", "tables": [{ "table": "orders" }, { "table": "lines" }] }"""
        );
        shop.Box.Edit(Shop.TargetJson, json =>
            json["tables"].AsArray().ToList().ForEach(table => table["write"] = write)
        );
        Assert.Equal(0, (int)(await shop.Box.Run()).Json["unchanged"]);
        Assert.Contains("50 written (50 of them unchanged)", (await shop.Box.Cli("run")).Expect(0).Out);

        shop.Change(
            "update orders set status = 'paid' where order_id = 1; delete from lines where line_id = 21; insert into lines values (33, 3, 1, @now)"
        );
        JsonNode run = (await shop.Box.Run()).Json;
        Assert.Equal((50, 47), ((int)run["written"], (int)run["unchanged"]));
    }

    [Fact]
    public async Task Stored_state_that_cannot_be_read_fails_the_run_and_closes_its_row()
    {
        using var shop = new Shop("sqlite", "sqlite");
        await shop.Box.Run();
        shop.Source.Execute("update data_sync_state set state_value = '{' where state_name = 'binding'");

        Assert.Equal(1, (await shop.Box.Cli("run")).ExitCode);

        Assert.Equal(
            "Completed Failed",
            shop.Source.Value("select status from data_sync_control order by data_sync_id")
        );
    }

    [Fact]
    public async Task Domains_run_in_numeric_order_and_one_failure_does_not_stop_the_next()
    {
        using var shop = new Shop();
        string domains = Path.Combine(shop.Box.Folder, "domains");
        Directory.Move(Path.Combine(domains, "orders"), Path.Combine(domains, "10_orders"));
        shop.Box.Domain(
            "2_dropped",
            """{ "tables": [{ "table": "orders" }] }""",
            """
            { "tables": [{ "table_name": "t_orders", "source": "orders", "primary_key": "order_id", "columns": { "order_id": "order_id", "status": "state" } }] }
            """
        );

        Outcome run = await shop.Box.Run(2);
        Assert.Equal(
            ["dropped Failed", "orders Completed"],
            run.Domains.Select(domain => $"{domain["domain"]} {domain["status"]}")
        );
        Assert.Contains("\"state\" is not a column of the source entry orders. Did you mean \"status\"?", run.Error);
        Assert.Equal("orders", shop.Source.Value("select domain from data_sync_control"));
        shop.AssertInSync();
        Assert.Equal(
            "orders: Completed; 0 written, 0 deleted, 0 failed\n",
            (await shop.Box.Cli("run", "ORDERS")).Expect(0).Out
        );
    }

    [Fact]
    public async Task An_entitys_tables_are_read_from_one_snapshot()
    {
        using var shop = new Shop();
        Gate gate = new TcpProxy(shop.Box, "source").HoldAt("q.\"quantity\"");
        Task<Outcome> run = shop.Box.Run();
        await gate.Reached;
        shop.Change("update orders set status = 'paid', updated_at = @now; update lines set quantity = 9");
        gate.Open();
        await run;
        Assert.Equal("1 new ∅ 11:1,12:2", shop.InTarget()[1]);

        await shop.Box.Run();
        Assert.Equal("1 paid ∅ 11:9,12:9", shop.InTarget()[1]);
    }

    [Fact]
    public async Task A_missing_right_fails_the_run_and_no_entity()
    {
        using var shop = new Shop();
        string role = $"r{Guid.NewGuid():N}";
        shop.Target.Execute(
            $"create role {role} login password 'hunter2'; grant all on t_orders to {role}; grant select, update, delete on t_lines to {role}"
        );
        (shop.Box.Connection("target")["Username"], shop.Box.Connection("target")["Password"]) = (role, "hunter2");

        Outcome run = await shop.Box.Run(1);
        Assert.Contains($"GRANT INSERT ON public.t_lines TO {role};", run.Error);
        Assert.DoesNotContain("hunter2", run.All);
        Assert.Equal(
            ("Failed", 0),
            (shop.Source.Value("select status from data_sync_control"), shop.Source.Count("data_sync_error"))
        );

        shop.Target.Execute($"grant insert on t_lines to {role}");
        await shop.Box.Run();
        shop.AssertInSync();
    }

    [Fact]
    public async Task An_update_that_would_change_nothing_is_skipped()
    {
        using var shop = new Shop();
        await shop.Box.Run();
        string versions = shop.Target.Value("select xmin from t_lines order by line_id");
        shop.Change("update orders set status = 'paid', updated_at = @now");
        await shop.Box.Run();
        Assert.Equal(versions, shop.Target.Value("select xmin from t_lines order by line_id"));
        shop.AssertInSync();
    }

    [Fact]
    public async Task A_query_that_fails_on_one_entitys_data_fails_that_entity()
    {
        using var shop = new Shop();
        shop.Box.Write(
            "domains/orders/queries/lines.sql",
            "select line_id, order_id, 2 / (line_id - 31) * 0 + quantity as quantity from lines"
        );
        shop.Box.Edit(Shop.SourceJson, json => json["tables"][1] = JsonNode.Parse("""{ "file_name": "lines.sql" }"""));
        Assert.Equal((4, 0, 1), (await shop.Box.Run(3)).Counts);
        Assert.Contains("division by zero", (string)(await shop.Box.Errors())[0]["reason"]);
    }

    [Fact]
    public async Task Repeated_rows_collapse_but_two_different_rows_under_one_key_fail()
    {
        using var shop = new Shop();
        shop.Box.Write(
            "domains/orders/queries/lines.sql",
            "select line_id, order_id, quantity from lines union all select 11, 1, 1 union all select 21, 2, 99"
        );
        shop.Box.Edit(Shop.SourceJson, json => json["tables"][1] = JsonNode.Parse("""{ "file_name": "lines.sql" }"""));
        Assert.Equal((4, 0, 1), (await shop.Box.Run(3)).Counts);
        Assert.Contains(
            "two different rows have the same primary key",
            (string)(await shop.Box.Errors()).Single(error => (string)error["key"] == """{"order_id": 2}""")["reason"]
        );
    }

    [Fact]
    public async Task A_child_can_move_to_a_new_parent_row_of_the_same_entity()
    {
        using var box = new Sandbox();
        (Database source, Database target) = (box.Connect("source", "postgres"), box.Connect("target", "postgres"));
        const string Tables =
            "create table boxes (box int primary key, shipment int); create table items (item int primary key, box int references boxes, shipment int);";
        source.Execute(Tables + "insert into boxes values (1, 7); insert into items values (1, 1, 7)");
        target.Execute(Tables);
        box.Domain(
            "shipments",
            """{ "leading_column": "shipment", "tables": [{ "table": "boxes" }, { "table": "items" }] }""",
            """
            { "on_missing": "delete", "tables": [{ "table_name": "boxes", "primary_key": "box" }, { "table_name": "items", "primary_key": "item" }] }
            """
        );
        await box.Run();
        source.Execute("insert into boxes values (2, 7); update items set box = 2; delete from boxes where box = 1");
        await box.Run();
        Assert.Equal("2|1", target.Value("select box, item from boxes left join items using (box)"));
    }

    [Fact]
    public async Task Tables_of_one_name_keep_their_errors_apart_and_an_identity_column_is_only_inserted()
    {
        using var box = new Sandbox();
        (Database source, Database target) = (box.Connect("source", "postgres"), box.Connect("target", "postgres"));
        source.Execute("create table one as select 1 as id, 7 as n; create table two as select 1 as id, 0 as n");
        target.Execute(
            """
            create schema a; create table a.items (id int primary key, n int generated always as identity);
            create schema b; create table b.items (id int primary key, n int check (n > 0))
            """
        );
        box.Domain(
            "items",
            """{ "tables": [{ "table": "one" }, { "table": "two" }] }""",
            """
            { "tables": [{ "table_name": "items", "schema": "a", "source": "one", "primary_key": "id" }, { "table_name": "items", "schema": "b", "source": "two", "primary_key": "id" }] }
            """
        );
        await box.Run(3);
        (await box.Cli("errors", "retry")).Expect(3);
        await box.Run(3);
        Assert.Equal("1|7", target.Value("select * from a.items"));
    }

    [Theory]
    [InlineData("postgres")]
    [InlineData("sqlite")]
    public async Task A_querys_own_order_is_kept(string source)
    {
        using var shop = new Shop(source, "sqlite", orders: 40);
        shop.Box.Write("domains/orders/queries/lines.sql", "select * from lines order by line_id desc");
        shop.Box.Edit(Shop.SourceJson, json => json["tables"][1] = JsonNode.Parse("""{ "file_name": "lines.sql" }"""));
        shop.Transform("""entity["orders"][0]["note"] = entity["lines"][0]["quantity"];""");
        await shop.Box.Run(0, "--keys", "1,20,40");
        await shop.Box.Run(0, "--keys", "5..9");
        Assert.Equal("2|8", shop.Target.Value("select note, count(*) from t_orders group by note"));
    }

    [Theory]
    [InlineData("select 1")]
    [InlineData("insert into orders values (1000, 'far', null, now())")]
    public async Task A_column_that_changes_its_type_in_mid_run_is_not_misread(string spread)
    {
        // Keys that lie close together are read in another way than those that do not.
        using var shop = new Shop();
        shop.Change(spread);
        Gate gate = new TcpProxy(shop.Box, "source").HoldAt("select distinct k0");
        Task<Outcome> run = shop.Box.Run();
        await gate.Reached;
        shop.Source.Execute("alter table lines alter quantity type real");
        gate.Open();
        await run;
        shop.AssertInSync();
    }

    [Fact]
    public async Task Schema_is_the_default_for_tables_and_the_home_of_the_control_tables()
    {
        using var shop = new Shop();
        shop.Source.Execute("create schema shop; alter table orders set schema shop");
        shop.Box.Connection("source")["Schema"] = "SHOP";
        await shop.Box.Run();
        Assert.Equal((1, 5), (shop.Source.Count("shop.data_sync_control"), shop.TargetCount));
    }

    [Fact]
    public async Task Errors_are_listed_retried_and_dismissed_and_old_runs_are_pruned()
    {
        using var shop = new Shop();
        shop.Change($"update lines set quantity = {Shop.Poison} where line_id in (11, 21, 31)");
        await shop.Box.Run(3);
        shop.Change(
            "update lines set quantity = 1 where line_id = 11; update orders set updated_at = @now where order_id = 5"
        );
        Assert.Equal((1, 0, 1), (await shop.Box.Cli("errors", "retry", "--keys", "1..2,5", "--json")).Expect(3).Counts);

        JsonNode error = (await shop.Box.Errors())[0];
        Assert.Equal(("""{"order_id": 2}""", 2), ((string)error["key"], (int)error["attempts"]));
        Assert.True((DateTime)error["firstTime"] < (DateTime)error["lastTime"]);
        Assert.Contains("open errors  2", (await shop.Box.Cli("status")).Expect(0).Out);

        (await shop.Box.Cli("errors", "dismiss")).Expect(2);
        Assert.Equal(
            "orders: 1 dismissed\n",
            (await shop.Box.Cli("errors", "dismiss", "orders", "--keys", "2")).Expect(0).Out
        );
        shop.Source.Execute("update data_sync_control set end_dt = end_dt - interval '8 days' where data_sync_id = 1");
        shop.Box.Settings["Retention"] = "7d";
        await shop.Box.Run(3);
        Assert.Equal(
            ("2 3", """{"order_id": 3}"""),
            (
                shop.Source.Value("select data_sync_id from data_sync_control order by 1"),
                shop.Source.Value("select entity_id from data_sync_error")
            )
        );
    }

    [Theory]
    [InlineData("status")]
    [InlineData("errors", "list")]
    [InlineData("errors", "dismiss", "--all")]
    [InlineData("slot", "drop", "broken", "orders")]
    public async Task A_broken_domain_does_not_keep_the_next_from_being_reported(params string[] command)
    {
        using var shop = new Shop("sqlite", "sqlite");
        shop.Box.Domain("broken", "{", "{}");
        JsonArray reports = (await shop.Box.Cli([.. command, "--json"])).Expect(2).Domains;
        Assert.Equal(
            [("broken", true), ("orders", false)],
            reports.Select(report => ((string)report["domain"], report["error"] is not null))
        );
    }

    [Fact]
    public async Task Ninety_columns_are_mapped_from_the_source_and_from_a_transform()
    {
        using var box = new Sandbox();
        (Database source, Database target) = (box.Connect("source", "postgres"), box.Connect("target", "postgres"));
        string List(int count, Func<int, string> item) => string.Join(", ", Enumerable.Range(0, count).Select(item));
        source.Execute($"create table wide as select {List(89, i => $"{i} as c{i}")}");
        target.Execute($"create table wide ({List(90, i => $"t{i} int")}, primary key (t0))");
        box.Domain(
            "wide",
            """{ "tables": [{ "table": "wide" }] }""",
            $$"""{ "tables": [{ "table_name": "WIDE", "primary_key": ["T0"], "columns": { {{List(90, i => $"\"T{i}\": \"c{i}\"")}} } }] }"""
        );
        box.Write(
            "domains/wide/Last.cs",
            """public class Last : ITransform { public void Apply(Entity entity) => entity["wide"][0]["c89"] = 89; }"""
        );
        await box.Run();
        Assert.Equal(string.Join('|', Enumerable.Range(0, 90)), target.Value("select * from wide"));
    }

    [Theory]
    [InlineData("run", "--bogus")]
    [InlineData("run", "nothing")]
    [InlineData("run", "--keys", ",")]
    [InlineData("backfill", "--shard", "2/2")]
    [InlineData("backfill", "--since", "01/02/2024")]
    [InlineData("backfill", "--from-key", "9", "--to-key", "3")]
    [InlineData("backfill", "--rebuild")]
    [InlineData("verify", "--max-rate", "0")]
    [InlineData("frobnicate")]
    public async Task Wrong_usage_gives_exit_code_2_and_writes_nothing(params string[] arguments)
    {
        using var shop = new Shop("sqlite", "sqlite");
        Assert.NotEmpty((await shop.Box.Cli(arguments)).Expect(2).Error);
        Assert.Equal((0, 0), (shop.Source.Count("sqlite_schema where name like 'data_sync%'"), shop.TargetCount));
    }
}
