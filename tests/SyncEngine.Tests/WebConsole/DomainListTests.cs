using Microsoft.Playwright;
using static Microsoft.Playwright.Assertions;

namespace SyncEngine.Tests.WebConsole;

public sealed class DomainListTests : BrowserTest
{
    [Fact]
    public async Task The_list_puts_trouble_first_among_fifty_domains_and_keeps_its_figures_in_an_outage()
    {
        using var box = new Sandbox();
        string[] regions = ["", "_asia", "_canada", "_europe", "_uk"];
        string[] subjects =
        [
            "customers",
            "invoices",
            "orders",
            "payments",
            "products",
            "refunds",
            "reviews",
            "shipments",
            "stock",
            "suppliers",
        ];
        (Database source, Database target) = ManyDomains.Create(
            box,
            [.. regions.SelectMany(region => subjects.Select(subject => subject + region))],
            schedule: "0 4 1 1 *"
        );
        await box.Run();
        await box.Verify(0, "customers", "invoices", "products");
        target.Execute("delete from stock where id > 8; drop table payments_uk; alter table refunds add check (n < 1)");
        source.Execute("update refunds set n = 1, updated_at = now() where id < 4");
        await box.Verify(3, "stock");
        await box.Run(2, "payments_uk", "refunds");
        (await box.Cli("pause", "reviews")).Expect(0);
        var proxy = new TcpProxy(box, "source");
        Served worker = await Open(box);

        await Expect(Page.Locator("#summary")).ToHaveTextAsync("50 domains, 4 in need of attention");
        Assert.Equal(
            ["payments_uk", "stock", "refunds", "reviews", "customers"],
            (await Page.Locator("#domains a").AllTextContentsAsync()).Take(5)
        );
        await Shoot("list");
        await Page.GetByLabel("Find a domain").FillAsync("Payments_UK");
        await Page.Locator("#domains a").ClickAsync();
        await Expect(Page.Locator("#runs .message")).ToContainTextAsync("is not a table");
        await Shoot("failing");

        proxy.OnSend = _ => Task.FromResult(Wire.DropRequest);
        await Expect(Page.Locator("#states")).ToContainTextAsync("Unreachable");
        await Expect(Page.Locator("#runs .message")).ToBeVisibleAsync();
        worker.Process.Kill();
        await Page.GetByRole(AriaRole.Link, new() { Name = "Domains" }).ClickAsync();
        await Page.GetByLabel("Find a domain").FillAsync("");
        await Expect(Page.Locator("#summary")).ToContainTextAsync("does not answer");
        await Expect(Page.Locator("#domains tbody td:nth-child(3)", new() { HasText = " s" })).ToHaveCountAsync(50);
        await Shoot("outage");
    }

    [Fact]
    public async Task With_no_domain_it_says_how_to_make_one()
    {
        using var box = new Sandbox();
        Directory.CreateDirectory(Path.Combine(box.Folder, "domains"));
        await Page.GotoAsync((await Served.Start(box, withKey: false)).Url);
        await Expect(Page.GetByText("No domains yet")).ToBeVisibleAsync();
        await Shoot("empty");
    }
}
