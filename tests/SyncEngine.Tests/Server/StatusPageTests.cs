using Microsoft.Playwright;
using static Microsoft.Playwright.Assertions;

namespace SyncEngine.Tests.Server;

/// <summary>The page in Chromium. Screenshots go to <c>artifacts/screenshots</c>.</summary>
public sealed class StatusPageTests : IAsyncLifetime
{
    private readonly List<string> _requests = [],
        _faults = [];
    private IPlaywright _playwright;
    private IPage _page;

    public async ValueTask InitializeAsync()
    {
        _playwright = await Playwright.CreateAsync();
        IBrowser browser = await _playwright.Chromium.LaunchAsync(
            new()
            {
                ExecutablePath = Servers.Named("SYNCENGINE_TEST_CHROMIUM")
                    ?? Environment
                        .GetEnvironmentVariable("PATH")
                        .Split(Path.PathSeparator)
                        .Select(folder => Path.Combine(folder, "chromium"))
                        .First(File.Exists),
                Args = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE 127.0.0.1"],
            }
        );
        _page = await browser.NewPageAsync();
        SetDefaultExpectTimeout(60_000);
        _page.Request += (_, request) => _requests.Add(request.Url);
        _page.PageError += (_, error) => _faults.Add(error);
    }

    public async ValueTask DisposeAsync()
    {
        await _page.Context.Browser.CloseAsync();
        _playwright.Dispose();
    }

    [Fact]
    public async Task Every_action_works_and_those_that_can_delete_ask_first()
    {
        using var shop = new Shop(orders: 400);
        Served worker = await Open(shop.Box);
        await _page.GetByRole(AriaRole.Link, new() { Name = "orders" }).ClickAsync();
        await Expect(_page.Locator("#route"))
            .ToHaveTextAsync("From source (orders, lines, removed) to target (t_orders, t_lines)");

        await Click("Run");
        await Shows("In sync", "The run has completed.");
        await Expect(_page.Locator("#coverage")).ToContainTextAsync("lines");
        await Shoot("healthy");

        shop.Target.Execute(
            "delete from t_lines where order_id > 200; delete from t_orders where order_id > 200; insert into t_orders values (999, 'x', null)"
        );
        await Click("Verify");
        await Shows("Differences found", "Errors or differences remain.");
        await Expect(_page.Locator("#verification"))
            .ToContainTextAsync("400 checked, 200 missing, 0 different, 1 extra, 0 repaired.");
        await Click("Repair");
        await Answer("Go back");
        await Click("Backfill");
        await _page.Keyboard.PressAsync("Escape");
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
        await _page.Locator("#errors").GetByRole(AriaRole.Button, new() { Name = "Next" }).ClickAsync();
        await Expect(_page.Locator("#errors code")).ToHaveTextAsync(["""{"order_id": 11}""", """{"order_id": 12}"""]);
        await Shoot("errors");
        await _page.Locator(".reason", new() { HasText = "no_note" }).GetByText("Dismiss").ClickAsync();
        await Answer("Dismiss");
        await Expect(_page.Locator(".reason")).ToHaveCountAsync(1);
        Assert.Equal(12, shop.Source.Count("data_sync_error"));
        shop.Change("update lines set quantity = 1");
        await Click("Retry");
        await Expect(_page.Locator("#errors")).ToBeHiddenAsync();

        worker.Post("/sync/v1/domains/orders/backfill", """{ "maxRate": 5 }""").Expect(202);
        await Expect(_page.Locator("#progress label")).ToContainTextAsync("of 400");
        await Click("Pause");
        await Shows("Paused", "Paused.");
        await shop.Box.Run(4);
        await Click("Resume");
        await Expect(_page.Locator("#progress")).ToContainTextAsync("A backfill is running");
        await Click("Cancel");
        await Expect(_page.Locator("#runs")).ToContainTextAsync("It was cancelled.");
        await Expect(_page.Locator("#progress")).ToBeHiddenAsync();
        Assert.All(_requests, url => Assert.StartsWith(worker.Url, url));
        Assert.Empty(_faults);
    }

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

