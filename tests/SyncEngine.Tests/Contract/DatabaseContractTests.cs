namespace SyncEngine.Tests.Contract;

public sealed class ContractFromPostgres() : DatabaseContractTests("postgres");

public sealed class ContractFromPostgres18() : DatabaseContractTests("postgres"), IOnPostgres18;

public sealed class ContractFromSqlite() : DatabaseContractTests("sqlite");

public sealed class ContractFromOracle() : DatabaseContractTests("oracle");

/// <summary>Adds to the contract the cases that need a database as the target.</summary>
public abstract class DatabaseContractTests(string type) : ContractTests(type)
{
    public static TheoryData<string> Databases => ["postgres", "sqlite", "oracle"];

    [Theory, MemberData(nameof(Databases))]
    public async Task With_no_leading_column_each_row_is_an_entity(string target)
    {
        using var shop = new Shop(SourceType, target);
        shop.Box.Write(Shop.SourceJson, """{ "tables": [{ "table": "orders" }, { "table": "lines" }] }""");
        shop.Change($"update lines set quantity = {Shop.Poison} where line_id = 32");
        Assert.Equal((14, 0, 1), (await shop.Box.Run(3)).Counts);
        Assert.Equal("3 new ∅ 31:1", shop.InTarget()[3]);
        Assert.Equal(
            """{"line_id": 32, "$table": "t_lines"}""",
            ((string)(await shop.Box.Errors())[0]["key"]).ToLowerInvariant()
        );

        // The parent's delete is refused until its children's have run.
        shop.Change(
            "update lines set quantity = 2 where line_id = 32; delete from lines where order_id = 1; delete from orders where order_id = 1"
        );
        Assert.Equal((12, 3, 0), (await shop.Box.Run()).Counts);
        shop.AssertInSync();
    }

    [Theory, MemberData(nameof(Databases))]
    public async Task Keep_and_insert_only_leave_the_targets_own_data_alone(string target)
    {
        using var shop = new Shop(SourceType, target);
        shop.Box.Edit(Shop.TargetJson, json =>
        {
            json["on_missing"] = "keep";
            json["tables"][1]["insert_only"] = new JsonArray("NOTE");
        });
        await shop.Box.Run();
        shop.Target.Execute("update t_orders set note = 'ours' where order_id = 1");
        shop.Change(
            "update orders set status = 'paid', note = 'theirs', updated_at = @now where order_id = 1; delete from lines where line_id = 11"
        );
        shop.Delete(2);

        Assert.Equal((1, 0, 0), (await shop.Box.Run()).Counts);
        Assert.Equal(["1 paid ours 11:1,12:2", "2 new ∅ 21:1,22:2"], shop.InTarget().Values.Take(2));
        await shop.Box.Verify();
    }

    [Theory, MemberData(nameof(Databases))]
    public async Task A_deferred_constraint_fails_only_its_entity_and_a_forward_reference_loads(string target)
    {
        using var shop = new Shop(SourceType, target, orders: 1);
        shop.Source.Execute(
            "create table people (id integer primary key, boss integer);"
                + string.Concat(
                    new[] { "1, 6", "2, null", "3, 99", "4, 5", "5, 4", "6, null" }.Select(row =>
                        $"insert into people values ({row});"
                    )
                )
        );
        shop.Target.Execute(
            "create table t_people (id integer primary key, boss integer references t_people (id) deferrable initially deferred)"
        );
        shop.Box.Domain(
            "orders",
            """{ "batch_size": 3, "tables": [{ "table": "people" }] }""",
            """{ "tables": [{ "table_name": "t_people", "source": "people", "primary_key": "id" }] }"""
        );
        shop.Box.Settings["Parallelism"] = 1;

        Assert.Equal((5, 0, 1), (await shop.Box.Run(3)).Counts);
        Assert.Equal("1 2 4 5 6", shop.Target.Value("select id from t_people order by id"));
        Assert.Equal("1", shop.Source.Value("select attempts from data_sync_error"));
    }

