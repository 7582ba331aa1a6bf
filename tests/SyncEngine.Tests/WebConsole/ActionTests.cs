using Microsoft.Playwright;
using static Microsoft.Playwright.Assertions;

namespace SyncEngine.Tests.WebConsole;

/// <summary>The buttons of a domain's page.</summary>
public sealed class ActionTests : BrowserTest
{
    [Fact]
    public async Task Every_action_works_and_those_that_can_delete_ask_first()
    {
        using var shop = new Shop(orders: 400);
        Served worker = await Open(shop.Box);
        await Page.GetByRole(AriaRole.Link, new() { Name = "orders" }).ClickAsync();
        await Expect(Page.Locator("#route"))
            .ToHaveTextAsync("From source (orders, lines, removed) to target (t_orders, t_lines)");

        await Expect(Button("Run")).ToHaveAccessibleDescriptionAsync("Loads what has changed, and retries the errors.");
        await Expect(Button("Cancel")).ToHaveAccessibleDescriptionAsync("There is no work to cancel.");
        await Click("Run");
        await Shows("In sync", "The run has completed.");
        await Expect(Page.Locator("#coverage")).ToContainTextAsync("lines");
        await Shoot("healthy");

        shop.Target.Execute(
            "delete from t_lines where order_id > 200; delete from t_orders where order_id > 200; insert into t_orders values (999, 'x', null)"
        );
        await Click("Verify");
        await Shows("Differences found", "Errors or differences remain.");
        await Expect(Page.Locator("#verification"))
            .ToContainTextAsync("400 checked, 200 missing, 0 different, 1 extra, 0 repaired.");
        await Click("Repair");
        await Answer("Go back");
        await Click("Backfill");
        await Page.Keyboard.PressAsync("Escape");
        Assert.Equal(
            ["verify", "run"],
            worker.Get("/sync/v1/domains/orders/jobs").Json["jobs"].AsArray().Select(job => (string)job["kind"])
        );
        await Click("Repair");
        await Answer("Repair");
        await Shows("In sync", "The repair has completed.");
        shop.AssertInSync();

        shop.Change(
            $"update lines set quantity = {Shop.Poison} where order_id <= 12; update orders set status = 'unstamped'"
        );
        shop.Target.Execute("alter table t_orders add constraint no_note check (note is null)");
        shop.Change("update orders set note = '<img src=x onerror=alert(1)>' where order_id in (20, 21)");
        await Click("Backfill");
        await Answer("Backfill");
        await Shows("Entities failing", "The backfill has completed.");
        await Click("12 entities");
        await Page.Locator("#errors").GetByRole(AriaRole.Button, new() { Name = "Next" }).ClickAsync();
        await Expect(Page.Locator("#errors code.key"))
            .ToHaveTextAsync(["""{"order_id": 11}""", """{"order_id": 12}"""]);
        await Shoot("errors");
        await Page.Locator(".reason", new() { HasText = "no_note" }).GetByText("Dismiss").ClickAsync();
        await Answer("Dismiss");
        await Expect(Page.Locator(".reason")).ToHaveCountAsync(1);
        Assert.Equal(12, shop.Source.Count("data_sync_error"));
        shop.Change("update lines set quantity = 1");
        await Click("Retry");
        await Expect(Page.Locator("#errors")).ToBeHiddenAsync();

        worker.Post("/sync/v1/domains/orders/backfill", """{ "maxRate": 5 }""").Expect(202);
        await Expect(Page.Locator("#progress label")).ToContainTextAsync("of 400");
        await Click("Pause");
        await Shows("Paused", "Paused.");
        await Expect(Button("Run")).ToBeDisabledAsync();
        await Expect(Button("Run")).ToHaveAccessibleDescriptionAsync("Resume the domain first.");
        await Says("#runs", "Paused");
        await shop.Box.Run(4);
        await Click("Resume");
        await Expect(Page.Locator("#progress")).ToContainTextAsync("A backfill is running");
        await Click("Cancel");
        await Expect(Page.Locator("#runs tbody tr:has-text('backfill') td:nth-child(3)"))
            .ToHaveTextAsync(["Cancelled", "Paused", "Completed"]);
        await Expect(Page.Locator("#runs .bad")).ToHaveCountAsync(0);
        await Expect(Page.Locator("#progress")).ToBeHiddenAsync();
        Assert.All(Requests, url => Assert.StartsWith(worker.Url, url));
    }

    [Fact]
    public async Task A_notice_expires_and_says_whether_the_action_was_taken()
    {
        using var shop = new Shop();
        await shop.Box.Run();
        Served worker = await Open(shop.Box, "#/domains/orders");
        await Click("Pause");
        await Shows("Paused", "Paused.");
        (await shop.Box.Cli("resume", "orders")).Expect(0);
        await StateIs("In sync");
        await Expect(Page.Locator("#notice")).ToBeEmptyAsync();

        await Expect(Button("Run")).ToBeEnabledAsync();
        worker.Process.Signal("STOP");
        await Click("Run");
        await Says("#notice", "Sending “Run” to the worker");
        await Says("#blocked", "The buttons are disabled, because the worker does not answer.");
        worker.Process.Kill();
        await Says("#notice", "It is not known whether “Run” was done. The worker does not answer.");
    }

    [Fact]
    public async Task The_guard_against_mass_deletes_is_explained_in_the_words_of_the_page()
    {
        using var shop = new Shop(orders: 1200);
        await shop.Box.Run();
        shop.Change("delete from lines where order_id > 10; delete from orders where order_id > 10");
        await Open(shop.Box, "#/domains/orders");
        await Click("Repair");
        await Answer("Repair");
        await Says("#notice", "tick the box that allows the deletion");
        await Expect(Page.Locator("#domain")).Not.ToContainTextAsync("--allow");
        Assert.Equal(1200, shop.TargetCount);

        await Click("Repair");
        await Page.GetByLabel("Allow it to delete").CheckAsync();
        await Answer("Repair");
        await Shows("In sync", "The repair has completed.");
        shop.AssertInSync();
    }

    [Fact]
    public async Task Dismissing_errors_promises_only_what_happens()
    {
        using var shop = new Shop();
        shop.Box.Write(
            Shop.SourceJson,
            """{ "leading_column": "order_id", "tables": [{ "table": "orders" }, { "table": "lines" }] }"""
        );
        shop.Change($"update lines set quantity = {Shop.Poison} where order_id < 3");
        await shop.Box.Run(3);
        await Open(shop.Box, "#/domains/orders");
        await Click("Dismiss");
        await Says("#question", "the next run tries them again, and they return unless the cause is fixed");
        await Answer("Dismiss");
        await StateIs("Errors dismissed");
        await Says("#troubles", "2 errors were dismissed, so the target may differ from the source.");
        await Expect(Page.Locator("#figures div:has-text('Verified equal') dd")).ToHaveTextAsync("–");

        await Click("Run");
        await StateIs("Entities failing");
        shop.Change("update lines set quantity = 1");
        await Click("Run");
        await StateIs("In sync");
        shop.AssertInSync();
    }
}
