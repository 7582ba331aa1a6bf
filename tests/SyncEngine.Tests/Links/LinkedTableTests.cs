namespace SyncEngine.Tests.Links;

/// <summary>Linked entries in target tables that lack the entity's key.</summary>
public sealed class LinkedTableTests
{
    [Fact]
    public async Task A_stray_grandchild_is_found_and_a_shared_row_is_never_deleted()
    {
        using var blog = new Blog("sqlite", "sqlite");
        await blog.Box.Run();
        (await blog.Box.Check()).Says("t_tags are written and never deleted");
        blog.Target.Execute(
            "insert into t_reactions values (9, 11, 'stray'); insert into t_tags values (9, 'foreign'); update t_users set name = 'x' where id = 4"
        );

        Assert.Equal((0, 2, 0), (await blog.Box.Verify(3)).Differences);
        await blog.Box.Verify(0, "--repair");
        blog.AssertInSync();
        Assert.Equal(1, blog.Target.Count("t_tags where id = 9"));
    }

    [Fact]
    public async Task Children_that_link_by_a_deferrable_unique_column_are_deleted()
    {
        using var box = new Sandbox();
        (Database source, Database target) = (box.Connect("source", "postgres"), box.Connect("target", "sqlite"));
        const string Tables =
            "create table teams (id int primary key, code text unique); create table players (id int primary key, code text);";
        target.Execute(Tables);
        source.Execute(
            $"{Tables.Replace("unique", "unique deferrable")} insert into teams values (1, 'a'), (2, 'b'); insert into players values (1, 'a'), (2, 'b'), (3, 'b')"
        );
        box.Domain(
            "teams",
            """{ "leading_column": "id", "tables": [{ "table": "teams" }, { "table": "players", "parent": "teams", "on": ["code"] }] }""",
            """{ "on_missing": "delete", "tables": [{ "table_name": "teams", "primary_key": ["id"] }, { "table_name": "players", "primary_key": ["id"] }] }"""
        );
        Assert.DoesNotContain("never deleted", (await box.Check()).Out);
        await box.Run();

        source.Execute("delete from players where id = 3; update teams set code = translate(code, 'ab', 'ba')");
        await box.Run();
        Assert.Equal("1|b 2|a", target.Value("select * from teams order by 1"));
        Assert.Equal("1|a 2|b", target.Value("select * from players order by 1"));
    }

    [Fact]
    public async Task Deleting_needs_the_parent_in_the_target()
    {
        using var blog = new Blog("sqlite", "sqlite");
        blog.Box.Edit(Blog.TargetJson, json => json["tables"].AsArray().RemoveAt(4));
        (await blog.Box.Check(2)).Says("Load comments.id and reactions.comment_id too");
    }

    [Fact]
    public async Task Grandchildren_that_all_vanish_meet_the_guard()
    {
        using var blog = new Blog(target: "postgres", usesLog: true, posts: 1200);
        await blog.Box.Run();
        blog.Change("delete from reactions");
        Assert.Contains("every row of t_reactions from 1,200 of the 1,200", (await blog.Box.Run(1)).Error);
        Assert.Equal(2400, blog.Target.Count("t_reactions"));
    }

    [Fact]
    public async Task A_row_that_the_target_could_not_find_under_its_parent_fails_its_entity()
    {
        using var box = new Sandbox();
        (Database source, Database target) = (box.Connect("source", "postgres"), box.Connect("target", "sqlite"));
        const string Tables =
            "create table teams (id int primary key, code text unique); create table players (id int primary key, code text);";
        target.Execute(Tables);
        source.Execute(
            $"create extension citext; {Tables.Replace("text", "citext")} insert into teams values (1, 'a'), (2, 'b'); insert into players values (1, 'a'), (2, 'B')"
        );
        box.Domain(
            "teams",
            """{ "leading_column": "id", "tables": [{ "table": "teams" }, { "table": "players", "parent": "teams", "on": ["code"] }] }""",
            """{ "on_missing": "delete", "tables": [{ "table_name": "teams", "primary_key": ["id"] }, { "table_name": "players", "primary_key": ["id"] }] }"""
        );
        Assert.Equal((1, 0, 1), (await box.Run(3)).Counts);
        Assert.Contains("does not spell its link", (await box.Errors()).ToJsonString());
    }
}
