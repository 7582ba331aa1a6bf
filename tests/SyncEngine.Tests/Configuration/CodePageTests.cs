using System.Text;

namespace SyncEngine.Tests.Configuration;

public sealed class CodePageTests
{
    private const string Query = "select order_id, 'новый' as status, note, updated_at from orders";

    [Fact]
    public async Task A_query_in_another_code_page_is_warned_of_until_the_page_is_named()
    {
        using Shop shop = WithQuery(CodePagesEncodingProvider.Instance.GetEncoding(1251).GetBytes(Query));
        Assert.Matches(@"orders\.sql.*Sync:Encoding", (await shop.Box.Run()).Error);

        shop.Box.Settings["Encoding"] = "windows-1251";
        Assert.DoesNotContain("Sync:Encoding", (await shop.Box.Run()).Error);
        Assert.Equal("новый", shop.Target.Value("select distinct status from t_orders"));

        shop.Box.Settings["Encoding"] = "cyrillic-ish";
        Assert.Contains("Encoding", (await shop.Box.Cli("run")).Expect(2).Error);
    }

    [Fact]
    public async Task One_stray_byte_in_UTF8_is_warned_of()
    {
        using Shop shop = WithQuery([.. Encoding.UTF8.GetBytes($"{Query} -- "), 0x92]);
        Assert.Matches(@"orders\.sql.*Sync:Encoding", (await shop.Box.Run()).Error);
        (await shop.Box.Check()).Says("UTF-8", "Sync:Encoding");
    }

    private static Shop WithQuery(byte[] saved)
    {
        var shop = new Shop("sqlite", "sqlite");
        File.WriteAllBytes(shop.Box.Write("domains/orders/queries/orders.sql", ""), saved);
        shop.Box.Edit(Shop.SourceJson, json =>
            json["tables"][0] = new JsonObject { ["file_name"] = "orders.sql", ["changed_column"] = "updated_at" }
        );
        return shop;
    }
}
