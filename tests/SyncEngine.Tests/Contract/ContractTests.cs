namespace SyncEngine.Tests.Contract;

public sealed class ContractToOpenSearch2() : ContractTests("postgres"), IOnOpenSearch2
{
    public static new TheoryData<string> Targets => ["opensearch"];
}

/// <summary>What holds for every source and every target. The control tables are in the source.</summary>
public abstract class ContractTests(string source)
{
    public static TheoryData<string> Targets => ["postgres", "sqlite", "opensearch", "oracle"];

    protected string SourceType => source;

    [Theory, MemberData(nameof(Targets))]
    public async Task A_first_run_loads_everything_and_later_runs_only_what_changed(string target)
    {
        using var shop = new Shop(source, target, orders: 7);
        shop.Box.Settings["BatchSize"] = 3;
        Assert.Equal((7, 0, 0), (await shop.Box.Run()).Counts);
        Assert.Equal("1 new ∅ 11:1,12:2", shop.InTarget()[1]);
        Assert.Equal((0, 0, 0), (await shop.Box.Run()).Counts);

        shop.Change(
            """update orders set note = 'it''s "Zoë" \ 😀 %s :p1 $1', updated_at = @now where order_id = 1; insert into lines values (53, 5, 3, @now)"""
        );
        Assert.Equal((2, 0, 0), (await shop.Box.Run()).Counts);
        shop.AssertInSync();
        Assert.Equal(7, (int)(await shop.Box.Verify()).Json["checked"]);
        Assert.Equal(
            "Completed|7 Completed|0 Completed|2",
            shop.Source.Value(
                "select status, written from data_sync_control where domain = 'orders' and end_dt >= start_dt order by data_sync_id"
            )
        );
    }

    [Theory, MemberData(nameof(Targets))]
    public async Task A_failing_entity_is_rolled_back_whole_and_retried_until_it_loads(string target)
    {
        using var shop = new Shop(source, target, orders: 9);
        await shop.Box.Run();
        shop.Change(
            $"update orders set status = 'paid', updated_at = @now; update lines set quantity = {Shop.Poison} where line_id in (32, 81)"
        );

        Assert.Equal((7, 0, 2), (await shop.Box.Run(3)).Counts);
        Assert.Equal(
            ["2 paid ∅ 21:1,22:2", "3 new ∅ 31:1,32:2", "4 paid ∅ 41:1,42:2"],
            shop.InTarget().Values.Skip(1).Take(3)
        );
        Assert.Equal((0, 0, 2), (await shop.Box.Run(3)).Counts);
        Assert.Equal(
            """orders|{"order_id": 3}|2 orders|{"order_id": 8}|2""",
            shop.Source.Value("select entity_name, entity_id, attempts from data_sync_error order by 2")
                .ToLowerInvariant()
        );
        Assert.Matches("(?i)quantity|check", (string)(await shop.Box.Errors())[0]["reason"]);

        shop.Change("update lines set quantity = 5 where line_id in (32, 81)");
        Assert.Equal((2, 0, 0), (await shop.Box.Run()).Counts);
        Assert.Equal(0, shop.Source.Count("data_sync_error"));
        shop.AssertInSync();
    }

    [Theory, MemberData(nameof(Targets))]
    public async Task A_changes_query_cleans_up_deletes_moved_children_and_changed_keys(string target)
    {
        using var shop = new Shop(source, target);
        await shop.Box.Run();
        shop.Delete(2);
        shop.Change(
            """
            update lines set order_id = 3, updated_at = @now where line_id = 11; insert into removed values (1, @now);
            update orders set order_id = 40, updated_at = @now where order_id = 4; update lines set order_id = 40 where order_id = 4; insert into removed values (4, @now);
            insert into removed values (999, @now)
            """
        );

        Assert.Equal((3, 2, 0), (await shop.Box.Run()).Counts);
        Assert.Equal(
            ["1 new ∅ 12:2", "3 new ∅ 11:1,31:1,32:2", "5 new ∅ 51:1,52:2", "40 new ∅ 41:1,42:2"],
            shop.InTarget().Values
        );
    }

