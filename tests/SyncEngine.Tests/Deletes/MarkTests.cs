using SyncEngine.Tests.Copies;

namespace SyncEngine.Tests.Deletes;

/// <summary><c>"on_missing": "mark"</c>.</summary>
public sealed class MarkTests
{
    [Theory]
    [InlineData("log", "postgres")]
    [InlineData("log", "sqlite")]
    [InlineData("audit", "postgres")]
    public async Task A_deleted_row_keeps_its_first_mark_until_it_returns(string capture, string type)
    {
        using Copy copy = await Marking(capture == "log" ? "log" : "poll", type);
        Task<Outcome> Sync() => capture == "log" ? copy.Box.Run() : copy.Box.Backfill();
        string Marked() => copy.Target.Value("select id, n from a where _deleted_at is not null order by id");

        copy.Source.Execute("delete from a where id in (3, 4)");
        Assert.Equal((0, 0, 2), (await copy.Box.Verify(3)).Differences);
        Assert.Equal(2, (await Sync()).Counts.Deleted);
        Assert.Equal("3|3 4|4", Marked());
        string time = copy.Target.Value("select _deleted_at from a where id = 4");
        await copy.Box.Verify();

        copy.Source.Execute("insert into a values (3, 3, '2020-01-01')");
        Assert.Equal((1, 0, 0), (await copy.Box.Verify(3)).Differences);
        await Sync();
        Assert.Equal(0, (await copy.Box.Backfill()).Counts.Deleted);
        Assert.Equal(("4|4", 40), (Marked(), copy.Target.Count("a")));
        Assert.Equal(time, copy.Target.Value("select _deleted_at from a where id = 4"));
        await copy.Box.Verify();
    }

    [Fact]
    public async Task The_guard_counts_only_the_rows_that_are_not_marked()
    {
        using Copy copy = await Marking("log", "postgres");
        copy.Box.Limit("MassDeleteFloor", 5);
        copy.Source.Execute("delete from a where id > 22");
        await copy.Box.Run();

        copy.Source.Execute("delete from a where id > 10");

        Assert.Contains("12 of the 22", (await copy.Box.Run(1)).Error);
    }

    [Fact]
    public async Task Children_are_marked_with_their_entity_and_nothing_cascades()
    {
        using var box = new Sandbox();
        (Database source, Database target) = (box.Connect("source", "postgres"), box.Connect("target", "postgres"));
        const string Tables = """
            create table posts (id int primary key, title text);
            create table comments (id int primary key, post_id int references posts on delete cascade);
            create table likes (id int primary key, comment_id int references comments on delete cascade);
            """;
        target.Execute(Tables);
        source.Execute(
            $"""
            {Tables}
            alter table comments replica identity full; alter table likes replica identity full;
            insert into posts values (1, 'a'), (2, 'b'); insert into comments values (1, 1), (2, 2), (3, 2); insert into likes values (1, 1), (2, 2), (3, 3)
            """
        );
        box.Domain(
            "posts",
            """
            { "leading_column": "id", "capture": "log", "tables": [{ "table": "posts" },
                { "table": "comments", "parent": "posts", "on": { "post_id": "id" } },
                { "table": "likes", "parent": "comments", "on": { "comment_id": "id" } }] }
            """,
            """
            { "manage_tables": true, "on_missing": "mark", "deleted_column": "gone", "tables": [{ "table_name": "posts", "primary_key": "id" },
                { "table_name": "comments", "primary_key": "id" }, { "table_name": "likes", "primary_key": "id" }] }
            """
        );
        await box.Run();

        source.Execute("delete from posts where id = 1; delete from comments where id = 3");
        await box.Run();

        string Marked(string table) => target.Value($"select id from {table} where gone is not null order by id");
        Assert.Equal(("1", "1 3", "1 3"), (Marked("posts"), Marked("comments"), Marked("likes")));
        await box.Verify();
    }

    [Theory]
    [InlineData("n", true, "is filled with other values")]
    [InlineData("gone", false, "does not exist")]
    public async Task A_column_that_cannot_take_the_mark_is_an_error(string column, bool manages, string error)
    {
        using Copy copy = await Marking("poll", "postgres");
        copy.Box.Edit("domains/copy/target.json", json =>
            (json["deleted_column"], json["manage_tables"]) = (column, manages)
        );

        Assert.Contains(error, (await copy.Box.Run(2)).Error);
    }

    private static async Task<Copy> Marking(string capture, string type)
    {
        Copy copy = await Copy.Of(["a"], capture, type);
        copy.Box.Edit("domains/copy/target.json", json => json["on_missing"] = "mark");
        await copy.Box.Run();
        return copy;
    }
}
