using System.Text;

namespace SyncEngine.Tests.Search;

/// <summary>One worker over the shipped <c>catalog</c> and <c>datasets</c> domains, and 10,500 orders.</summary>
public sealed class SearchWorker : IAsyncLifetime
{
    public Shop Shop { get; } = new("postgres", "opensearch", orders: 10_500);

    public Served Api { get; private set; }

    public TcpProxy Proxy { get; private set; }

    public async ValueTask InitializeAsync()
    {
        Sandbox box = Shop.Box;
        box.Write("domains/orders/search.json", "{}");
        Shop.Source.Execute(Commands.ExampleTests.Sample("20_catalog", "source.sql"));
        foreach (
            (string example, string folder) in new[]
            {
                ("40_datasets", "scored"),
                ("40_datasets", "40_datasets"),
                ("20_catalog", "20_catalog"),
            }
        )
        {
            box.CopyDomain($"domains/{example}");
            box.Edit($"domains/{example}/target.json", json => json["index"] = box.ConnectSearch().Name);
            if (folder != example)
                Directory.Move(
                    Path.Combine(box.Folder, "domains", example),
                    Path.Combine(box.Folder, "domains", folder)
                );
        }

        await box.Run();
        Proxy = new TcpProxy(box, "target");
        Api = await Served.Start(box);
        Api.Send(
                "PUT",
                "/search/v1/datasets/documents/a%2Fb",
                """
                { "name": "Häuser aus Holz <b>", "description": "=cmd|' /C calc'!A0", "sector": "-building; \"wood\"", "completeness": -1.5, "provider": { "name": "Fraunhofer", "contact": "secretword" }, "tags": ["é", "1"] }
                """
            )
            .Expect(201);
        Api.Send(
                "PUT",
                "/search/v1/datasets/documents/2",
                """{ "name": "Steel from France", "sector": "metal", "provider": { "name": "frankfurt steel" } }"""
            )
            .Expect(201);
    }

    public ValueTask DisposeAsync()
    {
        Shop.Dispose();
        return ValueTask.CompletedTask;
    }
}

public sealed partial class SearchApiTests(SearchWorker worker) : IClassFixture<SearchWorker>
{
    private const string Catalog = "/search/v1/catalog",
        Datasets = "/search/v1/datasets",
        Orders = "/search/v1/orders";

    private Served Api => worker.Api;

    [Theory]
    [InlineData("", "1 2 3")]
    [InlineData("?q=crepe", "1")]
    [InlineData("?q=kitchen AND NOT variants.colour:black", "2")]
    [InlineData("?q=variants.price:[30 TO *]", "1")]
    [InlineData("?q=black", "")]
    [InlineData("?sort=name", "2 1 3")]
    [InlineData("?sort=-brand,+name", "3 2 1")]
    [InlineData("?sort=-id&offset=1&limit=1", "2")]
    public void A_search_finds_sorts_and_pages(string query, string ids) =>
        Assert.Equal(ids, Api.Get(Catalog + query).Ids);

    [Fact]
    public void A_reply_has_its_metadata_facets_and_highlights_and_HEAD_works()
    {
        JsonNode reply = Api.Get($"{Catalog}?q=kitchen&limit=1&facets=tags,brand").Expect(200).Json;
        Assert.Equal(
            $"{Catalog}?q=kitchen&limit=1&facets=tags,brand 1 2 1 0",
            string.Join(
                ' ',
                new[] { "callEndpoint", "apiVersion", "count", "limit", "offset" }.Select(name =>
                    reply["metadata"][name]
                )
            )
        );
        Assert.Equal(DateTimeKind.Utc, ((DateTime)reply["metadata"]["callDate"]).Kind);
        Assert.Equal(
            """[{"value":"kitchen","count":2},{"value":"outdoors","count":1}]""",
            reply["facets"]["tags"].ToJsonString()
        );
        Assert.Equal(
            "Häuser aus <em>Holz</em> &lt;b&gt;",
            (string)Api.Get($"{Datasets}?q=holz&highlight=true").Results[0]["_highlight"]["name"][0]
        );
        Assert.Equal(
            (10_500, 2),
            (
                (int)Api.Get($"{Orders}/count").Json["metadata"]["count"],
                (int)Api.Get($"{Catalog}/count?q=kitchen").Json["metadata"]["count"]
            )
        );
        Assert.All(
            ["", "/count", "/documents/1", "/documents/1/export", "/ids", "/mapping", "/languages", "/suggestions?q=k"],
            route => Assert.Equal("", Api.Send("HEAD", Catalog + route).Expect(200).Text)
        );
    }

