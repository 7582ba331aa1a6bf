namespace SyncEngine.Tests.Deletes;

/// <summary>The mass-delete guard also counts the entities that lose every row of one child.</summary>
public sealed class VanishedChildrenTests
{
    public static TheoryData<string> Targets => ["postgres", "opensearch"];

    [Theory, MemberData(nameof(Targets))]
    public async Task Losing_every_child_row_stops_before_anything_is_lost_unless_allowed(string target)
    {
        using var shop = new Shop("postgres", target, orders: 1100);
        shop.Box.Settings["BatchSize"] = 300;
        await shop.Box.Run();
        shop.Change("delete from lines; update orders set updated_at = @now");

        await AssertGuarded(shop, ["run"], ["verify", "--repair"], ["backfill"]);
    }

    [Theory, MemberData(nameof(Targets))]
    public async Task A_truncated_child_in_the_log_meets_the_guard(string target)
    {
        using Shop shop = new Shop("postgres", target, orders: 1100).UseLog();
        await shop.Box.Run();
        shop.Change("truncate lines");

        await AssertGuarded(shop, ["run"], ["run"]);
    }

    [Theory, MemberData(nameof(Targets))]
    public async Task Entities_that_never_had_the_child_do_not_dilute_the_guard(string target)
    {
        using var shop = new Shop("postgres", target, orders: 2400);
        shop.Change("delete from lines where order_id > 1100");
        await shop.Box.Run();
        shop.Change("delete from lines; update orders set updated_at = @now");

        await AssertGuarded(shop, ["run"]);
    }

    [Theory]
    [InlineData("postgres", 1001, "order_id <= 1000")]
    [InlineData("opensearch", 2400, "order_id <= 1200")]
    [InlineData("postgres", 1100, "quantity = 1")]
    public async Task Just_1000_or_just_half_or_some_rows_of_each_need_no_leave(string target, int orders, string lost)
    {
        using var shop = new Shop("postgres", target, orders);
        await shop.Box.Run();
        shop.Change($"delete from lines where {lost}; update orders set updated_at = @now");

        await shop.Box.Run();
        shop.AssertInSync();
    }

    private static async Task AssertGuarded(Shop shop, params string[][] commands)
    {
        SortedDictionary<int, string> before = shop.InTarget();
        foreach (string[] command in commands)
        {
            Outcome outcome = await shop.Box.Cli(command);
            Assert.Equal(before.Values, shop.InTarget().Values);
            Assert.Contains("--allow-mass-delete", outcome.Expect(1).Error);
        }

        await shop.Box.Run(0, "--allow-mass-delete");
        shop.AssertInSync();
    }
}
