namespace SyncEngine.Tests.Copies;

public sealed class CopyIndexesTests
{
    [Theory]
    [InlineData("postgres", "postgres")]
    [InlineData("postgres", "sqlite")]
    [InlineData("sqlite", "postgres")]
    public async Task Plain_indexes_are_built_once_and_are_not_unique(string source, string target)
    {
        using var copy = new DiscoveredCopy(source, target, tables: """[{ "table": "b", "exclude": "note" }]""");
        copy.Box.Edit("domains/copy/target.json", json => json["copy_indexes"] = true);
        await copy.Migrate(
            """
            create unique index one on a (n, note); create index prefix on a (n); create index partial on a (note) where n > 1;
            create index expression on a (lower(note)); create index hidden on b (n, note)
            """
        );
        Assert.Equal("a_n_note_ix", IndexesOf(copy.Target));

        Outcome later = await copy.Migrate("create index later on b (n)");
        Outcome idle = await copy.Box.Run();

        Assert.Equal("a_n_note_ix b_n_ix", IndexesOf(copy.Target));
        Assert.DoesNotContain("refreshing", later.Error + idle.Error);
        Assert.Empty(idle.Json["warnings"].AsArray());
        copy.Target.Execute("insert into b (id, n) values (100, 1)");
    }

    [Fact]
    public async Task An_index_that_the_target_refuses_is_a_warning()
    {
        using var copy = new DiscoveredCopy("sqlite");
        copy.Box.Edit("domains/copy/target.json", json => json["copy_indexes"] = true);

        Outcome run = await copy.Migrate("create index wide on a (note); update a set note = hex(randomblob(9000))");

        run.Warns("SE3017");
        copy.AssertEqual("a");
    }

    private static string IndexesOf(Database target) =>
        target.Value(
            target.Type == "sqlite"
                ? "select name from sqlite_schema where type = 'index' and name like '%ix' order by 1"
                : "select indexname from pg_indexes where schemaname = 'public' and indexdef not like '%UNIQUE%' order by 1"
        );
}
