namespace SyncEngine.Tests.ServerImpact;

public sealed class SubscriberTests
{
    [Fact]
    public async Task A_first_run_that_would_halt_a_subscriber_creates_nothing()
    {
        using var server = new PostgresNode("fsync=off");
        server.Start();
        using var shop = new Shop("postgres", "sqlite", postgres: server.ConnectionString);
        using Database subscriber = Database.Postgres();
        shop.Source.Execute("create publication everything for all tables");
        subscriber.Execute(
            "create table orders (order_id int); create table lines (line_id int); create table removed (order_id int)"
        );
        subscriber.Execute(
            $"create subscription copy connection 'host=127.0.0.1 port={server.Port} user=postgres dbname={shop.Source.Value("select current_database()")}' "
                + "publication everything with (copy_data = false)"
        );
        try
        {
            await TestRun.Eventually(
                () => shop.Source.Count("pg_replication_slots where active") == 1,
                "the subscriber connects"
            );
            (await shop.Box.Check(2)).Says("subscriber copy", "Sync:Control");
            Assert.Contains("Sync:Control", (await shop.Box.Run(1)).Error);
            Assert.Equal(0, shop.Source.Count("pg_tables where tablename like 'data_sync%'"));

            shop.Box.Settings["Control"] = "target";
            (await shop.Box.Run()).WarnsOfNothing();
            shop.Box.Settings["Cluster"] = new JsonObject { ["Connection"] = "source" };
            Assert.Contains(
                "Sync:Cluster:Connection",
                (await shop.Box.Cli("serve", "--urls", $"http://127.0.0.1:{Shell.FreePort()}")).Expect(1).Error
            );
        }
        finally
        {
            subscriber.Execute("drop subscription copy");
        }
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_slot_that_no_domain_reads_is_named_with_the_command_that_drops_it(bool removesFolder)
    {
        using Shop shop = new Shop("postgres", "sqlite").UseLog();
        await shop.Box.Run();
        string slot = shop.Source.Value(
            "select slot_name from pg_replication_slots where database = current_database()"
        );
        shop.Box.Edit(Shop.SourceJson, json => json["capture"] = "poll");
        if (removesFolder)
            Directory.Move(
                Path.Combine(shop.Box.Folder, "domains/orders"),
                Path.Combine(shop.Box.Folder, "domains/other")
            );

        (await shop.Box.Check()).Says(slot, "syncengine slot drop orders");
        (await shop.Box.Run()).Warns(slot, "syncengine slot drop orders");
        (await shop.Box.Cli("slot", "drop", "orders")).Expect(0);
        (await shop.Box.Run()).WarnsOfNothing();
        Assert.Equal(0, shop.Source.Count("pg_publication"));
    }

    [Fact]
    public async Task A_slot_under_a_former_name_is_named_once_it_has_grown()
    {
        using var server = new PostgresNode("fsync=off", "max_wal_size=32MB", "min_wal_size=32MB");
        server.Start();
        using Shop shop = new Shop("postgres", "sqlite", postgres: server.ConnectionString).UseLog();
        await shop.Box.Run();
        string slot = shop.Source.Value("select slot_name from pg_replication_slots");
        shop.Box.Settings["Name"] = "renamed";
        (await shop.Box.Run()).WarnsOfNothing();

        for (int segment = 0; segment < 4; segment++)
            shop.Change("update orders set status = 'paid'; select pg_switch_wal()");
        (await shop.Box.Run()).Warns($"pg_drop_replication_slot('{slot}')");
    }
}
