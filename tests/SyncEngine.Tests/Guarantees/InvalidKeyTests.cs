using SyncEngine.Sqlite;

namespace SyncEngine.Tests.Guarantees;

/// <summary>SQLite stores any bytes as text, also in a key.</summary>
public sealed class InvalidKeyTests
{
    [Theory]
    [InlineData("text", """ "table": "notes" """)]
    [InlineData("", """ "file_name": "notes.sql" """)]
    public async Task A_key_that_is_not_utf8_fails_only_its_row(string type, string entry)
    {
        using var box = new Sandbox();
        (Database source, Database target) = (box.Connect("source", "sqlite"), box.Connect("target", "sqlite"));

        // Pages of two keys make an invalid one the last of a page.
        (box.Settings["BatchSize"], box.Settings["Parallelism"]) = (1, 1);
        source.Execute(
            $"""
            create table notes (code {type} primary key, at datetime not null default '2020-01-01');
            insert into notes (code) values (cast(x'41e9' as text)), (cast(x'41ea' as text)), ('A' || char(65533)), ('b'), ('c')
            """
        );
        target.Execute("create table notes (code text primary key, at datetime)");
        box.Write("domains/notes/queries/notes.sql", "select * from notes");
        box.Domain(
            "notes",
            $$"""{ "leading_column": "code", "overlap": "0s", "tables": [{ {{entry}}, "changed_column": "at" }] }""",
            """{ "on_missing": "delete", "tables": [{ "table_name": "notes", "primary_key": "code" }] }"""
        );

        Assert.Equal((3, 0, 2), (await box.Run(3)).Counts);
        Assert.All(await box.Errors(), error =>
            Assert.Contains("code: the text is not valid UTF-8", (string)error["reason"])
        );
        Assert.Equal((2, 0, 0), (await box.Verify(3)).Differences);

        source.Execute($"insert into notes values (cast(x'ff' as text), {source.Now}), ('d', {source.Now})");
        Assert.Equal((1, 0, 3), (await box.Run(3)).Counts);

        source.Execute(
            $"update notes set code = hex(code), at = {source.Now} where hex(code) in ('41E9', '41EA', 'FF')"
        );
        await box.Run();
        Assert.Equal(
            source.Rows("select code from notes order by 1"),
            target.Rows("select code from notes order by 1")
        );
    }

    [Fact]
    public async Task Verify_does_not_pass_over_such_a_key_in_the_target()
    {
        using var box = new Sandbox();
        box.Connect("source", "sqlite")
            .Execute("create table notes (code text primary key); insert into notes values ('a')");
        Database target = box.Connect("target", "sqlite");
        target.Execute("create table notes (code text primary key)");
        box.Domain(
            "notes",
            """{ "leading_column": "code", "tables": [{ "table": "notes" }] }""",
            """{ "on_missing": "delete", "tables": [{ "table_name": "notes", "primary_key": "code" }] }"""
        );
        await box.Run();

        target.Execute("insert into notes values (cast(x'e9' as text))");
        Assert.Contains("not valid UTF-8", (await box.Verify(1)).All);
    }

    [Theory]
    [InlineData("E9")]
    [InlineData("61FF3030C3A9")]
    [InlineData("F09F98")]
    [InlineData("EFB7904539FF")]
    public void Invalid_bytes_come_back_from_their_escaped_form(string hex) =>
        Assert.Equal(
            hex,
            Convert.ToHexString(InvalidUtf8Keys.Unescape(InvalidUtf8Keys.Escape(Convert.FromHexString(hex))))
        );

    [Theory]
    [InlineData("café")]
    [InlineData("\uFDD0")]
    [InlineData("\uFDD041")]
    public void Valid_text_is_not_taken_for_an_escaped_key(string text) => Assert.Null(InvalidUtf8Keys.Unescape(text));
}
