using SyncEngine.Cli.Init;
using SyncEngine.Configuration;

namespace SyncEngine.Tests.Unit;

public sealed class ConnectionTextTests
{
    [Theory]
    [InlineData("sync/hunter2@erp:1521/ERP", "oracle", "Data Source=erp:1521/ERP;User Id=sync", "hunter2")]
    [InlineData("sync/hun@ter2@//erp/ERP", "oracle", "Data Source=erp/ERP;User Id=sync", "hun@ter2")]
    [InlineData("127.0.0.1:9200", "opensearch", "http://127.0.0.1:9200", "")]
    [InlineData("https://sync:hunter2@search:9200/", "opensearch", "https://sync@search:9200", "hunter2")]
    [InlineData(
        "host=db port=5433 dbname=shop user=sync password='hunter 2'",
        "postgres",
        "Host=db;Port=5433;Database=shop;Username=sync",
        "hunter 2"
    )]
    [InlineData(
        "postgresql://sync:hunter2@db/shop?schema=sales&connection_limit=5",
        "postgres",
        "Search Path=",
        "hunter2"
    )]
    [InlineData("file:./dev.db", "sqlite", "dev.db", null)]
    [InlineData("new/copy.db", "sqlite", "new/copy.db", null)]
    public void It_is_understood_and_its_password_kept_apart(string text, string type, string value, string? password)
    {
        var parsed = ConnectionText.Parse(text, "--target", Environment.CurrentDirectory);
        Assert.Equal((type, password), (parsed.Type, parsed.Password));
        Assert.Contains(value, parsed.Value);
        Assert.DoesNotContain("hun", parsed.Value);
    }

    [Theory]
    [InlineData("mysql://sync:hunter2@db/shop")]
    [InlineData("sync:hunter2@db")]
    [InlineData("pasword=hunter2")]
    [InlineData("postgres://sync:hunter2@db:port/shop")]
    public void What_is_not_understood_is_not_quoted(string text) =>
        Assert.DoesNotContain(
            "hunter2",
            Assert.Throws<ConfigurationException>(() => ConnectionText.Parse(text, "--target", "/")).Message
        );
}
