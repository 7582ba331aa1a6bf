namespace SyncEngine.Tests.Bindings;

/// <summary>A migration changes entities without stamping them, and without a row in the log.</summary>
public sealed class MigrationTests
{
    private const string AddRegion = "alter table orders add region text default 'north'";

    public static TheoryData<string> Targets => ["postgres", "opensearch"];

    [Theory]
    [InlineData("postgres", false)]
    [InlineData("opensearch", false)]
    [InlineData("opensearch", true)]
    public async Task A_new_column_with_a_default_reaches_every_entity(string target, bool log)
    {
        using Shop shop = TakingEveryColumn(target);
        if (log)
            shop.UseLog();
        await shop.Box.Run();
        shop.Change(AddRegion);

        Assert.Equal((5, 0, 0), (await shop.Box.Run()).Counts);
        Assert.Equal(Enumerable.Repeat("north", 5), Regions(shop));
        Assert.Equal((0, 0, 0), (await shop.Box.Run()).WarnsOfNothing().Counts);
    }

    [Fact]
    public async Task A_column_that_the_target_gains_is_filled()
    {
        using var shop = new Shop();
        shop.Change(AddRegion);
        await shop.Box.Run();
        shop.Target.Execute("alter table t_orders add region text");

        await shop.Box.Run();
        Assert.Equal(Enumerable.Repeat("north", 5), Regions(shop));
    }

    [Theory]
    [InlineData("postgres", "bigint using quantity * 1000", 5)]
    [InlineData("opensearch", "bigint using quantity * 1000", 5)]
    [InlineData("postgres", "bigint using case order_id when 2 then 9 else quantity end", 1)]
    [InlineData("postgres", "integer using quantity * 1000", 5)]
    [InlineData("opensearch", "integer using case order_id when 2 then 9 else quantity end", 1)]
    public async Task A_column_that_is_converted_is_written_where_it_differs(string target, string type, int written)
    {
        using var shop = new Shop("postgres", target);
        await shop.Box.Run();
        shop.Change($"alter table lines alter quantity type {type}");

        Assert.Equal((written, 0, 0), (await shop.Box.Run()).Counts);
        shop.AssertInSync();
    }

    [Theory, MemberData(nameof(Targets))]
    public async Task A_view_that_is_edited_reaches_every_entity(string target)
    {
        const string View =
            "create or replace view shown as select order_id, {0} as status, note, updated_at from orders";
        using var shop = new Shop("postgres", target);
        shop.Change(View.Replace("{0}", "lower(status)"));
        shop.Box.Edit(Shop.SourceJson, json =>
            (json["tables"][0]["table"], json["tables"][0]["name"]) = ("shown", "orders")
        );
        await shop.Box.Run();
        shop.Change(View.Replace("{0}", "upper(status)"));

        await shop.Box.Run();
        Assert.Equal(shop.InSource().Values.Select(order => order.Replace("new", "NEW")), shop.InTarget().Values);
    }

    [Theory]
    [InlineData("drop note")]
    [InlineData("rename note to remark")]
    public async Task A_column_that_is_gone_leaves_every_document(string migration)
    {
        using Shop shop = TakingEveryColumn("opensearch");
        await shop.Box.Run();
        shop.Change($"alter table orders {migration}");

        await shop.Box.Run();
        Assert.DoesNotContain(shop.Index.Documents().Values, document => document.AsObject().ContainsKey("note"));
    }

    [Theory]
    [InlineData("source", "run")]
    [InlineData("source", "verify")]
    [InlineData("target", "run")]
    public async Task A_column_that_is_renamed_on_one_side_is_warned_of_by_both_names(string side, string command)
    {
        using var shop = new Shop();
        await shop.Box.Run();
        if (side == "source")
            shop.Source.Execute("alter table orders rename note to remark");
        else
            shop.Target.Execute("alter table t_orders rename note to remark");

        (await shop.Box.Cli(command, "--json")).Expect(0).Warns("note", "remark");
    }