        await Expect(_page.Locator("#summary")).ToHaveTextAsync("50 domains, 4 in need of attention");
        Assert.Equal(
            ["payments_uk", "stock", "refunds", "reviews", "customers"],
            (await _page.Locator("#domains a").AllTextContentsAsync()).Take(5)
        );
        await Shoot("list");
        await _page.GetByLabel("Find a domain").FillAsync("Payments_UK");
        await _page.Locator("#domains a").ClickAsync();
        await Expect(_page.Locator("#runs .message")).ToContainTextAsync("is not a table");
        await Shoot("failing");

        proxy.OnSend = _ => Task.FromResult(Wire.DropRequest);
        await Expect(_page.Locator("#states")).ToContainTextAsync("Unreachable");
        await Expect(_page.Locator("#runs .message")).ToBeVisibleAsync();
        worker.Process.Kill();
        await _page.GetByRole(AriaRole.Link, new() { Name = "Domains" }).ClickAsync();
        await _page.GetByLabel("Find a domain").FillAsync("");
        await Expect(_page.Locator("#summary")).ToContainTextAsync("does not answer");
        await Expect(_page.Locator("#domains tbody td:nth-child(3)", new() { HasText = " s" })).ToHaveCountAsync(50);
        await Shoot("outage");
        Assert.Empty(_faults);
    }

    [Fact]
    public async Task Search_results_are_shown_as_text_that_a_person_can_read()
    {
        using var box = new Sandbox();
        box.Connect("source", "postgres")
            .Execute(
                Commands.ExampleTests.Sample("20_catalog", "source.sql")
                    + "update products set name = '<img src=x onerror=alert(1)> blanket' where product_id = 3"
            );
        box.CopyDomain("domains/20_catalog");
        box.Edit("domains/20_catalog/target.json", json => json["index"] = box.ConnectSearch().Name);
        await box.Run();
        await Open(box);
        await _page.GetByRole(AriaRole.Link, new() { Name = "Search" }).ClickAsync();
        await Expect(_page.Locator("#found")).ToHaveTextAsync("3 found");
        await Expect(_page.Locator("#results")).ToContainTextAsync("<img src=x");
        await Expect(_page.Locator("img")).ToHaveCountAsync(0);
        await _page.GetByLabel("Query").FillAsync("ketle (");
        await Expect(_page.Locator(".hit h3")).ToHaveTextAsync(["Camping kettle"]);
        await Expect(_page.Locator(".hit mark")).ToHaveTextAsync("kettle");
        await Expect(_page.Locator(".hit dl")).ToContainTextAsync("KET-S, KET-R");
        await Shoot("search");
        Assert.Empty(_faults);
    }

    [Fact]
    public async Task With_no_domain_it_says_how_to_make_one()
    {
        using var box = new Sandbox();
        Directory.CreateDirectory(Path.Combine(box.Folder, "domains"));
        await _page.GotoAsync((await Served.Start(box, withKey: false)).Url);
        await Expect(_page.GetByText("No domains yet")).ToBeVisibleAsync();
        await Shoot("empty");
    }

    private async Task<Served> Open(Sandbox box)
    {
        Served worker = await Served.Start(box);
        await _page.GotoAsync(worker.Url);
        await _page.GetByLabel("API key").FillAsync("wrong");
        await _page.Keyboard.PressAsync("Enter");
        await Expect(_page.GetByText("That key was refused.")).ToBeVisibleAsync();
        await _page.GetByLabel("API key").FillAsync(Served.Key);
        await _page.Keyboard.PressAsync("Enter");
        return worker;
    }

    private Task Click(string button) =>
        _page.Locator("#domain").GetByRole(AriaRole.Button, new() { Name = button, Exact = true }).ClickAsync();

    private Task Answer(string button) =>
        _page.GetByRole(AriaRole.Dialog).GetByRole(AriaRole.Button, new() { Name = button }).ClickAsync();

    private async Task Shows(string state, string notice)
    {
        await Expect(_page.Locator("#notice")).ToContainTextAsync(notice);
        await Expect(_page.Locator("#states")).ToContainTextAsync(state);
    }

    private async Task Shoot(string name)
    {
        foreach ((string size, int width) in new[] { ("narrow", 375), ("wide", 1080) })
        {
            await _page.SetViewportSizeAsync(width, 400);
            await _page.ScreenshotAsync(
                new() { Path = Shell.InRepository($"artifacts/screenshots/{name}-{size}.png"), FullPage = true }
            );
            Assert.Equal(width, await _page.EvaluateAsync<int>("document.documentElement.scrollWidth"));
        }
    }
}