    [Theory]
    [InlineData("id", """{"id":"2"}""")]
    [InlineData(
        "flat",
        """{"id":2,"name":"Camping kettle","description":"Boils a litre over a small flame.","brand":"Fjällverk","variants":["KET-S","KET-R"],"tags":["kitchen","outdoors"]}"""
    )]
    [InlineData("brief", """{"id":"2","name":"Camping kettle","variants":[{"price":22.00},{"price":24.50}]}""")]
    public void A_projection_shapes_each_result(string projection, string result) =>
        Assert.Equal(
            JsonNode.Parse(result).ToJsonString(),
            Api.Get($"{Catalog}?q=kettle&projection={projection}").Results.Single().ToJsonString()
        );

    [Theory]
    [InlineData("""[{"field":"tags","q":"kitchen"},{"field":"name","q":"blanket"}]""", "1 2 3")]
    [InlineData("""[{"q":"pan"},{"q":"blanket"},{"operator":"AND","field":"brand","q":"hearth"}]""", "3")]
    [InlineData("""[{"q":"blanket"},{"operator":"AND","q":"kitchen"},{"operator":"OR","q":"pan"}]""", "1")]
    [InlineData("""[{"operator":"AND_NOT","field":"tags","q":"outdoors"}]""", "1 3")]
    [InlineData("""[{"q":"kettle"}], "q": "kitchen" """, "2")]
    public void Advanced_clauses_combine_from_left_to_right(string clauses, string ids) =>
        Assert.Equal(ids, Api.Post($"{Catalog}?sort=id", $$"""{ "q_advanced": {{clauses}} }""").Ids);

    [Fact]
    public void A_cursor_pages_past_the_result_window_and_ids_stream_them_all()
    {
        List<string> ids = [];
        string cursor = "";
        while (cursor is not null)
        {
            Answer page = Api.Get(
                $"{Orders}?sort=status&limit=1000&projection=id{(cursor == "" ? "" : $"&cursor={cursor}")}"
            );
            ids.Add(page.Ids);
            cursor = (string)page.Json["metadata"]["cursor"];
        }

        string all = string.Join(' ', Enumerable.Range(1, 10_500));
        Assert.Equal(all, string.Join(' ', ids));
        Assert.Equal(all, Api.Get($"{Orders}/ids?sep=%20").Expect(200).Text);
        Assert.Equal("9\n10\n11", Api.Get($"{Orders}/ids?startId=9&endId=11").Text);
        Assert.Equal("a/b", Api.Get($"{Datasets}/ids?startId=a").Text);
    }

    [Theory]
    [InlineData("q=Fra", "Fraunhofer|frankfurt steel|Steel from France")]
    [InlineData("q=name:fra", "Steel from France")]
    [InlineData("q=fra&limit=1", "Fraunhofer")]
    [InlineData("q=fra&filter=sector:metal", "frankfurt steel|Steel from France")]
    [InlineData("q=H%C3%84U", "Häuser aus Holz <b>")]
    [InlineData("q=.*", "")]
    public void Suggestions_complete_a_word(string query, string values) =>
        Assert.Equal(
            values,
            string.Join('|', Api.Get($"{Datasets}/suggestions?{query}").Results.Select(value => (string)value))
        );

    [Fact]
    public void Languages_and_the_mapping_are_listed_and_a_language_stems()
    {
        Assert.Equal("""["en","de"]""", Api.Get($"{Datasets}/languages").Results.ToJsonString());
        Assert.Equal(("", "a/b"), (Api.Get($"{Datasets}?q=haus").Ids, Api.Get($"{Datasets}?q=haus&lang=de").Ids));
        Assert.Contains(
            """{"name":"colour","path":"variants.colour","type":"text","multiFields":{"keyword":"keyword"}}""",
            Api.Get($"{Catalog}/mapping").Expect(200).Text
        );
    }

    [Fact]
    public void A_document_is_read_and_exported_with_no_cell_that_is_a_formula()
    {
        Assert.Equal("KET-S", (string)Api.Get($"{Catalog}/documents/2").Results.Single()["variants"][0]["sku"]);
        Assert.Equal(
            "Wool blanket",
            (string)Api.Get($"{Catalog}/documents/3/export?format=json").Expect(200).Json["name"]
        );
        Answer csv = Api.Get($"{Datasets}/documents/a%2Fb/export").Expect(200);
        Assert.Equal(
            ("text/csv", "a_b.csv"),
            (csv.Message.Content.Headers.ContentType.MediaType, csv.Message.Content.Headers.ContentDisposition.FileName)
        );
        Assert.Equal(
            "id,name,description,sector,completeness,provider.name,tags\r\na/b,Häuser aus Holz <b>,'=cmd|' /C calc'!A0,\"'-building; \"\"wood\"\"\",-1.5,Fraunhofer,\"[\"\"é\"\",\"\"1\"\"]\"\r\n",
            csv.Text
        );
    }

