namespace SyncEngine.Tests.Embeddings;

/// <summary>Three posts whose title and body are embedded, into an index or a table.</summary>
public sealed class Posts : IDisposable
{
    public const string TargetJson = "domains/posts/target.json";

    private readonly SearchIndex? _index;
    private readonly Database? _table;

    /// <param name="target">opensearch, merged partitions, pgvector, postgres or sqlite.</param>
    public Posts(string target, string chunk = "null")
    {
        Source = Box.Connect("source", "postgres");
        Service = new(Box);
        Box.Settings["RetryFor"] = "1s";
        Source.Execute(
            """
            create table posts (id int primary key, title text, body text, status text default 'new');
            insert into posts values (1, 'Leeks', 'Plant them deep.'), (2, 'Figs', 'Confine their roots.'), (3, 'Peas', null), (4, ' ', null)
            """
        );
        string embeddings =
            $$""" "embeddings": { "embedding": { "connection": "embedder", "text": "{title}\n\n{body}", "chunk": {{chunk}} } } """;
        HasChunks = chunk != "null";
        if (target is "opensearch" or "merged partitions")
            _index = Box.ConnectSearch("target");
        else
            _table =
                target == "pgvector"
                    ? Box.Connect("target", Box.Own(Database.WithPgvector()))
                    : Box.Connect("target", target);
        Box.Domain(
            "posts",
            """{ "leading_column": "id", "capture": "log", "tables": [{ "table": "posts" }] }""",
            _index is null
                ? $$"""{ "manage_tables": true, "on_missing": "delete", "tables": [{ "table_name": "posts", "primary_key": "id", {{embeddings}} }] }"""
                : $$"""{ "index": "{{_index.Name}}", "document": { "source": "posts" }, {{embeddings}} }"""
        );
        if (target == "merged partitions")
            Box.Edit(TargetJson, json => (json["index_by"], json["write"]) = ("{status}", "merge"));
    }

    public Sandbox Box { get; } = new();

    public Database Source { get; }

    public EmbeddingStandIn Service { get; }

    public SearchIndex Index => _index!;

    public Database Table => _table!;

    public bool IsIndex => _index is not null;

    private bool HasChunks { get; }

    /// <summary>Each post's vectors, as the target holds them.</summary>
    public SortedDictionary<int, List<float[]>> Vectors()
    {
        SortedDictionary<int, List<float[]>> vectors = [];
        if (_index is not null)
        {
            foreach ((string id, JsonNode document) in _index.Documents())
                vectors[int.Parse(id)] = HasChunks
                    ? [.. document["embedding"].AsArray().SelectMany(chunk => Parse($"{chunk["vector"]}"))]
                    : Parse($"{document["embedding"]}");
            return vectors;
        }

        Table.Rows("select id from posts").ForEach(id => vectors[int.Parse(id)] = []);
        foreach (
            string[] row in Table
                .Rows(
                    HasChunks
                        ? "select id, embedding from posts_embedding order by chunk"
                        : "select id, embedding from posts"
                )
                .Select(row => row.Split('|'))
        )
            vectors[int.Parse(row[0])].AddRange(Parse(row[1].Replace("∅", "")));
        return vectors;

        static List<float[]> Parse(string text) =>
            text == "" ? [] : [Array.ConvertAll(text.Trim('[', ']', '{', '}').Split(','), float.Parse)];
    }

    /// <summary>The length of the text behind each vector, as in <c>1:23 2:10,14</c>.</summary>
    public string Lengths() =>
        string.Join(
            ' ',
            Vectors().Select(post => $"{post.Key}:{string.Join(',', post.Value.Select(vector => vector[0]))}")
        );

    public void Dispose() => Box.Dispose();
}
