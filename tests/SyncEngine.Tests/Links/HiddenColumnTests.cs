namespace SyncEngine.Tests.Links;

/// <summary>Under REPLICA IDENTITY FULL, a change to a column that a linked entry leaves out syncs nothing.</summary>
public sealed class HiddenColumnTests
{
    [Fact]
    public async Task Only_a_change_to_a_column_that_is_read_rewrites_the_entities()
    {
        using Blog blog = await Loaded();

        await blog.Sync("update users set password_hash = 'other'", written: 0);
        await blog.Sync("update users set password_hash = 'again', name = 'Renamed' where id = 1", written: 4);
        await blog.Sync(
            "update users set name = 'There' where id = 2; update users set password_hash = null",
            written: 3
        );
    }

    [Theory]
    [InlineData(
        "alter table users add initial text generated always as (left(password_hash, 1)) stored",
        "published = 1",
        2
    )]
    [InlineData("select 1", "published = 1 and length(title) > 0", 4)]
    public async Task Every_update_counts_if_more_than_the_logged_columns_may_be_read(
        string migration,
        string where,
        int written
    )
    {
        using Blog blog = await Loaded(migration, where);

        await blog.Sync("update users set password_hash = 'other'", written);
    }

    private static async Task<Blog> Loaded(string migration = "select 1", string where = "published = 1")
    {
        var blog = new Blog(usesLog: true);
        blog.Source.Execute($"alter table users replica identity full; {migration}");
        blog.Box.Edit(Blog.SourceJson, json => json["tables"][0]["where"] = where);
        await blog.Box.Run();
        return blog;
    }
}