    [Theory, MemberData(nameof(Targets))]
    public async Task Verify_finds_what_polling_cannot_see_and_repair_fixes_it(string target)
    {
        using var shop = new Shop(source, target);
        await shop.Box.Run();
        shop.Change(
            $"""
            delete from lines where order_id = 1 or line_id = 22; delete from orders where order_id = 1;
            update orders set status = 'unstamped' where order_id = 3; insert into orders values (6, 'old', null, {shop.Source.LongAgo})
            """
        );

        Outcome found = await shop.Box.Verify(3);
        Assert.Equal((1, 2, 1), found.Differences);
        JsonNode sample = found
            .Json["samples"]
            .AsArray()
            .Single(entity => ((string)entity["key"]).EndsWith(" 3}", StringComparison.Ordinal));
        Assert.EndsWith(
            "status",
            (string)sample["fields"].AsArray().Single()["field"],
            StringComparison.OrdinalIgnoreCase
        );
        Assert.DoesNotContain("unstamped", found.All);

        Assert.Equal(4, (int)(await shop.Box.Verify(0, "--repair")).Json["repaired"]);
        shop.AssertInSync();
    }

    [Theory, MemberData(nameof(Targets))]
    public async Task Keys_and_ranges_load_only_what_they_name(string target)
    {
        using var shop = new Shop(source, target, orders: 12);
        await shop.Box.Run();
        shop.Change(
            "update orders set status = 'unstamped'; delete from lines where order_id in (6, 12); delete from orders where order_id in (6, 12)"
        );

        Assert.Equal((4, 2, 0), (await shop.Box.Run(0, "--keys", "001,5..7,11..9000000000000")).Counts);
        Assert.Equal(
            [1, 5, 7, 11],
            shop.InTarget().Where(order => order.Value.Contains("unstamped")).Select(order => order.Key)
        );
        Assert.Contains("\"x\" is not a key", (await shop.Box.Run(2, "--keys", "1,x")).Error);
    }

    [Theory, MemberData(nameof(Targets))]
    public async Task The_long_form_finds_changes_and_honours_its_conditions(string target)
    {
        using var shop = new Shop(source, target, orders: 600);
        shop.Change("update orders set status = 'draft 1' where order_id = 2; delete from lines where order_id = 2");
        shop.Box.Write(
            "domains/orders/queries/ORDERS.sql",
            "with o as (select * from orders) -- all of them\nselect o.order_id, o.status, o.note from o; -- no stamp\n"
        );
        shop.Box.Write(
            "domains/orders/queries/lines.sql",
            "select l.line_id, l.order_id, l.quantity from lines l where l.quantity > 0"
        );
        shop.Box.Write(
            Shop.SourceJson,
            """
            { "leading_column": "order_id", "overlap": "0s", "tables": [
                { "file_name": "ORDERS.sql", "incremental_dt": "where o.updated_at >= %(incremental_dt)s and o.status not like 'draft%%'",
                  "retry_records": "where o.order_id = %(order_id)s and o.status not like 'draft%%'" },
                { "file_name": "lines.sql", "incremental_dt": "and l.updated_at > %(incremental_dt)s" } ] }
            """
        );
        Assert.Equal((599, 0, 0), (await shop.Box.Run()).Counts);

        shop.Change(
            "update orders set status = 'paid', updated_at = @now where order_id = 1; update lines set quantity = 7, updated_at = @now where line_id = 31"
        );
        Assert.Equal((2, 0, 0), (await shop.Box.Run()).Counts);
        Assert.Equal(shop.InSource().Where(order => order.Key != 2), shop.InTarget());
        await shop.Box.Verify();
    }

    [Theory, MemberData(nameof(Targets))]
    public async Task A_transform_reads_staging_rows_and_lookups_and_fails_only_its_own_entity(string target)
    {
        using var shop = new Shop(source, target);
        shop.Source.Execute(
            """
            create table labels (code varchar(9) primary key, label varchar(20)); insert into labels values ('new', 'Fresh');
            create table notes (order_id integer, remark varchar(20)); insert into notes values (1, 'ring'); insert into notes values (77, 'orphan')
            """
        );
        shop.Box.Write("domains/orders/queries/notes.sql", "select n.remark from notes n where 1 = 1");
        shop.Box.Edit(Shop.SourceJson, json =>
        {
            json["tables"].AsArray().Add(JsonNode.Parse("""{ "table": "labels", "query_type": "lookup" }"""));
            json["tables"]
                .AsArray()
                .Add(
                    JsonNode.Parse(
                        """{ "file_name": "notes.sql", "query_type": "staging", "staging_records": "and n.order_id = %(order_id)s" }"""
                    )
                );
        });
        shop.Transform(
            """
            Row order = entity["orders"][0];
            if (order.Get<int>("order_id") == 4) throw new InvalidOperationException("secret-four");
            order["status"] = entity.Lookup("labels").Find("code", order["status"])?["label"];
            order["note"] = entity["notes"].FirstOrDefault()?["remark"];
            entity["lines"].RemoveAt(0);
            """
        );

        Outcome run = await shop.Box.Run(3);
        Assert.Equal((4, 0, 1), run.Counts);
        Assert.Equal(
            ["1 Fresh ring 12:2", "2 Fresh ∅ 22:2", "3 Fresh ∅ 32:2", "5 Fresh ∅ 52:2"],
            shop.InTarget().Values
        );
        Assert.Equal(
            "SE5004: Transform Edit threw InvalidOperationException at Edit.cs:6: secret-four",
            (string)(await shop.Box.Errors())[0]["reason"]
        );
        Assert.DoesNotContain("secret-four", run.All);
        Assert.Equal((1, 0, 0), (await shop.Box.Verify(3)).Differences);
    }

