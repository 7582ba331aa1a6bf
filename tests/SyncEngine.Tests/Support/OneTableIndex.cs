namespace SyncEngine.Tests.Support;

/// <summary>One PostgreSQL table <c>t</c> with the key <c>id</c> and no stamp, synced to an index.</summary>
public sealed class OneTableIndex : IDisposable
{
    private const string TargetJson = "domains/t/target.json";

    public OneTableIndex(string sql, string source = "postgres")
    {
        Source = Box.Connect("source", source);
        Index = Box.ConnectSearch("target");
        Source.Execute(sql);
        Box.Domain(
            "t",
            """{ "leading_column": "id", "tables": [{ "table": "t" }] }""",
            $$"""{ "index": "{{Index.Name}}", "document": { "source": "t" } }"""
        );
    }

    public Sandbox Box { get; } = new();

    public Database Source { get; }

    public SearchIndex Index { get; }

    public string Name => Index.Name;

    public void Set(string setting, string json) =>
        Box.Edit(TargetJson, target => target[setting] = JsonNode.Parse(json));

    public void Map(string fields) => Set("mappings", $$"""{ "properties": {{fields}} }""");

    /// <summary>Sends what has to succeed.</summary>
    public void Send(string method, string path, string? body = null)
    {
        JsonNode reply = Index.Send(method, path, body);
        Assert.True(reply["error"] is null, reply.ToJsonString());
    }

    public string? Setting(string name) =>
        (string)
            Index.Send("GET", $"{Name}/_settings?flat_settings").AsObject().Single().Value["settings"][$"index.{name}"];

    /// <returns>The ids, in order and with spaces between.</returns>
    public string Find(string query, string? through = null) =>
        string.Join(
            ' ',
            Index
                .Send("POST", $"{through ?? Name}/_search", $$"""{ "query": {{query}}, "size": 100 }""")["hits"]["hits"]
                .AsArray()
                .Select(hit => (string)hit["_id"])
                .Order()
        );

    public List<string> Indexes() =>
        [.. Index.Send("GET", $"{Name}*").AsObject().Select(index => index.Key[Name.Length..]).Order()];

    public async Task<string> Failure() => (string)Assert.Single(await Box.Errors())["reason"];

    public void Dispose()
    {
        Index.SendRaw("DELETE", $"_template/{Name}");
        Box.Dispose();
    }
}
