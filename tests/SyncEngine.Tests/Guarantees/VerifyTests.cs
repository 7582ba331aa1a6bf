namespace SyncEngine.Tests.Guarantees;

public sealed class VerifyTests
{
    public static TheoryData<string> Targets => ["postgres", "opensearch"];

    [Theory, MemberData(nameof(Targets))]
    public async Task An_entity_that_changes_meanwhile_is_not_reported_but_one_that_changed_before_is(string target)
    {
        using var shop = new Shop("postgres", target);
        await shop.Box.Run();
        shop.Change("update orders set status = 'before', updated_at = @now where order_id = 1");
        Gate gate = new TcpProxy(shop.Box, "source").HoldAt("select distinct k0");
        Task<Outcome> verify = shop.Box.Verify(3);
        await gate.Reached;
        shop.Change(
            "update orders set status = 'meanwhile', updated_at = @now where order_id = 2; insert into orders values (6, 'meanwhile', null, @now)"
        );
        shop.Delete(3);
        gate.Open();

        Assert.Equal(((0, 1, 0), 3), ((await verify).Differences, (int)(await verify).Json["changing"]));
    }

    [Theory, MemberData(nameof(Targets))]
    public async Task A_mass_delete_stops_before_anything_is_deleted_unless_allowed(string target)
    {
        using var shop = new Shop("postgres", target, orders: 2100);
        shop.Box.Settings["BatchSize"] = 300;
        await shop.Box.Run();
        shop.Change(
            "insert into removed select order_id, @now from orders where order_id > 1000; delete from lines where order_id > 1000; delete from orders where order_id > 1000"
        );

        foreach (string[] command in new[] { new[] { "run" }, ["verify", "--repair"], ["backfill"] })
            Assert.Contains("delete 1,100 of the 2,100", (await shop.Box.Cli(command)).Expect(1).Error);
        Assert.Equal(2100, shop.TargetCount);
        Assert.Equal((0, 1100, 0), (await shop.Box.Run(0, "--allow-mass-delete")).Counts);
    }

    [Theory]
    [InlineData(2400, 1200)]
    [InlineData(1001, 1000)]
    public async Task Deleting_just_half_or_just_1000_needs_no_leave(int orders, int deleted)
    {
        using var shop = new Shop(orders: orders);
        await shop.Box.Run();
        shop.Change($"delete from lines where order_id <= {deleted}; delete from orders where order_id <= {deleted}");
        Assert.Equal(deleted, (int)(await shop.Box.Verify(0, "--repair")).Json["repaired"]);
    }

    [Fact]
    public async Task Under_log_capture_new_entities_offset_deleted_ones_and_find_their_unique_values_freed()
    {
        using Shop shop = new Shop(orders: 1100).UseLog();
        shop.Change("update orders set note = order_id; truncate lines");
        shop.Target.Execute("create unique index on t_orders (note)");
        await shop.Box.Run();
        shop.Change("update orders set order_id = order_id + 5000");

        Assert.Equal((1100, 1100, 0), (await shop.Box.Run()).Counts);

        shop.Change("delete from orders where order_id > 5050; update orders set order_id = order_id + 5000");
        await shop.Box.Run(1);
        await shop.Box.Run(1);
        Assert.Equal((50, 1100, 0), (await shop.Box.Run(0, "--allow-mass-delete")).Counts);
    }

    [Fact]
    public async Task A_transform_that_drops_everything_meets_the_same_guard()
    {
        using var shop = new Shop("postgres", "opensearch", orders: 1100);
        await shop.Box.Run();
        shop.Transform("""entity["orders"].Clear();""");
        await shop.Box.Backfill(1);
        await shop.Box.Backfill(1, "--rebuild");
        Assert.Equal(1100, shop.TargetCount);
    }

    [Fact]
    public async Task Foreign_documents_survive_a_first_load_and_go_with_repair()
    {
        using var shop = new Shop("postgres", "opensearch");
        foreach (string id in new[] { "001", "abc" })
            shop.Index.Send("PUT", $"{shop.Index.Name}/_doc/{id}", """{ "status": "foreign" }""");
        Assert.Contains("holds 2 entities that the source does not", (await shop.Box.Run()).Error);
        shop.Delete(5);
        Assert.Equal(0, (await shop.Box.Backfill()).Counts.Deleted);
        Assert.Equal(1, (await shop.Box.Run()).Counts.Deleted);

        // The same content in other bytes is no difference.
        shop.Index.Send(
            "PUT",
            $"{shop.Index.Name}/_doc/2",
            """{ "lines": [{"quantity": 1.0, "line_id": 21}, {"line_id": 22, "quantity": 2}], "note": null, "status": "\u006eew", "order_id": 2 }"""
        );
        Assert.Equal((0, 0, 2), (await shop.Box.Verify(0, "--repair")).Differences);
        Assert.Equal(["1", "2", "3", "4"], shop.Index.Documents().Keys.Order());

        // From then on the index is the engine's.
        shop.Delete(4);
        Assert.Equal(1, (await shop.Box.Backfill()).Counts.Deleted);
    }

    [Theory]
    [InlineData("run")]
    [InlineData("backfill", "--shard", "0/1")]
    public async Task Foreign_rows_survive_however_often_everything_is_read(params string[] firstLoad)
    {
        using var shop = new Shop("sqlite", "sqlite");
        shop.Box.Write(
            Shop.SourceJson,
            """{ "leading_column": "order_id", "tables": [{ "table": "orders" }, { "table": "lines" }] }"""
        );
        shop.Target.Execute("insert into t_orders values (77, 'foreign', null)");
        foreach (string[] command in new[] { firstLoad, ["run"], ["run", "--dry-run"], ["backfill"] })
            Assert.Contains("holds 1 entity that the source does not", (await shop.Box.Cli(command)).Expect(0).Error);
        Assert.Equal(6, shop.TargetCount);

        shop.Target.Execute("delete from t_orders where order_id = 77");
        await shop.Box.Verify(0, "--repair");
        shop.Delete(1);
        Assert.Equal((4, 1, 0), (await shop.Box.Run()).Counts);
    }

    [Fact]
    public async Task Keys_that_a_collation_takes_for_equal_make_one_entity()
    {
        using var box = new Sandbox();
        (Database source, SearchIndex index) = (box.Connect("source", "postgres"), box.ConnectSearch());
        source.Execute(
            """
            create extension citext; create table people (email citext primary key); create table logins (email citext references people, n int);
            insert into people values ('Ann@x'), ('bob@x'); insert into logins values ('ann@X', 1), ('ANN@X', 2)
            """
        );
        box.Domain(
            "people",
            """{ "leading_column": "email", "tables": [{ "table": "people" }, { "table": "logins" }] }""",
            $$"""
            { "connection": "search", "index": "{{index.Name}}", "document": { "source": "people", "children": { "logins": { "value": "n", "order_by": "n" } } } }
            """
        );
        await box.Run(0, "--keys", "ANN@X");
        Assert.Equal(
            "[1,2]",
            index.Documents().Single(document => document.Key == "Ann@x").Value["logins"].ToJsonString()
        );

        await box.Run();
        source.Execute("update people set email = 'Bob@x' where email = 'bob@x'");
        await box.Run();
        Assert.Equal(["Ann@x", "Bob@x"], index.Documents().Keys.Order());
    }
}