    [Fact]
    public async Task A_transaction_that_commits_late_is_not_missed()
    {
        using var shop = new Shop(SourceType, "sqlite");
        shop.Box.Connect("control", "sqlite");
        shop.Box.Settings["Control"] = "control";
        await shop.Box.Run();

        using System.Data.Common.DbConnection late = shop.Source.Open();
        using System.Data.Common.DbTransaction transaction = late.BeginTransaction();
        Database.Execute(late, $"update orders set status = 'late', updated_at = {shop.Source.Now} where order_id = 1");
        await Task.Delay(20);
        await shop.Box.Run();
        await shop.Box.Run();
        Assert.Contains("transaction", (string)(await shop.Box.Status())["heldBy"]);

        transaction.Commit();
        await shop.Box.Run();
        Assert.Equal("1 late ∅ 11:1,12:2", shop.InTarget()[1]);
        Assert.Null((await shop.Box.Status())["heldBy"]);
    }

    [Fact]
    public async Task The_control_tables_of_SPARs_engine_are_taken_over_with_their_history()
    {
        using var shop = new Shop(SourceType, "sqlite");
        string Time(string day) => SourceType == "sqlite" ? $"'{day} 00:00:00'" : $"timestamp '{day} 00:00:00'";
        shop.Source.Execute(
            $$"""
            create table data_sync_control (data_sync_id integer, status varchar(20), start_dt timestamp, end_dt timestamp);
            create table data_sync_error (data_sync_id integer, entity_name varchar(100), entity_id varchar(100));
            insert into data_sync_control values (7, 'Completed', {{Time("2021-01-01")}}, {{Time("2021-01-02")}});
            insert into data_sync_control values (8, 'Completed', {{Time("2022-01-01")}}, {{Time("2022-06-01")}});
            insert into data_sync_control values (9, 'Failed', {{Time("2023-01-01")}}, null);
            insert into data_sync_error values (7, 'ORDERS', '{''order_id'': ''4''}');
            insert into data_sync_error values (8, 'orders', '{''order_id'': ''4''}');
            insert into data_sync_error values (8, 'orders', '{''order_id'': 5}');
            update orders set updated_at = {{Time("2021-06-01")}} where order_id = 1;
            update orders set updated_at = {{Time("2022-03-01")}} where order_id = 2;
            update lines set quantity = {{Shop.Poison}} where line_id = 41
            """
        );

        // What only reads sees the tables as the first run will, and leaves them as they are.
        Assert.Equal(3, (int)(await shop.Box.Run(0, "--dry-run")).Json["preview"]["inserts"]);
        Assert.Equal([2, 1], (await shop.Box.Errors()).Select(error => (int)error["attempts"]).OrderDescending());
        Assert.Equal("2022-01-01T00:00:00", (string)(await shop.Box.Status())["inheritedWatermark"]);
        Assert.Equal(3, shop.Source.Count("data_sync_error"));

        Assert.Equal((2, 0, 1), (await shop.Box.Run(3)).Counts);
        Assert.Equal([2, 5], shop.InTarget().Keys);
        Assert.Equal(
            "7|Completed|∅ 8|Completed|∅ 9|Failed|∅ 10|Completed|orders",
            shop.Source.Value("select data_sync_id, status, domain from data_sync_control order by 1")
        );
        Assert.Equal(
            """{"order_id": 4}|3""",
            shop.Source.Value("select entity_id, attempts from data_sync_error").ToLowerInvariant()
        );

        // A domain that comes later has never been loaded, and inherits nothing.
        Directory.Move(Path.Combine(shop.Box.Folder, "domains/orders"), Path.Combine(shop.Box.Folder, "domains/later"));
        Assert.Equal((4, 0, 1), (await shop.Box.Run(3)).Counts);
    }
}
