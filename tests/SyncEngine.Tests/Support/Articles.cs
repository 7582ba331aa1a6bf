namespace SyncEngine.Tests.Support;

/// <summary>Articles whose batch transform calls a service. It adds a vector that begins with the length of the text.</summary>
public sealed class Articles : IDisposable
{
    public Articles()
    {
        (Source, Index, Service) = (Box.Connect("source", "postgres"), Box.ConnectSearch(), new(Box));
        Source.Execute(Commands.ExampleTests.Sample("50_articles", "source.sql"));
        Box.Domain(
            "50_articles",
            """{ "leading_column": "id", "batch_size": 100, "tables": [{ "table": "articles", "changed_column": "updated_at" }] }""",
            $$"""{ "connection": "search", "index": "{{Index.Name}}", "document": { "source": "articles" }, "verify_ignore": ["embedding"] }"""
        );
        Box.Write(
            "domains/50_articles/Embeddings.cs",
            File.ReadAllText(Shell.InRepository("tests/fixtures/ServiceTransform.cs"))
        );
        Box.Settings["RetryFor"] = "1s";
        Box.Sections["Embeddings"] = new JsonObject
        {
            ["Url"] = $"{Service.Address}/embeddings",
            ["Model"] = "small",
            ["Key"] = EmbeddingStandIn.Key,
        };
    }

    public Sandbox Box { get; } = new();

    public Database Source { get; }

    public SearchIndex Index { get; }

    public EmbeddingStandIn Service { get; }

    public void Dispose() => Box.Dispose();
}