    [Theory]
    [InlineData("postgres", AddRegion)]
    [InlineData("opensearch", AddRegion)]
    [InlineData("opensearch", $"{AddRegion}, drop note")]
    public async Task A_run_that_meets_a_migration_goes_on_in_the_new_shape(string target, string migration)
    {
        using Shop shop = TakingEveryColumn(target);
        var midRun = new BetweenBatches(shop);
        await shop.Box.Run();
        shop.Change("update orders set status = 'paid', updated_at = @now");

        (await midRun.RunAround(migration)).Expect(0);
        Assert.Equal("north", Regions(shop)[^1]);

        // What was read before the migration follows with the next run at the latest.
        await shop.Box.Run();
        Assert.Equal(Enumerable.Repeat("north", 5), Regions(shop));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_table_that_a_run_meets_before_its_refill_is_committed_arrives_with_its_old_stamps(
        bool isUnderWay
    )
    {
        const string Refill = "insert into lines table kept";
        using var shop = new Shop();
        await shop.Box.Run();
        shop.Change("create table kept as table lines; truncate lines");
        using System.Data.Common.DbConnection filler = shop.Source.Open();
        Database.Execute(filler, isUnderWay ? $"begin; {Refill}" : "begin");
        await shop.Box.Run();
        Database.Execute(filler, isUnderWay ? "commit" : $"{Refill}; commit");

        await shop.Box.Run();
        shop.AssertInSync();
    }

    [Theory]
    [InlineData("")]
    [InlineData("concurrently")]
    public async Task A_materialized_view_that_is_refreshed_reaches_every_entity(string how)
    {
        using var shop = new Shop();
        shop.Change("create materialized view shown as table orders; create unique index on shown (order_id)");
        shop.Box.Edit(Shop.SourceJson, json =>
            (json["tables"][0]["table"], json["tables"][0]["name"]) = ("shown", "orders")
        );
        await shop.Box.Run();
        shop.Change($"update orders set status = 'unseen' where order_id = 1; refresh materialized view {how} shown");

        Assert.Equal((1, 0, 0), (await shop.Box.Run()).Counts);
        shop.AssertInSync();
    }

    [Theory]
    [InlineData("alter type stage rename value 'new' to 'open'", "open")]
    [InlineData("create or replace function spelt(stage) returns text language sql as 'select upper($1::text)'", "NEW")]
    public async Task A_renamed_label_or_a_function_that_a_view_calls_reaches_every_entity(
        string migration,
        string status
    )
    {
        using var shop = new Shop();
        shop.Change(
            """
            create type stage as enum ('new');
            alter table orders alter status type stage using status::stage;
            create function spelt(stage) returns text language sql as 'select $1::text';
            create view shown as select order_id, spelt(status) as status, note, updated_at from orders
            """
        );
        shop.Box.Edit(Shop.SourceJson, json =>
            (json["tables"][0]["table"], json["tables"][0]["name"]) = ("shown", "orders")
        );
        await shop.Box.Run();
        shop.Change("alter type stage add value 'paid'");
        Assert.Equal("", (await shop.Box.Run()).Error);
        shop.Change(migration);

        await shop.Box.Run();
        Assert.Equal(status, shop.Target.Value("select distinct status from t_orders"));
    }

    [Fact]
    public async Task A_migration_that_breaks_the_domain_shows_in_its_state()
    {
        using var shop = new Shop();
        await shop.Box.Run();
        await shop.Box.Run(2, "--keys", "x");
        Assert.Equal("ok", (string)(await shop.Box.Status())["state"]);
        shop.Change("alter table orders rename updated_at to changed_at");

        await shop.Box.Run(2);
        Assert.Equal("failing", (string)(await shop.Box.Status())["state"]);
    }

    /// <summary>A column <c>region</c> will arrive as soon as the source has one.</summary>
    private static Shop TakingEveryColumn(string target)
    {
        var shop = new Shop("postgres", target);
        shop.Target?.Execute("alter table t_orders add region text");
        shop.Box.Edit(Shop.TargetJson, json => json["document"]?.AsObject().Remove("columns"));
        return shop;
    }

    private static List<string> Regions(Shop shop) =>
        shop.Target?.Rows("select region from t_orders order by order_id")
        ??
        [
            .. shop
                .Index.Documents()
                .OrderBy(document => document.Key)
                .Select(document => (string)document.Value["region"]),
        ];
}
