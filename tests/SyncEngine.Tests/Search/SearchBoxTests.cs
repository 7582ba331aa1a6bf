using System.IO.Compression;

namespace SyncEngine.Tests.Search;

public sealed partial class SearchBoxTests(ProductWorker worker) : IClassFixture<ProductWorker>
{
    private const string Products = "/search/v1/products";

    private Served Api => worker.Api;

    [Theory]
    [InlineData("AC/DC", "3")]
    [InlineData("27\" monitor", "4")]
    [InlineData("hello!", "5")]
    [InlineData("16:9", "4")]
    [InlineData("ketle", "2")]
    [InlineData("kettle", "2 5 6")]
    [InlineData("camping ket", "2")]
    [InlineData("ket camping", "")]
    [InlineData("crepe - hearth", "1")]
    [InlineData("kettle black", "2")]
    [InlineData("the camping kettle", "2")]
    [InlineData("new york", "5")]
    [InlineData("mon-4", "4")]
    [InlineData("28 monitor", "")]
    [InlineData("to be", "")]
    [InlineData("FJÄLL", "2")]
    [InlineData("tea o’brien", "6")]
    [InlineData("!!!", "")]
    [InlineData("zebra", "")]
    public void Text_finds_what_a_person_means_with_exact_matches_first(string text, string ids) =>
        Assert.Equal(ids, Api.Get($"{Products}?text={Uri.EscapeDataString(text)}").Ids);

    [Theory]
    [InlineData("filter=brand:Volt", "3 4")]
    [InlineData("filter=brand:volt", "")]
    [InlineData("filter=brand:Volt&filter=brand:Hearth&filter=sold:true&filter=price:..100", "1 3")]
    [InlineData("filter=price:10..20", "1 2 5")]
    [InlineData("filter=price:30.5..", "3 4")]
    [InlineData("filter=added:2021-01-01..2021-06-01", "2 3")]
    [InlineData("filter=added:2021", "2 3")]
    [InlineData("filter=added:..2020-01", "1")]
    [InlineData("filter=sku:a..b", "5")]
    [InlineData("filter=name:27%22 monitor, 16:9", "4")]
    [InlineData("filter=variants.colour:black&text=kettle", "2")]
    [InlineData("q=black", "1 2")]
    [InlineData("q=variants.size:[28 TO *]", "1 5")]
    [InlineData("filter=tags:kitchen&sort=-variants.size", "5 1 2")]
    [InlineData("filter=tags:kitchen&sort=-_score&score=large", "5 1 2")]
    [InlineData(
        "filter=tags:office&filter=&q=&text=&lang=&limit=&offset=&facets=&cursor=&projection=&score=&highlight=&filter=price:..",
        "4"
    )]
    public void Filters_and_nested_fields_select(string query, string ids) =>
        Assert.Equal(ids, Api.Get($"{Products}?{query}{(query.Contains("sort=") ? "" : "&sort=id")}").Ids);

    [Theory]
    [InlineData("added", "1 2 3 4 5 6")]
    [InlineData("-added", "2 3 1 4 5 6")]
    [InlineData("sold", "2 5 1 3 4 6")]
    [InlineData("-sold,-added", "3 1 4 2 5 6")]
    public void A_cursor_goes_on_through_documents_that_lack_the_sorted_field(string sort, string ids)
    {
        List<string> pages = [];
        string cursor = "";
        while (cursor is not null)
        {
            Answer page = Api.Get($"{Products}?filter=id:..6&sort={sort}&limit=1&cursor={cursor}");
            pages.Add(page.Ids);
            cursor = (string)page.Json["metadata"]["cursor"];
        }

        Assert.Equal(ids, string.Join(' ', pages).Trim());
    }

    [Theory]
    [InlineData("")]
    [InlineData("filter=tags:kitchen")]
    [InlineData("filter=variants.colour:black&filter=brand:Hearth")]
    [InlineData("text=kettle")]
    public void A_facets_count_is_what_its_filter_returns(string query)
    {
        JsonObject facets = Api.Get($"{Products}?facets=true&{query}").Expect(200).Json["facets"].AsObject();
        Assert.All(facets, facet =>
        {
            Assert.NotEmpty(facet.Value.AsArray());
            string others = string.Join(
                '&',
                query.Split('&').Where(part => !part.StartsWith($"filter={facet.Key}:", StringComparison.Ordinal))
            );
            foreach (JsonNode value in facet.Value.AsArray())
            {
                string filter = Uri.EscapeDataString($"{facet.Key}:{value["value"]}");
                Assert.Equal(
                    (filter, (int)value["count"]),
                    (filter, Count(Api.Get($"{Products}?{others}&facets=true&filter={filter}")))
                );
            }
        });
    }

    [Theory]
    [InlineData("q=cre", "Crêpe pan|Crème brûlée")]
    [InlineData("q=brule", "Crème brûlée")]
    [InlineData("q=ecr", "Écru white")]
    [InlineData("q=dc", "AC/DC adapter")]
    [InlineData("q=ki&fields=name", "")]
    [InlineData("q=name,tags:k", "kitchen|Camping kettle|Hello kettles")]
    [InlineData("q=kett&filter=tags:kitchen&filter=variants.colour:red&lang=en", "Hello kettles")]
    [InlineData("q=", "")]
    public void Suggestions_fold_as_their_field_does(string query, string values) =>
        Assert.Equal(values, string.Join('|', Api.Get($"{Products}/suggestions?{query}").Results));

