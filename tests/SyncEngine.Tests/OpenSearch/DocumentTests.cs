namespace SyncEngine.Tests.OpenSearch;

public sealed class DocumentTests
{
    [Fact]
    public async Task Nested_documents_equal_what_PostgreSQL_builds()
    {
        using var box = new Sandbox();
        (Database source, SearchIndex index) = (box.Connect("source", "postgres"), box.ConnectSearch());
        source.Execute(
            """
            create table orders as select n as id, (array['SE', 'CA', null])[1 + n % 3] as country from generate_series(1, 30) n;
            create table lines as select id, no, id * no * 1.10 as price from orders, generate_series(1, id % 4) no order by random();
            create table taxes as select id, no, kind, 0.25 as rate from lines, unnest(array['vat', 'eco']) kind where no > 1 order by random();
            create table payments as select id, 'card' as method from orders where id % 2 = 0;
            create table tags as select id, 't' || n as tag from orders, generate_series(1, id % 3) n;
            create table countries as select * from (values ('SE', 'Sweden'), ('CA', 'Canada')) c(code, name)
            """
        );
        box.Domain(
            "orders",
            """
            { "leading_column": "id", "tables": [{ "table": "orders" }, { "table": "lines" }, { "table": "taxes" }, { "table": "payments" }, { "table": "tags" }, { "table": "countries", "query_type": "lookup" }] }
            """,
            $$"""
            { "connection": "search", "index": "{{index.Name}}", "document": { "source": "orders", "children": {
                "lines": { "source": "lines", "order_by": ["no desc"], "children": { "taxes": { "source": "taxes", "on": { "no": "no" }, "columns": { "kind": "kind", "rate": "rate" } } } },
                "payment": { "source": "payments", "single": true },
                "tags": { "source": "tags", "value": "tag" },
                "country": { "source": "countries", "on": { "code": "country" }, "single": true, "value": "name" } } } }
            """
        );
        await box.Run();

        Assert.Equal(30, index.Count);
        Dictionary<string, JsonNode> documents = index.Documents();
        List<string> expected = source.Rows(
            """
            select jsonb_build_object('id', o.id, 'country', (select name from countries where code = o.country),
                'payment', (select to_jsonb(p) from payments p where p.id = o.id),
                'tags', coalesce((select jsonb_agg(tag order by tag) from tags t where t.id = o.id), '[]'),
                'lines', coalesce((select jsonb_agg(to_jsonb(l) || jsonb_build_object('taxes', coalesce(
                    (select jsonb_agg(jsonb_build_object('kind', kind, 'rate', rate) order by kind) from taxes t where (t.id, t.no) = (l.id, l.no)), '[]')) order by no desc) from lines l where l.id = o.id), '[]'))
            from orders o
            """
        );
        Assert.All(expected.Select(json => JsonNode.Parse(json)), wanted =>
            Assert.True(
                JsonNode.DeepEquals(wanted, documents[wanted["id"].ToString()]),
                $"{wanted}\n{documents[wanted["id"].ToString()]}"
            )
        );

        source.Execute("insert into payments values (2, 'cash'); insert into orders values (3, 'SE')");
        await box.Run(3);
        Assert.Equal(
            ["SE5005: payments has 2 rows", "SE5005: orders has 2 rows"],
            (await box.Errors()).Select(error => ((string)error["reason"]).Split(" for ")[0])
        );
    }

    [Theory]
    [InlineData("n", "[1,2,null]")]
    [InlineData("n desc", "[2,1,null]")]
    public async Task NULL_sorts_last_in_both_directions(string order, string expected)
    {
        using var box = new Sandbox();
        (Database source, SearchIndex index) = (box.Connect("source", "postgres"), box.ConnectSearch());
        source.Execute(
            "create table roots as select 1 as id; create table parts as select 1 as id, unnest(array[1, null, 2]) as n"
        );
        box.Domain(
            "roots",
            """{ "leading_column": "id", "tables": [{ "table": "roots" }, { "table": "parts" }] }""",
            $$"""
            { "connection": "search", "index": "{{index.Name}}", "document": { "source": "roots", "children": { "parts": { "value": "n", "order_by": "{{order}}" } } } }
            """
        );
        await box.Run();
        Assert.Equal(expected, index.Document(1)["parts"].ToJsonString());
    }