    [Theory]
    [InlineData("?sort=colour", 400, "colour")]
    [InlineData("?q=name:(open", 400, "name:(open")]
    [InlineData("?q=*ettle", 400, "*ettle")]
    [InlineData("?limit=1001", 400, "limit")]
    [InlineData("?offset=9990", 400, "cursor")]
    [InlineData("?offset=x", 400, "Offset")]
    [InlineData("?cursor=abc", 400, "cursor")]
    [InlineData("?projection=brif", 400, "brief")]
    [InlineData("?facets=name", 400, "name")]
    [InlineData("?lang=xx", 400, "xx")]
    [InlineData("?score=time", 400, "time")]
    [InlineData("/suggestions?q=description:a", 400, "description")]
    [InlineData("/documents/1/export?format=xml", 400, "format")]
    [InlineData("/documents/99", 404, "no document")]
    [InlineData("x", 404, "no searchable domain")]
    public void A_bad_request_is_named(string request, int status, string named) =>
        Assert.Contains(named, (string)Api.Get(Catalog + request).Expect(status).Json["detail"]);

    [Fact]
    public void Costly_requests_are_refused()
    {
        Api.Get($"{Catalog}?q={new string('a', 1001)}").Expect(400);
        Api.Get($"{Catalog}?q={new string('(', 400)}a{new string(')', 400)}").Expect(400);
        Api.Post(Catalog, $$"""{ "q_advanced": [{{string.Join(',', Enumerable.Repeat("""{"q":"a"}""", 21))}}] }""")
            .Expect(400);
        Api.Post(Catalog, """{ "q_advanced": [{ "operator": "XOR", "q": "a" }] }""").Expect(400);
    }

    [Theory]
    [InlineData("provider.contact:secretword")]
    [InlineData(@"provider.\u0063ontact:secretword")]
    public void A_query_cannot_name_a_hidden_field(string query) =>
        Api.Get($"{Datasets}?q={Uri.EscapeDataString(query)}").Expect(400);

    [Fact]
    public void A_hidden_field_shows_nowhere()
    {
        Assert.Equal("", Api.Get($"{Datasets}?q=secretword").Ids);
        Assert.All(
            ["?projection=full&highlight=true", "/documents/a%2Fb", "/documents/a%2Fb/export", "/mapping"],
            route => Assert.DoesNotMatch("contact|secretword", Api.Get(Datasets + route).Expect(200).Text)
        );
        Assert.All(["?sort=provider.contact", "/suggestions?q=f&filter=provider.contact:secretword"], route =>
            Api.Get(Datasets + route).Expect(400)
        );
        Api.Post(Datasets, """{ "q_advanced": [{ "field": "provider.contact", "q": "secretword" }] }""").Expect(400);
        Api.Post($"{Datasets}/query", "{}").Expect(403);
    }

    [Fact]
    public void Reads_need_the_key_unless_public_and_writes_and_raw_queries_always()
    {
        Assert.All(["", "/count", "/ids", "/mapping", "/documents/1", "/suggestions?q=a"], route =>
            Api.Get(Catalog + route, key: null).Expect(401)
        );
        Api.Get(Datasets, key: null).Expect(200);
        Api.Post(Datasets, """{ "facets": ["sector"] }""", key: null).Expect(200);
        Assert.All(new[] { "PUT /documents/2", "DELETE /documents/2", "POST /query", "POST /query/count" }, call =>
            Api.Send(call.Split(' ')[0], Datasets + call.Split(' ')[1], "{}", key: null).Expect(401)
        );
    }

    [Fact]
    public void A_raw_query_runs_on_this_index_and_cannot_reach_another()
    {
        Answer reply = Api.Post(
            $"{Catalog}/query",
            """{ "query": { "term": { "tags": "outdoors" } }, "aggs": { "top": { "max": { "field": "variants.price" } } } }"""
        );
        Assert.Equal(("2", 24.5), (reply.Ids, (double)reply.Json["aggregations"]["top"]["value"]));
        Assert.Equal(10_500, (int)Api.Post($"{Orders}/query/count", "{}").Expect(200).Json["metadata"]["count"]);

        string lookup =
            $$"""{ "terms": { "name": { "index": "{{worker.Shop.Index.Name}}", "id": "1", "path": "status" } } }""";
        string[] escapes =
        [
            $$"""{ "query": { "bool": { "filter": [{{lookup}}] } } }""",
            $$"""{ "query": { "wrapper": { "query": "{{Convert.ToBase64String(Encoding.UTF8.GetBytes(lookup))}}" } } }""",
            $$"""{ "query": { "more_like_this": { "like": [{ "_index": "{{worker.Shop.Index.Name}}", "_id": "1" }] } } }""",
            """{ "pit": { "id": "x" } }""",
            """{ "size": 5000 }""",
            """{ "query": { "nonsense": {} } }""",
            """{ "query": {}, "query": {} }""",
        ];
        Assert.All(escapes, body => Api.Post($"{Catalog}/query", body).Expect(400));
    }