    [Fact]
    public void Suggestions_give_documents_on_request() =>
        Assert.Equal(
            ["Camping kettle", "Hello kettles"],
            Api.Get($"{Products}/suggestions?q=kett&documents=true")
                .Results.Select(found => (string)found["name"])
                .Order()
        );

    [Theory]
    [InlineData("48.14,11.58", "1:1 2:0.8 3:0.6 4:0.4 5:0.2 6:0.2")]
    [InlineData("-17,-179.9", "1:0.2 2:0.2 3:0.2 4:0.2 5:0.2 6:1")]
    public void Distance_is_scored_over_a_latitude_and_a_longitude(string place, string scores) =>
        Assert.Equal(
            scores,
            string.Join(
                ' ',
                Api.Get($"{Products}?filter=id:1..6&sort=id&score=near:{place}")
                    .Results.Select(hit => $"{hit["id"]}:{(float)hit["_score"]}")
            )
        );

    [Fact]
    public void A_list_comes_as_CSV_and_a_count_by_POST_and_the_window_follows_the_index()
    {
        Answer csv = Api.Get($"{Products}?filter=brand:Volt&sort=id&format=csv").Expect(200);
        string[] lines = csv.Text.TrimEnd().Split("\r\n");
        Assert.Equal((3, "2"), (lines.Length, csv.Message.Headers.GetValues("X-Total-Count").Single()));
        Assert.StartsWith("id,name,brand,", lines[0]);
        Assert.StartsWith("4,\"27\"\" monitor, 16:9\",Volt,", lines[2]);
        Assert.Equal(
            1,
            Count(
                Api.Post(
                    $"{Products}/count?filter=sold:true",
                    """{ "filter": ["tags:kitchen"], "lang": "", "q_advanced": [{ "q": "black" }] }"""
                )
            )
        );
        Api.Get($"{Products}?offset=49980").Expect(200);
        Assert.Contains("50000", Api.Get($"{Products}?offset=49981").Expect(400).Text);
    }

    [Fact]
    public void Metadata_names_the_languages_and_what_was_not_followed()
    {
        JsonNode metadata = Api.Get($"{Products}?lang=de&fliter=brand:Volt&Limit=1&q=NOT black").Json["metadata"];
        Assert.Equal(
            """["en","de"]["de"]""",
            metadata["supportedLanguages"].ToJsonString() + metadata["resultLanguages"].ToJsonString()
        );
        Assert.Collection(
            metadata["warnings"].AsArray(),
            warning => Assert.Matches("fliter.*Did you mean \"filter\"", (string)warning),
            warning => Assert.Contains("nested fields", (string)warning)
        );
        Assert.Empty(
            Api.Post($"{Products}?limit=1&expand=false&score=large", "{}").Json["metadata"]["warnings"].AsArray()
        );
    }

    [Fact]
    public void Expand_reads_the_source_for_key_holders_and_still_hides()
    {
        worker.Source.Execute(
            "update products set name = 'Fresh', email = 'zebra' where id = 101; delete from products where id = 102"
        );
        string request = $"{Products}?filter=id:101..103&sort=id&expand=true";
        Answer fresh = Api.Get(request, ProductWorker.ReadKey);
        Assert.Equal(["Fresh", "Filler"], fresh.Results.Select(hit => (string)hit["name"]));
        Assert.DoesNotContain("zebra", fresh.Text);
        Assert.Contains("1 of the hits", (string)fresh.Json["metadata"]["warnings"][0]);
        Api.Get(request, key: null).Expect(401);
    }

    [Fact]
    public void The_read_key_only_reads()
    {
        Assert.All(["/search/v1", "/sync/v1/domains"], route => Api.Get(route, ProductWorker.ReadKey).Expect(200));
        Api.Post("/sync/v1/domains/products/run", key: ProductWorker.ReadKey).Expect(403);
        Api.Send("DELETE", $"{Products}/documents/1", key: ProductWorker.ReadKey).Expect(403);
    }

    [Theory]
    [InlineData("POST", Products, ProductWorker.Origin, true)]
    [InlineData("POST", Products, "https://other.example", false)]
    [InlineData("PUT", Products + "/documents/1", ProductWorker.Origin, false)]
    [InlineData("GET", "/sync/v1/domains", ProductWorker.Origin, false)]
    public void A_browser_may_search_from_the_named_origins(string method, string route, string origin, bool isAllowed)
    {
        Answer preflight = Api.Send(
            "OPTIONS",
            route,
            key: null,
            headers:
            [
                ("Origin", origin),
                ("Access-Control-Request-Method", method),
                ("Access-Control-Request-Headers", "x-api-key"),
            ]
        );
        Assert.Equal(
            isAllowed,
            preflight.Status == 204 && preflight.Message.Headers.Contains("Access-Control-Allow-Origin")
        );
    }

    [Fact]
    public async Task Replies_are_compressed_and_errors_reach_the_page()
    {
        HttpContent content = Api.Send("GET", Products, headers: [("Accept-Encoding", "gzip")]).Message.Content;
        using var text = new StreamReader(
            new GZipStream(new MemoryStream(await content.ReadAsByteArrayAsync()), CompressionMode.Decompress)
        );
        Assert.Equal(20, JsonNode.Parse(await text.ReadToEndAsync())["results"].AsArray().Count);
        Answer refused = Api.Send("GET", $"{Products}?filter=price:cheap", headers: [("Origin", ProductWorker.Origin)])
            .Expect(400);
        Assert.Equal(ProductWorker.Origin, refused.Message.Headers.GetValues("Access-Control-Allow-Origin").Single());
    }

    private static int Count(Answer answer) => (int)answer.Expect(200).Json["metadata"]["count"];
}