    [Theory, MemberData(nameof(Targets))]
    public async Task Composite_text_keys_page_load_and_verify_whatever_they_contain(string target)
    {
        using var shop = new Shop(source, target, orders: 1);
        string[] regions = ["a", "B", "a|b", "a\\", "é", "o''k", "10", "9", "a b"];
        shop.Source.Execute(
            "create table stock (region varchar(9), bin integer, amount integer, primary key (region, bin));"
                + string.Concat(
                    regions.SelectMany(region =>
                        Enumerable.Range(1, 3).Select(bin => $"insert into stock values ('{region}', {bin}, 5);")
                    )
                )
        );
        shop.Target?.Execute(
            "create table t_stock (region varchar(9), bin integer, amount integer, primary key (region, bin))"
        );
        shop.Box.Domain(
            "orders",
            """{ "leading_column": ["region", "bin"], "batch_size": 2, "tables": [{ "table": "stock" }] }""",
            shop.Index is null
                ? """{ "on_missing": "delete", "tables": [{ "table_name": "t_stock", "source": "stock", "primary_key": ["region", "bin"] }] }"""
                : $$"""{ "index": "{{shop.Index.Name}}", "document": { "source": "stock" } }"""
        );

        Assert.Equal((27, 0, 0), (await shop.Box.Run()).Counts);
        Assert.Equal(27, shop.Index?.Count ?? shop.Target.Count("t_stock"));
        Assert.Equal(1, (await shop.Box.Run(0, "--keys", """{"region": "a|b", "bin": 2}""")).Counts.Written);
        Assert.Equal(1, (await shop.Box.Run(0, "--keys", @"a\|b|2")).Counts.Written);

        // With no way to find changes, every run reads everything, and so sees deletes too.
        shop.Change("delete from stock where region = 'a|b'");
        Assert.Equal((24, 3, 0), (await shop.Box.Run()).Counts);
        await shop.Box.Verify();
    }

    [Theory, MemberData(nameof(Targets))]
    public async Task A_dry_run_shows_the_changes_and_writes_nothing(string target)
    {
        using var shop = new Shop(source, target);
        Assert.Equal(5, (int)(await shop.Box.Run(0, "--dry-run")).Json["preview"]["inserts"]);
        Assert.ThrowsAny<System.Data.Common.DbException>(() => shop.Source.Count("data_sync_control"));
        Assert.Equal(shop.Index is null ? 0 : -1, shop.Index?.Count ?? shop.TargetCount);

        await shop.Box.Run();
        shop.Delete(2);
        shop.Change(
            "update orders set status = 'paid', updated_at = @now where order_id = 1; insert into orders values (6, 'new', null, @now)"
        );
        SortedDictionary<int, string> before = shop.InTarget();
        string shown = (await shop.Box.Cli("run", "--dry-run")).Expect(0).Out;

        Assert.Contains("1 to insert, 1 to change, 1 to delete", shown);
        Assert.Matches("(?i)status: \"?new\"? -> \"?paid", shown);
        Assert.Equal(before, shop.InTarget());
        Assert.Equal(1, shop.Source.Count("data_sync_control"));
        Assert.Equal((2, 1, 0), (await shop.Box.Run()).Counts);
    }

    [Fact]
    public async Task One_process_syncs_a_domain_at_a_time_and_a_dead_one_is_taken_over()
    {
        using var shop = new Shop(source, "opensearch");
        Gate gate = new TcpProxy(shop.Box, "target").HoldAt("_bulk");
        Worker living = shop.Box.Start(["run"]);
        await gate.Reached;

        Assert.Equal("Busy", (string)(await shop.Box.Run(4)).Json["status"]);
        await shop.Box.Backfill(4);
        Assert.Equal("Running", shop.Source.Value("select status from data_sync_control"));

        living.Kill();
        await living.Ended();
        await shop.Box.Run();
        Assert.Equal(
            "Failed Completed",
            shop.Source.Value("select status from data_sync_control order by data_sync_id")
        );
        shop.AssertInSync();
    }
}
