namespace SyncEngine.Tests.Bindings;

public sealed class CompositeTypeTests
{
    private const string Type = "create type pair as (x integer, y integer)";

    [Fact]
    public async Task A_key_with_a_NULL_field_is_loaded()
    {
        const string Table = $"{Type}; create table u (id pair primary key, v integer)";
        using var mirror = new CopiedTables(
            "postgres",
            $"{Table}; insert into u values ('(9,1)', 1), ('(9,)', 2)",
            Table,
            "u"
        );

        await mirror.AssertLoads();
    }

    [Fact]
    public async Task Fields_that_swap_names_cause_a_refresh()
    {
        using var mirror = new CopiedTables(
            "postgres",
            $"{Type}; create table u (id integer primary key, p pair, stamp timestamptz); insert into u values (1, '(1,2)', '2020-01-01')",
            "create table u (id integer primary key, x integer)",
            "u"
        );
        mirror.Box.Write("domains/copy/queries/u.sql", "select id, (p).x, stamp from u");
        mirror.Box.Write(
            CopiedTables.SourceJson,
            """{ "leading_column": "id", "tables": [{ "file_name": "u.sql", "changed_column": "stamp" }] }"""
        );
        await mirror.Box.Run();

        mirror.Source.Execute(
            "alter type pair rename attribute x to z; alter type pair rename attribute y to x; alter type pair rename attribute z to y"
        );
        await mirror.Box.Run();

        Assert.Equal("2", mirror.Target.Value("select x from u"));
    }
}
