namespace SyncEngine.Tests.OpenSearch;

/// <summary>A row that is read once may be written thousands of times. Each command here has a heap of 384 MB.</summary>
public sealed class RepeatedRowTests
{
    private const string Linked = """{ "table": "users", "parent": "comments", "on": { "id": "user_id" } }""";
    private const string Lookup = """{ "table": "users", "query_type": "lookup" }""";

    [Theory]
    [InlineData(Linked, "")]
    [InlineData(Lookup, """, "on": { "id": "user_id" }""")]
    public async Task A_document_past_the_limit_fails_alone_and_loads_once_it_shows_less(string users, string on)
    {
        using OneTableIndex blog = Blog(users, on, posts: 2, comments: "case when p = 1 then 6000 else 1 end");
        Assert.Equal((1, 0, 1), (await Command(blog, "run")).Expect(3).Counts);
        Assert.Contains("MaxEntityMegabytes", await blog.Failure());

        blog.Box.Edit("domains/t/target.json", json =>
            json["document"]["children"]["comments"]["children"]["users"]["columns"] = new JsonArray("id")
        );
        await blog.Box.Run();
        Assert.Equal(6000, blog.Index.Document(1)["comments"].AsArray().Count);
    }

    [Fact]
    public async Task A_batch_of_documents_that_would_fill_the_heap_is_made_in_parts()
    {
        using OneTableIndex blog = Blog(
            Lookup,
            """, "on": { "id": "user_id" }""",
            posts: 22,
            comments: "case when p = 1 then 100 else 70 end"
        );

        // The server is spared the 160 MB, and only counts the documents.
        int received = 0;
        new HttpProxy(blog.Box, "target").OnBulk(
            (_, lines) =>
            {
                Interlocked.Add(ref received, lines.Length / 2);
                string items = string.Join(
                    ',',
                    Enumerable.Repeat("""{ "index": { "status": 201 } }""", lines.Length / 2)
                );
                return Task.FromResult<(int, string)?>((200, $$"""{ "items": [{{items}}] }"""));
            }
        );
        blog.Box.Edit("domains/t/source.json", json => json["refresh"] = "manual");
        Assert.Equal((22, 0, 0), (await Command(blog, "run")).Expect(0).Counts);
        Assert.Equal(22, received);
        Assert.Equal(22, (int)(await Command(blog, "run", "--dry-run")).Expect(0).Json["preview"]["inserts"]);
    }

    private static Task<Outcome> Command(OneTableIndex blog, params string[] arguments) =>
        blog.Box.Start([.. arguments, "--json"], new() { ["DOTNET_GCHeapHardLimit"] = $"{384 << 20:X}" }).Ended();

    /// <param name="comments">How many the post <c>p</c> has. All are by one user, whose profile takes 100 kB.</param>
    private static OneTableIndex Blog(string users, string on, int posts, string comments)
    {
        var blog = new OneTableIndex(
            $"""
            create table t as select generate_series(1, {posts}) as id;
            create table users as select 1 as id, repeat('x', 100000) as profile;
            create table comments as select p * 10000 + n as id, p as post_id, 1 as user_id
                from generate_series(1, {posts}) p, generate_series(1, {comments}) n
            """
        );
        blog.Box.Write(
            "domains/t/source.json",
            $$"""
            { "leading_column": "id", "tables": [
                { "table": "t" }, { "table": "comments", "parent": "t", "on": { "post_id": "id" } }, {{users}} ] }
            """
        );
        blog.Set(
            "document",
            $$"""{ "source": "t", "children": { "comments": { "children": { "users": { "single": true {{on}} } } } } }"""
        );
        return blog;
    }
}
