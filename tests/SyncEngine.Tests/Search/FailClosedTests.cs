namespace SyncEngine.Tests.Search;

public sealed class FailClosedTests : IDisposable
{
    private const string Orders = "/search/v1/orders",
        SearchJson = "domains/orders/search.json";

    private readonly Shop _shop = new("postgres", "opensearch");

    private Sandbox Box => _shop.Box;

    private SearchIndex Index => _shop.Index;

    [Fact]
    public async Task A_domain_that_does_not_check_is_not_searchable()
    {
        _shop.Change("update orders set note = 'zebra'");
        await Box.Run();
        Box.Write(SearchJson, """{ "public": true, "hidden": ["Note"] }""");
        Served api = await Served.Start(Box);
        Assert.All(["", "/documents/1", "/documents/1/export", "/mapping", "/count?q=zebra"], route =>
            Assert.DoesNotMatch("zebra|ote", api.Get(Orders + route, key: null).Expect(503).Text)
        );
        Assert.Contains("Did you mean", api.Get(Orders).Expect(503).Text);

        foreach (string typo in (string[])["noet", "note.keyword", "lines.Quantity", "lines.quantityy"])
        {
            Box.Write(SearchJson, $$"""{ "public": true, "hidden": ["{{typo}}"] }""");
            api.Get(Orders, key: null).Expect(503);
            (await Box.Cli("check")).Expect(2);
        }

        Box.Write(SearchJson, """{ "public": true, "hidden": ["note"] }""");
        await TestRun.Eventually(() => api.Get(Orders, key: null).Status == 200, "it is searchable");
        Assert.DoesNotContain("zebra", api.Get(Orders).Text);
    }

    [Fact]
    public async Task Without_a_source_a_slip_shows_once_a_document_has_the_field_and_a_hidden_alias_hides_its_field()
    {
        Box.Write(
            "domains/notes/target.json",
            $$"""{ "connection": "target", "index": "{{Index.Name}}", "mappings": { "properties": { "mail": { "type": "keyword" }, "m": { "type": "alias", "path": "mail" } } } }"""
        );
        Box.Write("domains/notes/search.json", """{ "public": true, "hidden": ["secrt", "m"] }""");
        Assert.Contains("may be misspelled", (await Box.Cli("check", "notes")).Expect(0).Out);
        Served api = await Served.Start(Box);
        api.Send("PUT", "/search/v1/notes/documents/1", """{ "name": "x", "mail": "zebra" }""").Expect(201);
        Assert.DoesNotContain("zebra", api.Get("/search/v1/notes").Expect(200).Text);
        api.Send("PUT", "/search/v1/notes/documents/2", """{ "secret": "zebra" }""").Expect(201);
        api.Get("/search/v1/notes", key: null).Expect(503);
    }

    [Fact]
    public async Task What_an_edit_closes_is_closed_at_once_while_the_source_is_down()
    {
        await Box.Run();
        Box.Write(SearchJson, """{ "public": true, "hidden": ["note"] }""");
        var source = new TcpProxy(Box, "source");
        Served api = await Served.Start(Box);
        source.OnSend = _ => Task.FromResult(Wire.DropRequest);
        Assert.Contains("status", api.Get(Orders, key: null).Expect(200).Text);

        Box.Write(SearchJson, """{ "public": false, "hidden": ["status"] }""");
        api.Get(Orders, key: null).Expect(401);
        Assert.DoesNotMatch("status|note", api.Get(Orders).Expect(200).Text);

        Box.Write(SearchJson, """{ "public": true, "hiden": ["status"] }""");
        api.Get(Orders, key: null).Expect(401);
        Assert.Contains("hiden", api.Get(Orders).Expect(503).Text);

        File.Delete(Path.Combine(Box.Folder, SearchJson));
        api.Get(Orders).Expect(404);
    }

