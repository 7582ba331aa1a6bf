using Microsoft.Playwright;
using static Microsoft.Playwright.Assertions;

namespace SyncEngine.Tests.WebConsole;

public sealed class SearchPageTests : BrowserTest
{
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
        await Page.GetByRole(AriaRole.Link, new() { Name = "Search" }).ClickAsync();
        await Expect(Page.Locator("#found")).ToHaveTextAsync("3 found");
        await Expect(Page.Locator("#results")).ToContainTextAsync("<img src=x");
        await Expect(Page.Locator("img")).ToHaveCountAsync(0);
        await Page.GetByLabel("Query").FillAsync("ketle (");
        await Expect(Page.Locator(".hit h3")).ToHaveTextAsync(["Camping kettle"]);
        await Expect(Page.Locator(".hit mark")).ToHaveTextAsync("kettle");
        await Expect(Page.Locator(".hit dl")).ToContainTextAsync("KET-S, KET-R");
        await Shoot("search");
    }

    [Fact]
    public async Task A_search_has_facets_suggestions_pages_and_documents_and_its_address_keeps_it()
    {
        using var box = new Sandbox();
        await LoadLamps(box);
        await Open(box, "#/search");
        await Says("#found", "25 found");

        await Page.GetByLabel("Query").FillAsync("lam");
        await Page.Locator("#suggestions a").First.WaitForAsync();
        await Page.GetByLabel("Query").FillAsync("lamp");
        await Page.Keyboard.PressAsync("Enter");
        await Expect(Page).ToHaveURLAsync(new System.Text.RegularExpressions.Regex("#/search/lamps\\?q=lamp$"));
        await Click("Acme 13", "#facets");
        await Expect(Page.Locator("#found")).ToHaveTextAsync("13 found");

        await Page.SetViewportSizeAsync(1080, 400);
        await Click("Next", "#results");
        await Says(".pager", "11–13 of 13");
        await Expect(Page.Locator("#found")).ToBeFocusedAsync();
        Assert.Equal(0, await Page.EvaluateAsync<int>("scrollY"));

        await Page.ReloadAsync();
        await Says(".pager", "11–13 of 13");
        await Expect(Page.GetByLabel("Query")).ToHaveValueAsync("lamp");
        await Expect(Button("Acme 13", "#facets")).ToHaveAttributeAsync("aria-pressed", "true");
        await Shoot("facets");

        await Expect(Page.Locator(".hit").First).Not.ToContainTextAsync("value of f14");
        await Page.GetByRole(AriaRole.Link, new() { Name = "and 4 more fields" }).First.ClickAsync();
        await Says(".document", "value of f14");
        await Shoot("document");
        await Page.GoBackAsync();
        await Says(".pager", "11–13 of 13");
    }

    [Fact]
    public async Task An_OpenSearch_that_refuses_or_hangs_is_named_and_Enter_tries_again()
    {
        using var box = new Sandbox();
        await LoadLamps(box);
        var proxy = new TcpProxy(box, "target");
        await Open(box, "#/search");
        await Says("#found", "25 found");

        var gate = new Gate();
        Func<string, Task<Wire>>[] outages =
        [
            _ => Task.FromResult(Wire.Answer503),
            async _ =>
            {
                await gate.Hold();
                return Wire.DropRequest;
            },
        ];
        foreach (Func<string, Task<Wire>> outage in outages)
        {
            proxy.OnSend = outage;
            await Page.GetByLabel("Query").PressAsync("Enter");
            await Says("#found", "Search is not available now.");
            await Says("#found", "SE4001");
            await Expect(Page.Locator(".hit")).ToHaveCountAsync(0);
            await Expect(Page.Locator("#summary")).Not.ToContainTextAsync("does not answer");

            proxy.OnSend = _ => Task.FromResult(Wire.Pass);
            await Page.GetByLabel("Query").PressAsync("Enter");
            await Says("#found", "25 found");
        }

        gate.Open();
    }

    [Fact]
    public async Task A_domain_that_is_written_directly_has_no_buttons_and_leads_to_its_documents()
    {
        using var box = new Sandbox();
        box.CopyDomain("domains/40_datasets");
        box.Edit("domains/40_datasets/target.json", json => json["index"] = box.ConnectSearch().Name);
        Served worker = await Open(box, "#/domains/datasets");
        worker
            .Send("PUT", "/search/v1/datasets/documents/a%2Fb", """{ "name": "Oak", "sector": "wood" }""")
            .Expect(201);

        await StateIs("Direct writes");
        await Expect(Page.Locator("#domain").GetByRole(AriaRole.Button)).ToHaveCountAsync(0);
        await Page.GetByRole(AriaRole.Link, new() { Name = "Search them." }).ClickAsync();
        await Page.GetByRole(AriaRole.Link, new() { Name = "Oak" }).ClickAsync();
        await Says(".document", "wood");
    }

    /// <summary>Indexes 25 lamps of two brands. Each has more fields than a card shows.</summary>
    private static async Task LoadLamps(Sandbox box)
    {
        string fields = string.Join(", ", Enumerable.Range(1, 14).Select(n => $"'value of f{n:00}'::text as f{n:00}"));
        box.Connect("source", "postgres")
            .Execute(
                $"""
                create table lamps as select i as id, 'Lamp ' || i as name, case i % 2 when 1 then 'Acme' else 'Lux' end as brand, {fields}
                from generate_series(1, 25) i;
                alter table lamps add primary key (id)
                """
            );
        box.Domain(
            "lamps",
            """{ "tables": [{ "table": "lamps" }] }""",
            $$"""{ "index": "{{box.ConnectSearch("target").Name}}", "document": { "source": "lamps" } }"""
        );
        box.Write("domains/lamps/search.json", """{ "fields": ["name"], "suggest": ["name"], "facets": ["brand"] }""");
        await box.Run();
    }
}
