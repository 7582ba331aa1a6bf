using static Microsoft.Playwright.Assertions;

namespace SyncEngine.Tests.WebConsole;

/// <summary>What a domain's page says is true at the time.</summary>
public sealed class DomainStateTests : BrowserTest
{
    [Fact]
    public async Task A_domain_is_in_sync_once_the_errors_that_a_verification_found_are_retried()
    {
        using var shop = new Shop(orders: 30);
        shop.Change($"update lines set quantity = {Shop.Poison} where order_id <= 25");
        await shop.Box.Run(3);
        await Open(shop.Box, "#/domains/orders");
        await Click("Verify");
        await Says("#verification", "25 missing");

        // The list shrinks while its third page is open.
        await Click("25 entities");
        foreach (string range in new[] { "11–20 of 25", "21–25 of 25" })
        {
            await Click("Next", "#errors");
            await Says("#errors .pager", range);
        }

        shop.Change("update lines set quantity = 1 where order_id between 13 and 25");
        await Click("Retry");
        await Says("#errors .pager", "11–12 of 12");

        shop.Change("update lines set quantity = 1 where order_id <= 12");
        await Click("Retry");
        await StateIs("In sync");
        shop.AssertInSync();
    }

    [Fact]
    public async Task A_verification_has_a_date_and_pages_of_each_kind_until_its_differences_are_resolved()
    {
        using var shop = new Shop(orders: 40);
        await shop.Box.Run();
        shop.Target.Execute(
            "update t_orders set status = 'edited' where order_id <= 30; insert into t_orders values (999, 'x', null)"
        );
        await Open(shop.Box, "#/domains/orders");
        await Click("Verify");

        await Says("#verification", "40 checked, 0 missing, 30 different, 1 extra, 0 repaired.");
        await Says("#verification", $", {DateTime.Now.Year}");
        await Says("[data-kind=extra]", """{"order_id": 999}""");
        await Says("[data-kind=different] h4", "30, of which 20 are listed");
        await Click("Next", "#verification");
        await Says("#verification .pager", "11–20 of 20");
        await Shoot("differences");

        await shop.Box.Backfill();
        await Says("#verification", "These differences have been resolved since.");
        await Expect(Page.Locator("#verification table")).ToHaveCountAsync(0);
        await StateIs("In sync");
    }

    [Fact]
    public async Task A_wait_is_shown_only_while_it_holds_and_an_idle_audit_has_no_progress_bar()
    {
        using var shop = new Shop();
        shop.Box.Edit(Shop.SourceJson, json => json["audit"] = "24h");
        await shop.Box.Run();
        using (System.Data.Common.DbConnection writer = shop.Source.Open())
        {
            Database.Execute(writer, "begin; update orders set status = 'open', updated_at = now() where order_id = 1");
            await Open(shop.Box, "#/domains/orders");
            await Click("Run");
            await Says("#troubles", "The source still has a transaction open");
            Database.Execute(writer, "commit");
        }

        await Expect(Page.Locator("#troubles")).ToBeEmptyAsync();
        await Says("#progress", "The audit is on.");
        await Expect(Page.Locator("progress")).ToHaveCountAsync(0);
    }

    [Fact]
    public async Task A_backfill_that_a_restart_interrupted_is_not_called_failed()
    {
        using var shop = new Shop(orders: 400);
        await shop.Box.Run();
        Served first = await Served.Start(shop.Box);
        Func<string> job = first.Job("backfill", """{ "maxRate": 5 }""");
        await TestRun.Eventually(() => first.Domain()["backfills"].AsArray().Count > 0, "the backfill has begun");
        Assert.Equal("running", job());
        first.Process.Signal("TERM");
        await first.Process.Ended();

        await Open(shop.Box, "#/domains/orders");
        await Expect(Page.Locator("#runs tbody td:nth-child(3)"))
            .ToHaveTextAsync(["Running", "Interrupted", "Completed"]);
        await StateIs("In sync");
        await Expect(Page.Locator("#runs .bad")).ToHaveCountAsync(0);
        Assert.Equal(1, shop.Source.Count("data_sync_control where status = 'Failed'"));
    }

    [Fact]
    public async Task A_stream_is_shown_by_the_worker_of_a_cluster_that_does_not_run_it()
    {
        using Shop shop = new Shop().UseLog();
        shop.Box.Settings["Cluster"] = new JsonObject { ["Connection"] = "source", ["CheckIn"] = "2s" };
        Served streaming = await Served.Start(shop.Box);
        await TestRun.Eventually(() => shop.TargetCount == 5, "the first worker has loaded the domain");

        await Open(shop.Box, "#/domains/orders");
        await StateIs("In sync");
        await Expect(Page.Locator("#figures div:has-text('Next run') dd")).ToHaveTextAsync("continuous");
        await Says("#figures", "Log kept");
        await Says("#coverage", "in the database log");
        await Shoot("stream");

        await Click("Pause");
        await TestRun.Eventually(
            () => (string)streaming.Domain()["state"] == "paused",
            "the other worker sees the pause"
        );
        await StateIs("Paused");
        shop.Change("delete from lines where order_id = 1; delete from orders where order_id = 1");
        await Click("Resume");
        await TestRun.Eventually(() => shop.TargetCount == 4, "the stream goes on");
        await StateIs("In sync");
    }

    [Fact]
    public async Task The_tables_in_trouble_are_listed_until_they_are_mended()
    {
        using var copy = new Copies.DiscoveredCopy();
        copy.Create("c");
        await copy.Box.Run();
        await copy.Migrate("drop table b; alter table a rename to b; alter table c add password text", exitCode: 1);

        await Open(copy.Box, "#/domains/copy");

        await StateIs("Failing");
        await Expect(Page.Locator("#tables .state"))
            .ToHaveTextAsync(["Stopped", "Column held back", "Dropped in the source"]);
        await Says("#tables", "Drop or rename public.b in the target.");
        await Shoot("tables");

        copy.Target.Execute("drop table b");
        await Click("Run");
        await StateIs("In sync");
        await Expect(Page.Locator("#tables .state")).ToHaveTextAsync(["Column held back"]);
    }
}
