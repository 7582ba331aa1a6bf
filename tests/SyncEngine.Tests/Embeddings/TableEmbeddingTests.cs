namespace SyncEngine.Tests.Embeddings;

public sealed class TableEmbeddingTests
{
    [Theory]
    [InlineData("pgvector", "vector(3)")]
    [InlineData("postgres", "real[]")]
    public async Task A_managed_table_gets_the_best_type_and_a_new_length_needs_a_new_vector_column(
        string target,
        string type
    )
    {
        using var posts = new Posts(target);
        Assert.SkipWhen(
            target == "postgres" && posts.Table.Count("pg_available_extensions where name = 'vector'") > 0,
            "The server has pgvector."
        );
        await posts.Box.Run();
        Assert.Equal(
            type,
            posts.Table.Value(
                "select format_type(atttypid, atttypmod) from pg_attribute where attrelid = 'posts'::regclass and attname = 'embedding'"
            )
        );

        posts.Box.Connection("embedder")["Dimensions"] = 4;
        if (target == "pgvector")
        {
            Assert.Contains("Drop the column", (await posts.Box.Run(2)).Error);
            posts.Table.Execute("alter table posts drop embedding");
        }

        await posts.Box.Run();
        Assert.Equal(4, posts.Vectors()[1][0].Length);
    }

    [Fact]
    public async Task Child_rows_and_shared_rows_reuse_their_vectors_in_tables_that_the_user_made()
    {
        using var posts = new Posts("pgvector");
        posts.Source.Execute(
            """
            create table users (id int primary key, bio text); create table comments (id int primary key, post_id int, user_id int, body text);
            alter table comments replica identity full; create index on comments (post_id);
            insert into users values (1, 'Gardener'); insert into comments values (1, 1, 1, 'Good'), (2, 2, 1, 'Bad')
            """
        );
        posts.Table.Execute(
            """
            create schema extensions; create extension vector schema extensions;
            create table posts (id int primary key);
            create table users (id int primary key, v float8[], v_hash text);
            create table comments (id int primary key, post_id int, content text, v extensions.halfvec(3), v_hash char(32)); create index on comments (post_id)
            """
        );
        posts.Box.Domain(
            "posts",
            """
            { "leading_column": "id", "capture": "log", "tables": [{ "table": "posts" },
              { "table": "comments", "parent": "posts", "on": { "post_id": "id" } }, { "table": "users", "parent": "comments", "on": { "id": "user_id" } }] }
            """,
            """
            { "on_missing": "delete", "tables": [{ "table_name": "posts", "primary_key": "id" },
              { "table_name": "comments", "primary_key": "id", "columns": { "id": "id", "post_id": "post_id", "content": "body" },
                "embeddings": { "v": { "connection": "embedder", "text": "{content}" } } },
              { "table_name": "users", "primary_key": "id", "embeddings": { "v": { "connection": "embedder", "text": "{bio}" } } }] }
            """
        );
        Assert.Equal(3, (int)(await posts.Box.Run(0, "--dry-run")).Json["preview"]["textsToEmbed"]);
        await posts.Box.Run();
        Assert.Equal(["Bad", "Gardener", "Good"], posts.Service.Take());

        posts.Source.Execute("update comments set id = 7 where id = 1");
        await posts.Box.Run();

        Assert.Empty(posts.Service.Take());
        Assert.Equal("2|3 7|4", posts.Table.Value("select id, (v::real[])[1] from comments order by id"));
        await posts.Box.Verify();
    }

    [Fact]
    public async Task A_marked_row_that_returns_keeps_its_chunks_vectors()
    {
        using var posts = new Posts("pgvector", """{ "chars": 20 }""");
        posts.Box.Edit(Posts.TargetJson, json => json["on_missing"] = "mark");
        await posts.Box.Run();
        posts.Service.Take();
        posts.Source.Execute("delete from posts where id = 1");
        await posts.Box.Run();
        Assert.Equal(0, posts.Table.Count("posts_embedding where id = 1 and _deleted_at is null"));

        posts.Source.Execute("insert into posts values (1, 'Leeks', 'Plant them deep.')");
        await posts.Box.Run();

        Assert.Empty(posts.Service.Take());
        await posts.Box.Verify();
    }

    [Theory]
    [InlineData("v real[]", "null", "v_hash, but that does not exist")]
    [InlineData("v int, v_hash text", "null", "not a vector")]
    [InlineData("v real[], v_hash varchar(8)", "null", "32 characters")]
    [InlineData("v real[] not null default '{}', v_hash text", "null", "NOT NULL")]
    [InlineData("title text", """{ "chars": 100 }""", "would leave the old ones")]
    public async Task A_table_that_cannot_hold_the_vectors_is_refused(string columns, string chunk, string message)
    {
        using var posts = new Posts("postgres");
        posts.Table.Execute($"create table posts (id int primary key, {columns})");
        posts.Box.Write(
            Posts.TargetJson,
            $$"""{ "tables": [{ "table_name": "posts", "primary_key": "id", "embeddings": { "v": { "connection": "embedder", "text": "{title}", "chunk": {{chunk}} } } }] }"""
        );
        (await posts.Box.Check(2)).Says("error", message);
    }

    [Theory]
    [InlineData("""{ "discover": {} }""", true)]
    [InlineData("{ not JSON", false)]
    public async Task Discover_is_blamed_only_if_source_json_has_it(string source, bool isBlamed)
    {
        using var posts = new Posts("postgres");
        posts.Box.Write(Posts.TargetJson.Replace("target.json", "source.json"), source);
        Assert.Equal(isBlamed, (await posts.Box.Check(2)).All.Contains("cannot be combined with"));
    }

    [Theory]
    [InlineData("v")]
    [InlineData("v_hash")]
    public async Task A_column_that_would_not_follow_its_text_is_refused(string column)
    {
        using var posts = new Posts("postgres");
        posts.Box.Write(Posts.TargetJson, Managed($"\"insert_only\": [\"{column}\"],", chunk: "null"));
        Assert.Contains("is never updated", (await posts.Box.Run(2)).Error);
    }

    [Fact]
    public async Task A_foreign_table_is_not_taken_for_chunks_and_a_leftover_one_gets_a_warning()
    {
        using var posts = new Posts("postgres");
        posts.Table.Execute(
            "create table posts_v (id int, chunk int, note text, primary key (id, chunk)); insert into posts_v values (1, 7, 'mine')"
        );
        posts.Box.Write(Posts.TargetJson, Managed("", """{ "chars": 100 }"""));
        Assert.Contains("not a table of chunks", (await posts.Box.Run(2)).Error);
        Assert.Equal(["1|7|mine"], posts.Table.Rows("select * from posts_v"));

        posts.Table.Execute("drop table posts_v");
        await posts.Box.Run();
        posts.Box.Write(Posts.TargetJson, Managed("", chunk: "null"));
        (await posts.Box.Check(0)).Says("warning", "posts_v is no longer synced");
    }

    private static string Managed(string settings, string chunk) =>
        $$"""
            { "manage_tables": true, "on_missing": "delete", "tables": [{ "table_name": "posts", "primary_key": "id", {{settings}}
              "embeddings": { "v": { "connection": "embedder", "text": "{title}", "chunk": {{chunk}} } } }] }
            """;
}
