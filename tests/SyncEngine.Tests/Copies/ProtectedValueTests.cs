namespace SyncEngine.Tests.Copies;

/// <summary>The values of a.note are masked or left out, and take no other way into the target.</summary>
public sealed class ProtectedValueTests
{
    private const string Masked = """[{ "table": "a", "mask": { "note": "hash" } }]""";
    private const string Excluded = """[{ "table": "a", "exclude": "note" }]""";

    [Theory]
    [InlineData("postgres", Masked, "alter table a rename note to old; alter table a add note text")]
    [InlineData("postgres", Masked, "alter table a rename note to old", "alter table a add note text")]
    [InlineData("postgres", Masked, "create table c as select id, note from a")]
    [InlineData("postgres", Masked, "alter table a add lowered text generated always as (lower(note)) stored")]
    [InlineData("postgres", Masked, "create table heir () inherits (a); insert into heir values (99, 1, 'a secret')")]
    [InlineData("postgres", Masked, "create table parent (id int, note text); alter table a inherit parent")]
    [InlineData("postgres", Excluded, "alter table a rename note to old", "create table c as table a")]
    [InlineData("sqlite", Excluded, "alter table a rename note to old", "alter table a rename to c")]
    [InlineData(
        "postgres",
        """[{ "table": "a", "columns": ["id", "n"] }]""",
        "alter table a drop n; alter table a rename note to n"
    )]
    public async Task A_migration_gets_a_warning_and_copies_none(
        string source,
        string tables,
        params string[] migrations
    )
    {
        using var copy = new DiscoveredCopy(source, tables: tables);
        await copy.Box.Run();

        foreach (string migration in migrations)
        {
            copy.Source.Execute(migration);
            Assert.NotEmpty(Warnings.Of(await copy.Box.Cli("run", "--json")));
            AssertNoClearValue(copy);
        }

        (await copy.Box.Cli("reset", "copy")).Expect(0);
        await copy.Box.Cli("run");
        AssertNoClearValue(copy);
    }

    [Fact]
    public async Task A_renamed_table_is_not_unmasked_by_an_edit_of_the_entry_for_its_old_name()
    {
        using var copy = new DiscoveredCopy(tables: Masked);
        await copy.Box.Run();
        await copy.Migrate("alter table a rename to old; create table a (like old including all)");

        copy.SetTables(Masked.Replace("\"a\"", "\"public.a\""));

        (await copy.Box.Run()).Warns("old.note");
        (await copy.Box.Run()).Warns("old.note");
        AssertNoClearValue(copy);
    }

    [Fact]
    public async Task Removing_a_mask_copies_the_values_and_excluding_them_later_is_not_taken_for_enough()
    {
        using var copy = new DiscoveredCopy(tables: Masked);
        await copy.Box.Run();
        copy.SetTables("[]");
        await copy.Box.Run();
        copy.AssertEqual("a");

        copy.SetTables(Excluded);
        (await copy.Box.Run()).Warns("a.note", "still has its earlier values");
        copy.Target.Execute("alter table a drop note");
        (await copy.Box.Run()).WarnsOfNothing();
    }

    [Fact]
    public async Task A_table_that_is_left_out_by_name_is_held_back_after_a_rename_until_an_entry_names_it()
    {
        using var copy = new DiscoveredCopy(discover: """{ "except": ["a", "tmp_*"] }""");
        copy.Create("tmp_c");
        await copy.Box.Run();

        (await copy.Migrate("alter table a rename to people; alter table tmp_c rename to c")).Warns(
            "public.people is held back"
        );
        (await copy.Box.Run()).Warns("public.people is held back");
        AssertNoClearValue(copy);
        copy.AssertEqual("c");

        copy.SetTables("""[{ "table": "people" }]""");
        (await copy.Box.Run()).WarnsOfNothing();
        copy.AssertEqual("people");
    }

    [Fact]
    public async Task A_table_that_is_left_out_is_not_copied_through_its_parent()
    {
        using var copy = new DiscoveredCopy(discover: """{ "except": "a" }""");

        await copy.Migrate("create table parent (id int, note text); alter table a inherit parent", exitCode: 1);

        AssertNoClearValue(copy);
        Assert.Equal("parent:stopped", await copy.Listed());
    }

    private static void AssertNoClearValue(DiscoveredCopy copy) =>
        Assert.All(copy.Target.Rows("select tablename from pg_tables where schemaname = 'public'"), table =>
            Assert.Equal(0, copy.Target.Count($"{table} t where t::text like '%\"a %'"))
        );
}
