namespace SyncEngine.Tests.LogCapture;

/// <summary>A long backlog is loaded and acknowledged in parts, while the rest of it is still being read.</summary>
public sealed class BacklogTests
{
    private const int Orders = 1500;
    private const string End = "the end of the backlog";
    private const string Confirmed =
        "select confirmed_flush_lsn from pg_replication_slots where database = current_database()";

    [Theory]
    [InlineData("postgres")]
    [InlineData("opensearch")]
    public async Task Its_beginning_is_confirmed_early_and_a_kill_then_loses_nothing(string target)
    {
        using Shop shop = await Loaded(target);
        string before = shop.Source.Value(Confirmed);
        Commit(shop, $"update orders set status = 'round ' || n where order_id = 1 + n % {Orders - 1}");
        Gate gate = EndBacklog(shop);

        Worker run = shop.Box.Start(["run"]);
        await gate.Reached;
        await TestRun.Eventually(() => shop.Source.Value(Confirmed) != before, "a part is confirmed");
        run.Kill();
        await run.Ended();
        Assert.StartsWith("1 round", shop.InTarget()[1]);
        gate.Open();

        await shop.Box.Run();
        shop.AssertInSync();
    }

    [Fact]
    public async Task Deletes_in_an_early_part_are_neither_confirmed_nor_hidden_from_the_guard()
    {
        using Shop shop = await Loaded("postgres");
        string before = shop.Source.Value(Confirmed);
        Commit(
            shop,
            $"""
            delete from lines where order_id = n and n <= 1200; delete from orders where order_id = n and n <= 1200;
            update orders set status = 'changed' where order_id = 1201 + n % 299
            """
        );
        Gate gate = EndBacklog(shop);

        Task<Outcome> run = shop.Box.Run(1);
        await gate.Reached;
        await TestRun.Eventually(
            () => shop.Target.Count("t_orders where status = 'changed'") == 299,
            "a part is loaded"
        );
        gate.Open();

        Assert.Contains("--allow-mass-delete", (await run).All);
        Assert.Equal((Orders, before), (shop.TargetCount, shop.Source.Value(Confirmed)));
        Assert.Equal(1200, (await shop.Box.Run(0, "--allow-mass-delete")).Counts.Deleted);
        shop.AssertInSync();
    }

    [Fact]
    public async Task An_early_entity_that_needs_a_late_one_to_give_way_loads_in_the_same_run()
    {
        using Shop shop = await Loaded("postgres");
        shop.Target.Execute("create unique index on t_orders (note)");
        shop.Change("update orders set note = 'only one' where order_id = 2");
        await shop.Box.Run();
        shop.Change("update orders set note = 'only one' where order_id = 1");
        Commit(shop, "update orders set status = 'changed' where order_id = 3 + n % 100");
        Gate gate = EndBacklog(shop);
        shop.Change("update orders set note = null where order_id = 2");

        Task<Outcome> run = shop.Box.Run();
        await gate.Reached;
        await TestRun.Eventually(
            () => shop.Target.Count("t_orders where status = 'changed'") == 100,
            "a part is loaded"
        );
        gate.Open();

        Assert.Equal(0, (await run).Counts.Failed);
        shop.AssertInSync();
    }

    private static async Task<Shop> Loaded(string target)
    {
        Shop shop = new Shop("postgres", target, Orders).UseLog();
        await shop.Box.Run();
        return shop;
    }

    /// <summary>Commits a change many times, with <c>n</c> counting.</summary>
    private static void Commit(Shop shop, string change) =>
        shop.Change($"do $$ begin for n in 1..13000 loop {change}; commit; end loop; end $$");

    /// <returns>What holds the log up before its last change, between two transactions.</returns>
    private static Gate EndBacklog(Shop shop)
    {
        shop.Change($"select pg_logical_emit_message(false, 'test', repeat('{End}', 2))");
        shop.Change($"update orders set status = 'last' where order_id = {Orders}");
        return new TcpProxy(shop.Box, "source").HoldReplyAt(End);
    }
}
