namespace SyncEngine.Tests.Copies;

/// <summary>No migration lets a value into the target that the domain's files keep out.</summary>
public sealed class HeldColumnTests
{
    private const string Masked = """[{ "table": "a", "mask": { "note": "hash" }, "exclude": "n" }]""";

    [Theory]
    [InlineData("{}", "api_token", "id n note colour")]
    [InlineData("""{ "new_columns": "hold" }""", "size", "id n note")]
    public async Task A_new_column_is_held_back_until_the_files_name_it(string discover, string column, string copied)
    {
        using var copy = new DiscoveredCopy(discover: discover);
        await copy.Box.Run();

        await copy.Migrate($"alter table a add colour text default 'red', add {column} text default 'x'");
        (await copy.Migrate($"alter table a rename {column} to harmless")).Warns("a.harmless");
        Assert.Equal((copied, "a:held"), (copy.ColumnsOf("a"), await copy.Listed()));

        copy.SetTables("""[{ "table": "a", "include": ["colour", "harmless"] }]""");
        Assert.Empty((await copy.Box.Run()).Json["warnings"].AsArray());
        copy.AssertEqual("a");
    }

    [Fact]
    public async Task A_secret_is_held_back_even_if_the_target_was_migrated_too()
    {
        using var copy = new DiscoveredCopy();
        await copy.Box.Run();
        copy.Target.Execute("alter table a add password text");

        (
            await copy.Migrate(
                "alter table a add password text default 'x'; create table keys (id int primary key, secret text)"
            )
        ).Warns("a.password");

        Assert.Equal((0, "id"), (copy.Target.Count("a where password is not null"), copy.ColumnsOf("keys")));
    }

    [Theory]
    [InlineData("postgres", "alter table a rename to c", "c", "id note")]
    [InlineData("postgres", "alter table a rename n to m", "a", "id note")]
    [InlineData("postgres", "alter table a drop n", "a", "id note")]
    [InlineData("postgres", "create table c (like a including all); insert into c select * from a", "c", "id")]
    [InlineData("sqlite", "alter table a rename to c", "c", "id")]
    [InlineData("sqlite", "alter table a rename n to m", "a", "id note")]
    public async Task Masks_and_exclusions_outlast_a_migration(
        string source,
        string migration,
        string table,
        string columns
    )
    {
        using var copy = new DiscoveredCopy(source, tables: Masked);
        await copy.Box.Run();

        await copy.Migrate($"{migration}; update {table} set note = 'a changed'");
        await copy.Migrate($"update {table} set note = 'a changed again'");

        Assert.Equal(columns, copy.ColumnsOf(table));
        Assert.DoesNotContain("a ", string.Join(',', copy.Target.Rows($"select * from {table}")));
    }

    [Theory]
    [InlineData("postgres")]
    [InlineData("sqlite")]
    public async Task A_masked_column_that_disappears_stops_its_table(string source)
    {
        using var copy = new DiscoveredCopy(source, tables: Masked);
        await copy.Box.Run();

        Outcome run = await copy.Migrate(
            "alter table a rename note to remark; delete from b where id = 1",
            exitCode: 1
        );

        Assert.Contains("\"note\" is not a column of a", (string)run.Json["error"]);
        Assert.Equal(("id note", "a:stopped"), (copy.ColumnsOf("a"), await copy.Listed()));
        copy.AssertEqual("b");

        copy.SetTables(Masked.Replace("note", "remark"));
        await copy.Box.Run();
        Assert.Equal(40, copy.Target.Count("a where length(remark) = 20"));
    }

    [Fact]
    public async Task A_new_tenant_gets_the_settings_and_the_columns_of_the_others()
    {
        using var copy = new DiscoveredCopy(discover: """{ "schemas": "*" }""", tables: Masked);
        copy.Source.Execute("alter table a add password text");
        await copy.Box.Run();

        Outcome run = await copy.Migrate(
            "create schema t2; create table t2.a (like a including all); insert into t2.a select * from a"
        );

        Assert.Empty(run.Json["warnings"].AsArray());
        Assert.Equal("id note password", copy.ColumnsOf("t2.a"));
        Assert.Equal(
            copy.Target.Rows("select * from a order by id"),
            copy.Target.Rows("select * from t2.a order by id")
        );
    }
}
