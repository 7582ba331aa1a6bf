namespace SyncEngine.Tests.Commands;

public sealed class PreviewTests
{
    [Fact]
    public async Task It_shows_the_document_that_a_run_then_writes_and_writes_nothing()
    {
        using var shop = new Shop(target: "opensearch");
        shop.Transform("""entity["orders"][0]["note"] = new string('x', 3000);""");
        JsonNode first = Assert.Single(await Preview(shop, 0));
        Assert.Equal((-1, 0), (shop.Index.Count, shop.Source.Count("pg_tables where tablename like 'data_sync%'")));
        Assert.Contains(new string('x', 3000), (await shop.Box.Cli("preview", "orders")).Expect(0).Out);

        await shop.Box.Run();
        Assert.Equal(shop.Index.Document(1).ToJsonString(), first["document"].ToJsonString());
    }

    [Fact]
    public async Task It_shows_rows_by_table_and_says_which_keys_are_absent_or_fail()
    {
        using var shop = new Shop("sqlite", "sqlite");
        shop.Transform("""if (entity["orders"][0].Get<int>("order_id") == 3) throw new FormatException("three");""");
        JsonArray entities = await Preview(shop, 3, "--keys", "2..3,9");
        JsonNode Of(int key) => entities.Single(entity => (string)entity["key"] == $$"""{"order_id": {{key}}}""");
        Assert.Equal("""[{"order_id":2,"status":"new","note":null}]""", Of(2)["tables"]["t_orders"].ToJsonString());
        Assert.Equal(2, Of(2)["tables"]["t_lines"].AsArray().Count);
        Assert.Contains("three", (string)Of(3)["error"]);
        Assert.Null(Of(9)["tables"]);
        (await shop.Box.Cli("preview", "orders", "--keys", "x")).Expect(2);
    }

    [Fact]
    public async Task A_difference_in_many_rows_is_reported_on_one_line()
    {
        using var shop = new Shop("sqlite", "sqlite", orders: 1);
        shop.Source.Execute(
            $"insert into lines select 100 + n, 1, 1, {shop.Source.LongAgo} from {shop.Source.Numbers(200)}"
        );
        await shop.Box.Run();
        shop.Target.Execute("update t_lines set quantity = 7");
        string[] lines = (await shop.Box.Cli("verify")).Expect(3).Out.TrimEnd().Split('\n');
        Assert.Equal(2, lines.Length);
        Assert.EndsWith(": t_lines[].quantity", lines[1]);
    }

    private static async Task<JsonArray> Preview(Shop shop, int exitCode, params string[] options) =>
        JsonNode
            .Parse((await shop.Box.Cli(["preview", "orders", "--json", .. options])).Expect(exitCode).Out)["entities"]
            .AsArray();
}
