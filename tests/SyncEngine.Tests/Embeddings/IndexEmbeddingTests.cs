namespace SyncEngine.Tests.Embeddings;

public sealed class IndexEmbeddingTests
{
    [Fact]
    public async Task A_text_takes_the_fields_of_children_and_of_JSON()
    {
        using var posts = new Posts("opensearch");
        posts.Source.Execute(
            """
            delete from posts where id > 1; alter table posts add attrs jsonb default '{"color": "green", "size": 1.50}';
            create table comments (post_id int, n int, body text, likes int, primary key (post_id, n));
            insert into comments values (1, 1, 'Good', 0), (1, 2, null, 0), (1, 3, 'Bad', 0)
            """
        );
        posts.Box.Edit("domains/posts/source.json", json =>
            json["tables"]
                .AsArray()
                .Add(JsonNode.Parse("""{ "table": "comments", "parent": "posts", "on": { "post_id": "id" } }"""))
        );
        posts.Box.Edit(Posts.TargetJson, json =>
            (json["document"]["children"], json["embeddings"]["embedding"]["text"]) = (
                JsonNode.Parse("""{ "comments": {} }"""),
                "{{{TITLE}}} {attrs.size}: {comments.body}"
            )
        );
        await posts.Box.Run();
        posts.Source.Execute("update comments set likes = 1");
        await posts.Box.Run();

        Assert.Equal(["{Leeks} 1.50: Good\nBad"], posts.Service.Take());
    }

    [Fact]
    public async Task A_rebuild_with_partitions_reuses_the_vectors()
    {
        using var posts = new Posts("opensearch", """{ "chars": 20, "overlap": 5 }""");
        await posts.Box.Run();
        posts.Service.Take();
        posts.Box.Edit(Posts.TargetJson, json => json["index_by"] = "{status}");
        await posts.Box.Backfill(0, "--rebuild");
        await posts.Box.Backfill(0, "--rebuild");
        Assert.Empty(posts.Service.Take());
        Assert.Equal("nested", (string)posts.Index.Mapping["embedding"]["type"]);
        await posts.Box.Verify();
    }

    [Fact]
    public async Task A_server_with_the_plugin_is_asked_for_a_knn_vector_and_one_without_gets_a_warning()
    {
        using var posts = new Posts("opensearch");
        var proxy = new HttpProxy(posts.Box, "target");
        JsonNode? created = null;
        proxy.Intercept = (request, body) =>
        {
            if (request.Method == "PUT")
                created = JsonNode.Parse(body);
            return Task.FromResult<(int, string)?>(
                request.Path.Value.EndsWith("_simulate", StringComparison.Ordinal) ? (200, "{}") : null
            );
        };
        await posts.Box.Run(2);
        Assert.Equal(
            ("""{"type":"knn_vector","dimension":3}""", true),
            (created["mappings"]["properties"]["embedding"].ToJsonString(), (bool)created["settings"]["knn"])
        );

        proxy.Intercept = (_, _) => Task.FromResult<(int, string)?>(null);
        (await posts.Box.Run()).Warns("no k-NN plugin");
        posts.Box.Edit(Posts.TargetJson, json =>
            json["mappings"] = JsonNode.Parse(
                """{ "properties": { "embedding": { "type": "float", "index": false, "doc_values": false } } }"""
            )
        );
        (await posts.Box.Run()).WarnsOfNothing();
    }

    [Fact]
    public async Task The_search_API_shows_a_vector_only_if_a_projection_names_it_and_the_worker_counts_texts()
    {
        using var posts = new Posts("merged partitions");
        posts.Box.Write("domains/posts/search.json", """{ "projections": { "vector": ["embedding"] } }""");
        Served worker = await Served.Start(posts.Box);
        await TestRun.Eventually(() => posts.Index.Count == 4, "the posts are loaded");
        posts.Source.Execute("update posts set status = 'read' where id <= 2");
        await TestRun.Eventually(() => worker.Metric("texts_reused_total", "posts") >= 2, "the vectors are reused");

        Assert.Equal(3, worker.Metric("texts_sent_total", "posts"));
        foreach (
            string route in new[]
            {
                "?q=peas",
                "?q=peas&format=csv",
                "?text=peas&highlight=true&expand=true",
                "/documents/3",
            }
        )
            Assert.DoesNotMatch("embedding|_sync", worker.Get($"/search/v1/posts{route}").Expect(200).Text);
        Assert.Equal(6, (float)worker.Get("/search/v1/posts/documents/3?projection=vector").Results[0]["embedding"][0]);
    }

    [Theory]
    [InlineData("embeddings", """{ "v": { "connection": "embedder", "text": "{titel}" } }""", "Did you mean \"title\"")]
    [InlineData("embeddings", """{ "v": { "connection": "source", "text": "{title}" } }""", "not an embedding service")]
    [InlineData("embeddings", """{ "body": { "connection": "embedder", "text": "{title}" } }""", "have already")]
    [InlineData(
        "embeddings",
        """{ "v": { "connection": "embedder", "text": "{title}", "chunk": { "chars": 100, "overlap": 60 } } }""",
        "0 to 50"
    )]
    [InlineData("mappings", """{ "_source": { "excludes": ["embedding"] } }""", "_source")]
    [InlineData(
        "mappings",
        """{ "properties": { "embedding": { "type": "knn_vector", "dimension": 5 } } }""",
        "5 dimensions"
    )]
    public async Task A_wrong_embedding_is_refused(string setting, string value, string message)
    {
        using var posts = new Posts("opensearch");
        posts.Box.Edit(Posts.TargetJson, json => json[setting] = JsonNode.Parse(value));
        (await posts.Box.Check(2)).Says("error", message);
    }
}