    [Fact]
    public async Task A_direct_write_shows_at_once_and_the_source_wins_at_the_next_sync()
    {
        Api.Send("PUT", $"{Orders}/documents/7", """{ "order_id": 7, "status": "direct" }""").Expect(200);
        Assert.Equal("7", Api.Get($"{Orders}?q=direct").Ids);
        Api.Send("PUT", $"{Orders}/documents/7", """{ "order_id": "seven" }""").Expect(400);
        Api.Send("DELETE", $"{Orders}/documents/8").Expect(200);
        Api.Send("DELETE", $"{Orders}/documents/8").Expect(404);

        await worker.Shop.Box.Run(0, "orders", "--keys", "7,8");
        Assert.Equal("7 8", Api.Get($"{Orders}?q=status:new AND order_id:[7 TO 8]").Ids);
    }

    [Fact]
    public void OpenSearch_being_down_is_a_503()
    {
        worker.Proxy.OnSend = _ => Task.FromResult(Wire.DropRequest);
        Answer[] answers = [Api.Get(Orders), Api.Get($"{Orders}/ids"), Api.Get($"{Orders}/documents/1")];
        worker.Proxy.OnSend = _ => Task.FromResult(Wire.Pass);
        Assert.All(answers, answer => answer.Expect(503));
        Api.Get(Orders).Expect(200);
    }

    [Fact]
    public void Every_route_is_in_OpenAPI_and_has_a_curl_example_that_works()
    {
        string manual =
            File.ReadAllText(Shell.InRepository("docs/reference/control-api.md"))
            + File.ReadAllText(Shell.InRepository("docs/reference/search-api.md"));
        string[] examples =
        [
            .. System
                .Text.RegularExpressions.Regex.Matches(
                    manual.Replace("\\\n", ""),
                    @"^(JOB=\$\()?curl .*$",
                    System.Text.RegularExpressions.RegexOptions.Multiline
                )
                .Select(line => line.Value),
        ];
        foreach (
            (string path, JsonNode methods) in Api.Get("/openapi/v1.json")
                .Json["paths"]
                .AsObject()
                .Where(path => path.Key.Contains("{domain}"))
        )
        {
            foreach (string method in methods.AsObject().Select(method => method.Key).Except(["head"]))
            {
                string route =
                    $@"\$SYNC{path.TrimEnd('/').Replace("{domain}", @"\w+").Replace("{id}", @"[\w$-]+")}[?""]";
                Assert.True(
                    examples.Any(example =>
                        System.Text.RegularExpressions.Regex.IsMatch(example, route) && MethodOf(example) == method
                    ),
                    $"No example for {method} {path}."
                );
            }
        }

        string script = string.Join('\n', examples)
            .Replace("curl ", "curl -sS --fail-with-body --noproxy '*' ")
            .Replace("/datasets", "/scored");
        Shell.Run(
            "bash",
            ["-eo", "pipefail", "-c", script],
            environment: new Dictionary<string, string> { ["SYNC"] = Api.Url, ["KEY"] = Served.Key }
        );

        List<JsonNode> operations =
        [
            .. Api.Get("/openapi/v1.json")
                .Json["paths"]
                .AsObject()
                .SelectMany(path => path.Value.AsObject().Select(method => method.Value)),
        ];
        Assert.Distinct(operations.Select(operation => (string)operation["operationId"]).Append(null));
        Assert.Equal(
            "200 400 401 403 404 409 413 415 503 504",
            string.Join(
                ' ',
                operations
                    .Single(operation => (string)operation["operationId"] == "searchByBody")["responses"]
                    .AsObject()
                    .Select(status => status.Key)
                    .Order()
            )
        );

        static string MethodOf(string example) =>
            example.Split("-X ") is [_, var rest] ? rest.Split(' ')[0].ToLowerInvariant()
            : example.Contains("--json") ? "post"
            : "get";
    }
}
