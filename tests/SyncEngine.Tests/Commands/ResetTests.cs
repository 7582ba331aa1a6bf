namespace SyncEngine.Tests.Commands;

public sealed class ResetTests
{
    private const string Slots = "pg_replication_slots where database = current_database()";

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task It_forgets_one_domain_drops_its_slot_and_leaves_the_target(bool folderIsGone)
    {
        using Shop shop = new Shop().UseLog();
        shop.Source.Execute($"update lines set quantity = {Shop.Poison} where line_id = 11");
        shop.Target.Execute("create table removed (order_id integer primary key)");
        shop.Box.Domain(
            "other",
            """{ "tables": [{ "table": "removed" }] }""",
            """{ "tables": [{ "table_name": "removed", "primary_key": "order_id" }] }"""
        );
        await shop.Box.Run(3);
        string others = shop.Source.Value("select * from data_sync_state where domain <> 'orders' order by 1, 2");
        if (folderIsGone)
            Directory.Delete(Path.Combine(shop.Box.Folder, "domains/orders"), recursive: true);

        Assert.Contains("slot dropped", (await shop.Box.Cli("reset", "orders")).Expect(0).Out);
        Assert.Equal(
            (0, 0, 0, 4),
            (
                shop.Source.Count(Slots),
                shop.Source.Count("pg_publication"),
                shop.Source.Count("data_sync_error"),
                shop.TargetCount
            )
        );
        Assert.Equal(others, shop.Source.Value("select * from data_sync_state order by 1, 2"));
        if (!folderIsGone)
            Assert.Equal((4, 0, 1), (await shop.Box.Run(3, "orders")).Counts);
    }

    [Fact]
    public async Task It_needs_a_known_name_and_an_idle_domain()
    {
        using Shop shop = new Shop().UseLog();
        (await shop.Box.Cli("reset")).Expect(2);
        Assert.Contains("Did you mean \"orders\"?", (await shop.Box.Cli("reset", "order")).Expect(2).Error);

        await shop.Box.Run();
        using (System.Data.Common.DbConnection holder = shop.Target.Open())
        {
            Database.Execute(holder, "begin; select * from t_orders for update");
            shop.Change("update orders set status = 'paid'");
            Task<Outcome> running = shop.Box.Run();
            await TestRun.Eventually(
                () =>
                    shop.Target.Count(
                        "pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'"
                    ) > 0,
                "the run waits"
            );
            (await shop.Box.Cli("reset", "orders")).Expect(4);
            Database.Execute(holder, "rollback");
            await running;
        }

        Assert.Equal(1, shop.Source.Count(Slots));
    }
}