    [Fact]
    public async Task Unmapped_fields_get_types_from_their_columns_and_from_what_transforms_add()
    {
        using var shop = new Shop("postgres", "opensearch");
        shop.Source.Execute(
            "alter table orders add total numeric default 1, add uid uuid, add day date, add attributes jsonb; update orders set status = '2024-01-01'"
        );
        shop.Box.Edit(Shop.TargetJson, json => json["document"].AsObject().Remove("columns"));
        shop.Transform("""(entity["orders"][0]["rate"], entity["orders"][0]["label"]) = (1m, "2024-01-01");""");
        await shop.Box.Run();

        string[] fields = ["order_id", "status", "total", "uid", "day", "updated_at", "attributes", "rate", "label"];
        Assert.Equal(
            "long text double keyword date date object double text",
            string.Join(' ', fields.Select(field => shop.Index.Mapping[field]["type"]))
        );
        Assert.Equal("short", (string)shop.Index.Mapping["lines"]["properties"]["quantity"]["type"]);
        Assert.Equal($"{shop.Index.Name}-000001", shop.Index.Concrete);
        Assert.Null(
            shop.Index.Send("GET", $"{shop.Index.Name}/_settings")[shop.Index.Concrete]["settings"]["index"][
                "refresh_interval"
            ]
        );
    }

    [Fact]
    public async Task Run_applies_added_fields_and_says_when_a_change_needs_a_rebuild()
    {
        using var shop = new Shop("postgres", "opensearch");
        await shop.Box.Run();
        shop.Box.Edit(Shop.TargetJson, json =>
        {
            json["mappings"]["properties"]["status"] = JsonNode.Parse("""{ "type": "keyword" }""");
            json["mappings"]["properties"]["spot"] = JsonNode.Parse("""{ "type": "geo_point" }""");
            json["document"]["columns"]["changed"] = "updated_at";
        });

        Assert.Contains("backfill --rebuild", (await shop.Box.Run()).Error);
        Assert.Equal(
            "text geo_point date",
            $"{shop.Index.Mapping["status"]["type"]} {shop.Index.Mapping["spot"]["type"]} {shop.Index.Mapping["changed"]["type"]}"
        );

        await shop.Box.Backfill(0, "--rebuild");
        Assert.Equal("keyword", (string)shop.Index.Mapping["status"]["type"]);
        Assert.Equal("", (await shop.Box.Run()).Error);
    }

    [Fact]
    public async Task Documents_that_the_mapping_refuses_are_recorded_and_clear_when_corrected()
    {
        using var shop = new Shop("postgres", "opensearch", orders: 10);
        shop.Source.Execute(
            """
            alter table orders add details jsonb default '{"a": 1}', add code text;
            update orders set details = '"plain-text"' where order_id = 3; update orders set code = repeat('x', 32767) where order_id = 6
            """
        );
        shop.Box.Edit(Shop.TargetJson, json =>
        {
            json["document"].AsObject().Remove("columns");
            json["mappings"] = JsonNode.Parse(
                """{ "properties": { "details": { "type": "object" }, "code": { "type": "keyword" } } }"""
            );
        });

        Assert.Equal((8, 0, 2), (await shop.Box.Run(3)).Counts);
        Assert.Collection(
            await shop.Box.Errors(),
            error => Assert.Contains("[details]", (string)error["reason"]),
            error => Assert.Contains("immense term", (string)error["reason"])
        );
        shop.Source.Execute("update orders set details = null, code = 'short'");
        Assert.Equal((2, 0, 0), (await shop.Box.Run()).Counts);
    }

    [Fact]
    public async Task A_mapping_that_OpenSearch_refuses_is_a_configuration_error()
    {
        using var shop = new Shop("sqlite", "opensearch");
        shop.Box.Edit(Shop.TargetJson, json =>
            json["mappings"]["properties"]["status"] = JsonNode.Parse("""{ "type": "keywrd" }""")
        );
        Assert.Matches(@"target\.json.*keywrd", (await shop.Box.Run(2)).Error);
    }

    [Theory]
    [InlineData("postgres")]
    [InlineData("opensearch")]
    public async Task An_entity_of_100000_rows_loads_and_one_past_the_limit_fails_with_the_reason(string target)
    {
        using var shop = new Shop("postgres", target);
        shop.Change("insert into lines select 1000 + n, 2, 1, '2020-01-01' from generate_series(1, 100000) n");
        Assert.Equal((5, 0, 0), (await shop.Box.Run()).Counts);
        Assert.Equal(100_002, shop.InTarget()[2].Split(',').Length);

        shop.Box.Settings["MaxEntityMegabytes"] = 5;
        Assert.Equal((4, 0, 1), (await shop.Box.Backfill(3)).Counts);
        Assert.Contains("more than the limit of 5 MB", (string)(await shop.Box.Errors())[0]["reason"]);
    }
}
