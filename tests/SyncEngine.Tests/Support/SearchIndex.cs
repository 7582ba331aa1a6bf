using System.Text;

namespace SyncEngine.Tests.Support;

/// <summary>Marks a class whose tests get their indexes on OpenSearch 2.19.</summary>
public interface IOnOpenSearch2;

/// <summary>A name of its own on a real OpenSearch, reached without the engine.</summary>
public sealed class SearchIndex(string? url = null) : IDisposable
{
    private static readonly HttpClient Http = new();

    public string Url { get; } = url ?? SharedServer();

    public string Name { get; } = $"t{Guid.NewGuid():N}";

    /// <summary>The index behind the alias.</summary>
    public string Concrete => Send("GET", Name).AsObject().Single().Key;

    /// <summary>With no refresh: what a search sees now.</summary>
    public int Count => (int?)Send("GET", $"{Name}/_count")["count"] ?? -1;

    public JsonNode Mapping => Send("GET", $"{Name}/_mapping").AsObject().First().Value["mappings"]["properties"];

    public string SendRaw(string method, string path, string? body = null)
    {
        using var request = new HttpRequestMessage(new(method), $"{Url}/{path}")
        {
            Content = body is null ? null : new StringContent(body, Encoding.UTF8, "application/json"),
        };
        using var reader = new StreamReader(Http.Send(request).Content.ReadAsStream());
        return reader.ReadToEnd();
    }

    public JsonNode Send(string method, string path, string? body = null) =>
        JsonNode.Parse(SendRaw(method, path, body));

    public JsonNode? Document(object id) =>
        Send("GET", $"{Name}/_doc/{Uri.EscapeDataString(id.ToString())}")["_source"];

    public Dictionary<string, JsonNode> Documents()
    {
        Send("POST", $"{Name}/_refresh");
        return (Send("POST", $"{Name}/_search", """{"size": 10000}""")["hits"]?["hits"]?.AsArray() ?? []).ToDictionary(
            hit => (string)hit["_id"],
            hit => hit["_source"]
        );
    }

    public void Dispose()
    {
        if (url is not null)
            return;
        foreach (
            string path in (string[])
                [$"_data_stream/{Name}", $"_index_template/{Name}", $"_ingest/pipeline/{Name}", $"{Name}*"]
        )
            SendRaw("DELETE", path);
    }

    private static string SharedServer()
    {
        if (TestContext.Current.TestClassInstance is not IOnOpenSearch2)
            return TestRun.Servers.OpenSearch;

        Assert.SkipUnless(OpenSearchNode.HasVersion2, "OpenSearch 2.19 is not installed.");
        return TestRun.Servers.OpenSearch2;
    }
}
