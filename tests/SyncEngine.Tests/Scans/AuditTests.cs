namespace SyncEngine.Tests.Scans;

/// <summary>Time is made to pass by moving the stored times back.</summary>
public sealed class AuditTests
{
    public static TheoryData<string> Targets => ["postgres", "opensearch", "sqlite"];

    [Theory, MemberData(nameof(Targets))]
    public async Task Each_run_does_its_share_and_no_drift_outlives_the_period(string target)
    {
        using Shop shop = await Audited(target, orders: 100);
        shop.Change(
            "update orders set status = 'unseen'; delete from lines where order_id = 99; delete from orders where order_id = 99"
        );
        Assert.Equal((0, 0, 0), (await shop.Box.Run()).Counts);

        Pass(shop, hours: 25);
        Assert.Equal((25, 0, 0), (await shop.Box.Run()).WarnsOfNothing().Counts);
        Assert.Equal((0, 0, 0), (await shop.Box.Run()).Counts);
        Pass(shop, hours: 50);
        Assert.Equal((50, 0, 0), (await shop.Box.Run()).Counts);
        Assert.Null((await shop.Box.Status())["provedAt"]);

        // It ends this period, and goes on into the next.
        shop.Change("update orders set status = 'again' where order_id = 1");
        Pass(shop, hours: 30);
        Assert.Equal((24 + 1, 1, 0), (await shop.Box.Run()).WarnsOfNothing().Counts);
        shop.AssertInSync();
        JsonNode status = await shop.Box.Status();
        Assert.Equal(("ok", "audit"), ((string)status["state"], (string)status["scans"][0]["part"]));
        Assert.NotNull(status["provedAt"]);
    }

    [Fact]
    public async Task A_late_run_compares_everything_once()
    {
        using Shop shop = await Audited("postgres", orders: 100);
        Pass(shop, hours: 50);
        await shop.Box.Run();
        shop.Change("update orders set status = 'unseen'");

        Pass(shop, hours: 500);
        Assert.Equal((100, 0, 0), (await shop.Box.Run()).Counts);
        shop.Change("update orders set status = 'later'");
        Assert.Equal((0, 0, 0), (await shop.Box.Run()).Counts);
    }

    [Fact]
    public async Task A_mass_delete_does_not_pass_the_guard_in_small_shares()
    {
        using Shop shop = await Audited("postgres", orders: 1500);
        shop.Change("delete from lines");
        Pass(shop, hours: 2);

        Assert.Contains("--allow-mass-delete", (await shop.Box.Run(1)).Error);
        Assert.Equal(3000, shop.Target.Count("t_lines"));
        await shop.Box.Run(1);
        await shop.Box.Run(0, "--allow-mass-delete");
        shop.AssertInSync();
    }

    [Fact]
    public async Task A_stream_audits_too()
    {
        using Shop shop = new Shop(orders: 100).UseLog();
        shop.Box.Edit(Shop.SourceJson, json => json["audit"] = "4s");
        await Served.Start(shop.Box);
        await TestRun.Eventually(() => shop.TargetCount == 100, "the first load is done");

        shop.Target.Execute("update t_orders set status = 'edited' where order_id = 50");
        await TestRun.Eventually(
            () => shop.Target.Count("t_orders where status = 'edited'") == 0,
            "the audit repairs it"
        );
    }

    [Theory]
    [InlineData("0s")]
    [InlineData("daily")]
    public async Task A_period_that_is_none_is_refused(string period)
    {
        using var shop = new Shop("sqlite", "sqlite");
        shop.Box.Edit(Shop.SourceJson, json => json["audit"] = period);
        Assert.Contains("audit", (await shop.Box.Run(2)).Error);
    }

    private static async Task<Shop> Audited(string target, int orders)
    {
        var shop = new Shop("postgres", target, orders);
        shop.Box.Edit(Shop.SourceJson, json => json["audit"] = "100h");
        await shop.Box.Run();
        return shop;
    }

    private static void Pass(Shop shop, int hours) => Pass(shop.Source, hours);

    internal static void Pass(Database control, int hours)
    {
        foreach ((string entry, string member) in new[] { ("binding", "since"), ("scan/audit", "due_from") })
        {
            var stored = JsonNode.Parse(
                control.Value($"select state_value from data_sync_state where state_name = '{entry}'")
            );
            string was = stored[member].ToJsonString();
            string earlier = JsonValue.Create(((DateTime)stored[member]).AddHours(-hours)).ToJsonString();
            control.Execute(
                $"update data_sync_state set state_value = replace(state_value, '\"{member}\":{was}', '\"{member}\":{earlier}') where state_name = '{entry}'"
            );
        }
    }
}
