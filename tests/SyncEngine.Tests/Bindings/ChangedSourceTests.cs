namespace SyncEngine.Tests.Bindings;

/// <summary>A watermark says nothing about another source, or about another history of the same one.</summary>
public sealed class ChangedSourceTests
{
    [Theory]
    [InlineData("postgres", "postgres")]
    [InlineData("postgres", "opensearch")]
    [InlineData("sqlite", "postgres")]
    public async Task A_source_that_is_pointed_at_another_database_is_compared_afresh(string source, string target)
    {
        using Shop shop = WithControlElsewhere(new Shop(source, target, orders: 20));
        using var other = new Shop(source, "sqlite", orders: 50);
        await shop.Box.Run();
        shop.Box.Connect("source", other.Source);

        Outcome outcome = await shop.Box.Run();
        Assert.Equal(other.InSource().Values, shop.InTarget().Values);
        Assert.Equal((30, 0, 0), outcome.Warns("lost or replaced").Counts);
        (await shop.Box.Run()).WarnsOfNothing();
    }

    [Fact]
    public async Task The_slot_that_stays_in_the_old_database_is_mentioned()
    {
        using Shop shop = WithControlElsewhere(new Shop());
        using var other = new Shop();
        shop.Box.Edit(Shop.SourceJson, json => json["capture"] = "log");
        foreach (Shop each in new[] { shop, other })
            each.Source.Execute("alter table lines replica identity full; alter table removed replica identity full");
        await shop.Box.Run();
        shop.Box.Connect("source", other.Source);

        (await shop.Box.Run()).Warns("old one keeps its replication slot");
    }

    [Theory]
    [InlineData("postgres")]
    [InlineData("opensearch")]
    public async Task What_another_database_lacks_is_spared_until_a_repair(string target)
    {
        using Shop shop = WithControlElsewhere(new Shop("postgres", target, orders: 20));
        using var other = new Shop("postgres", "sqlite", orders: 5);
        await shop.Box.Run();
        shop.Box.Connect("source", other.Source);

        // The connection may be a typo, such as a developer's small copy.
        Outcome run = await shop.Box.Run();
        Outcome backfill = await shop.Box.Backfill();
        Assert.Equal(20, shop.TargetCount);
        run.Warns("lost or replaced");
        backfill.Warns("verify --repair");

        await shop.Box.Verify(0, "--repair");
        Assert.Equal(other.InSource().Values, shop.InTarget().Values);
    }

    [Theory]
    [InlineData("postgres", true)]
    [InlineData("opensearch", true)]
    [InlineData("opensearch", false)]
    public async Task A_failover_that_loses_the_last_commits_takes_them_out_of_the_target(
        string target,
        bool controlElsewhere
    )
    {
        using var primary = new PostgresNode("fsync=off");
        primary.Start();
        using var shop = new Shop("postgres", target, postgres: primary.ConnectionString);
        if (controlElsewhere)
            WithControlElsewhere(shop);
        await shop.Box.Run();
        using var standby = new Standby(primary);
        SortedDictionary<int, string> inStandby = shop.InSource();

        shop.Change(
            "update orders set status = 'lost', updated_at = @now where order_id = 1; insert into orders values (6, 'lost', null, @now)"
        );
        shop.Delete(2);
        Assert.Equal((2, 1, 0), (await shop.Box.Run()).Counts);
        standby.TakeOver(shop.Box, "source");

        Outcome outcome = await shop.Box.Run();
        Assert.Equal(inStandby.Values, shop.InTarget().Values);
        outcome.Warns("lost or replaced");
    }

    private static Shop WithControlElsewhere(Shop shop)
    {
        shop.Box.Connect("control", "postgres");
        shop.Box.Settings["Control"] = "control";
        return shop;
    }
}