    [Fact]
    public async Task A_filtered_alias_keeps_other_tenants_out_and_a_closed_index_is_a_503()
    {
        _shop.Change("update orders set status = 'theirs' where order_id = 2");
        await Box.Run();
        Index.Send(
            "PUT",
            $"{Index.Concrete}/_alias/{Index.Name}-ours",
            """{ "filter": { "term": { "status": "new" } } }"""
        );
        Box.Write("domains/ours/target.json", $$"""{ "connection": "target", "index": "{{Index.Name}}-ours" }""");
        Box.Write("domains/ours/search.json", "{}");
        Served api = await Served.Start(Box);
        const string Ours = "/search/v1/ours";
        Assert.Equal("1", api.Get($"{Ours}/documents/1").Ids);
        api.Get($"{Ours}/documents/2").Expect(404);
        api.Get($"{Ours}/documents/2/export").Expect(404);
        api.Send("DELETE", $"{Ours}/documents/2").Expect(404);
        api.Send("PUT", $"{Ours}/documents/2", "{}").Expect(409);
        Assert.Equal("theirs", (string)Index.Document(2)["status"]);
        api.Get("/ready/search", key: null).Expect(200);

        Index.Send("POST", $"{Index.Concrete}/_close");
        Assert.All(["", "/count", "/ids", "/documents/1"], route => api.Get(Ours + route).Expect(503));
        api.Get("/ready/search", key: null).Expect(503);
    }

    [Fact]
    public async Task OpenSearch_that_hangs_is_a_504()
    {
        await Box.Run();
        Box.Write(SearchJson, "{}");
        var target = new TcpProxy(Box, "target");
        Served api = await Served.Start(Box);
        target.OnSend = _ => new TaskCompletionSource<Wire>().Task;
        string[] routes = ["", "/documents/1", "/ids"];
        Assert.All(await Task.WhenAll(routes.Select(route => Task.Run(() => api.Get(Orders + route)))), answer =>
            answer.Expect(504)
        );
    }

    [Fact]
    public async Task A_cursor_meets_every_document_whose_key_the_index_rounds_or_lacks()
    {
        _shop.Source.Execute(
            "create table wide (id numeric(20) primary key, name text); insert into wide select 12345678901234567000 + n, 'x' from generate_series(1, 50) n"
        );
        Box.Domain(
            "wide",
            """{ "leading_column": "id", "tables": [{ "table": "wide" }] }""",
            $$"""{ "connection": "search", "index": "{{Box.ConnectSearch().Name}}", "document": { "source": "wide" } }"""
        );
        Box.Write("domains/wide/search.json", "{}");
        Box.Write(SearchJson, "{}");
        await Box.Run();
        Served api = await Served.Start(Box);
        for (int i = 0; i < 9; i++)
            api.Send("PUT", $"{Orders}/documents/direct-{i}", "{}").Expect(201);

        Assert.Equal((50, 14), (Met("/search/v1/wide"), Met(Orders)));

        int Met(string route)
        {
            HashSet<string> ids = [];
            string cursor = "";
            while (cursor is not null)
            {
                Answer page = api.Get($"{route}?projection=id&limit=3&cursor={cursor}");
                ids.UnionWith(page.Results.Select(hit => (string)hit["id"]));
                cursor = (string)page.Json["metadata"]["cursor"];
            }

            return ids.Count;
        }
    }

    [Fact]
    public async Task Text_over_very_many_fields_asks_for_less_and_says_so()
    {
        Box.Write(
            "domains/wide/target.json",
            $$"""{ "connection": "search", "index": "{{Box.ConnectSearch().Name}}" }"""
        );
        Box.Write("domains/wide/search.json", "{}");
        Served api = await Served.Start(Box);
        var document = new JsonObject(
            Enumerable.Range(0, 400).Select(n => KeyValuePair.Create($"f{n}", (JsonNode)"alpha beta"))
        );
        api.Send("PUT", "/search/v1/wide/documents/1", document.ToJsonString()).Expect(201);
        string manyTerms = string.Join('-', Enumerable.Repeat("beta", 40));
        Assert.All(["alpha beta", string.Join(' ', Enumerable.Repeat(manyTerms, 40))], text =>
            Assert.Equal("1", api.Post("/search/v1/wide", $$"""{ "text": "{{text}}" }""").Ids)
        );
    }

    public void Dispose() => _shop.Dispose();
}
