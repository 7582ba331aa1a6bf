namespace SyncEngine.Tests.Bindings;

/// <summary>A whole row that is used as one value changes with its table's columns, and no stamp shows that.</summary>
public sealed class WholeRowTests
{
    [Theory]
    [InlineData("select id, (to_jsonb(u) - 'stamp')::text as body, stamp from u")]
    [InlineData("select * from whole")]
    public async Task An_added_renamed_or_dropped_column_causes_a_refresh(string query)
    {
        using CopiedTables mirror = await LoadAsync(query);
        foreach (
            (string migration, string body) in new[]
            {
                ("add b integer default 7", """{"a": 2, "b": 7, "id": 1}"""),
                ("rename b to c", """{"a": 2, "c": 7, "id": 1}"""),
                ("drop a", """{"c": 7, "id": 1}"""),
            }
        )
        {
            mirror.Source.Execute($"alter table u {migration}");
            await mirror.Box.Run();
            Assert.Equal(body, mirror.Target.Value("select body from u"));
        }
    }

    [Theory]
    [InlineData("select id, a::text as body, stamp from u", "u")]
    [InlineData("select u.id, to_jsonb(u)::text as body, stamp from u left join other using (id)", "other")]
    public async Task A_column_that_no_value_shows_causes_none(string query, string table)
    {
        using CopiedTables mirror = await LoadAsync(query);
        mirror.Source.Execute($"update u set a = 3; alter table {table} add b integer default 7");

        // A refresh would find the edit that left the stamp alone.
        Assert.Equal((0, 0, 0), (await mirror.Box.Run()).Counts);
    }

    private static async Task<CopiedTables> LoadAsync(string query)
    {
        var mirror = new CopiedTables(
            "postgres",
            """
            create table u (id integer primary key, a integer, stamp timestamptz); insert into u values (1, 2, '2020-01-01');
            create table other (id integer primary key);
            create view whole as select id, (to_jsonb(u) - 'stamp')::text as body, stamp from u
            """,
            "create table u (id integer primary key, body text)",
            "u"
        );
        mirror.Box.Write("domains/copy/queries/u.sql", query);
        mirror.Box.Write(
            CopiedTables.SourceJson,
            """{ "leading_column": "id", "tables": [{ "file_name": "u.sql", "changed_column": "stamp" }] }"""
        );
        await mirror.Box.Run();
        return mirror;
    }
}
