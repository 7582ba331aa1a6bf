namespace SyncEngine.Tests.Commands;

public sealed class InitAllTests
{
    [Theory]
    [InlineData("rails", "postgres", "posts", "title")]
    [InlineData("rails", "sqlite", "posts", "title")]
    [InlineData("prisma", "postgres", "Product", "name")]
    [InlineData("prisma", "sqlite", "Product", "name")]
    [InlineData("library", "postgres", "book", "title")]
    [InlineData("library", "oracle", "book", "title")]
    public async Task A_schema_is_copied_whole_and_follows_a_migration(
        string schema,
        string type,
        string table,
        string column
    )
    {
        using var box = new Sandbox();
        (Database target, Database source) = (box.Connect("target", type), box.ConnectSchema(schema));
        Assert.Contains("inserts: log", (await box.Init("--all")).Out);
        Configuration.SchemaTests.AssertValid("source", box.Drafted("source.json"));
        Configuration.SchemaTests.AssertValid("target", box.Drafted("target.json"));
        await box.Run();
        await box.Verify();

        source.Execute(
            $"""
            alter table "{table}" add mood varchar(10) default 'calm', alter "{column}" type varchar(300);
            update "{table}" set "{column}" = repeat('x', 300)
            """
        );
        await box.Run();
        string name = type == "oracle" ? table : $"\"{table}\"";
        Assert.Equal("calm|300", target.Value($"select distinct mood, length({column}) from {name}"));
        await box.Verify();
    }

    [Fact]
    public async Task It_names_what_it_leaves_out_and_later_tables_are_copied()
    {
        using var box = new Sandbox();
        (Database target, Database source) = (box.Connect("target", "postgres"), box.ConnectSchema("rails"));
        source.Execute(
            "create schema billing; create table billing.invoices (id integer primary key); create schema numbers; create sequence numbers.next"
        );

        string report = (await box.Init("--all", "--exclude", "attachments,users.encrypted_password")).Out;
        (await box.Run()).WarnsOfNothing();

        Assert.Contains("NOT copied: the schemas billing, numbers.", report);
        Assert.Matches("no key.*posts_tags", report);
        Assert.Equal(source.Count("posts_tags"), target.Count("posts_tags"));
        Assert.Equal(
            0,
            target.Count(
                "information_schema.columns where table_name = 'attachments' or column_name = 'encrypted_password'"
            )
        );
        source.Execute("create table drafts (id integer primary key); insert into drafts values (1)");
        (await box.Run()).WarnsOfNothing();
        Assert.Equal(1, target.Count("drafts"));
    }

    [Fact]
    public async Task A_folder_that_lists_its_tables_warns_of_one_that_comes_later()
    {
        using Copies.Copy copy = await Copies.Copy.Of(["a"]);
        copy.Box.Edit("domains/copy/source.json", json => json["all_tables_except"] = new JsonArray());
        copy.Create("drafts");

        Assert.Contains("not copied: public.drafts.", (await copy.Box.Run()).Error);
        Assert.Contains("drafts", (await copy.Box.Status())["gaps"].ToJsonString());

        copy.Box.Edit("domains/copy/source.json", json => json["all_tables_except"].AsArray().Add("drafts"));
        Assert.Equal("", (await copy.Box.Run()).Error);
    }

    [Fact]
    public async Task A_cycle_of_foreign_keys_loads_into_a_target_that_has_them()
    {
        using var box = new Sandbox();
        (Database target, _) = (box.Connect("target", "postgres"), box.ConnectSchema("rails"));
        target.Execute(
            File.ReadAllText(Shell.InRepository("tests/fixtures/schemas/rails.sql")).Split("insert into")[0]
        );
        await box.Init("--all");
        await box.Run();
        await box.Verify();
        Assert.Equal("3", target.Value("insert into tags (name) values ('new') returning id"));
    }

    [Fact]
    public async Task SQLite_is_copied_to_PostgreSQL()
    {
        using var box = new Sandbox();
        (Database target, Database source) = (box.Connect("target", "postgres"), box.Connect("source", "sqlite"));
        source.Execute(
            "create table notes (id integer primary key, body text, price decimal(6,2), seen datetime, loose); insert into notes values (1, 'Åsa', 9.5, '2020-01-02 03:04:05', 7), (2, null, null, null, 'text')"
        );
        await box.Init("--all");
        await box.Run();
        source.Execute("delete from notes where id = 1; alter table notes add mood text default 'calm'");
        await box.Run();
        Assert.Equal("2|text|calm", target.Value("select id, loose, mood from notes"));
        await box.Verify();
    }

    [Fact]
    public async Task Rows_that_a_new_primary_key_leaves_without_the_old_one_are_warned_of()
    {
        using var box = new Sandbox();
        (_, Database source) = (box.Connect("target", "postgres"), box.Connect("source", "postgres"));
        source.Execute(
            "create table notes (id integer primary key, u serial, updated_at timestamptz default now()); insert into notes values (1)"
        );
        box.Domain(
            "notes",
            """{ "tables": [{ "table": "notes", "changed_column": "updated_at" }] }""",
            """{ "manage_tables": true, "on_missing": "delete", "tables": [{ "table_name": "notes", "primary_key": "id" }] }"""
        );
        await box.Run();
        source.Execute(
            "alter table notes drop constraint notes_pkey, add primary key (u), alter id drop not null; insert into notes default values"
        );
        Assert.All([await box.Run(), await box.Run(), await box.Verify()], outcome =>
            Assert.Contains("NULL in id", outcome.Error)
        );
    }

    [Fact]
    public async Task A_renamed_label_in_a_key_moves_its_row()
    {
        using var box = new Sandbox();
        (Database target, Database source) = (box.Connect("target", "postgres"), box.Connect("source", "postgres"));
        source.Execute(
            "create type size as enum ('s', 'm'); create table stock (id integer, size size, primary key (id, size)); insert into stock values (1, 's'), (1, 'm'), (2, 'm')"
        );
        await box.Init("--all");
        await box.Run();
        source.Execute("alter type size rename value 's' to 'small'");
        await box.Run();
        Assert.Equal("1|m 1|small 2|m", target.Value("select * from stock order by 1, 2"));
        await box.Verify();
    }

    [Fact]
    public async Task A_wide_number_is_a_key_in_SQLite_too()
    {
        using var box = new Sandbox();
        (Database target, Database source) = (box.Connect("target", "sqlite"), box.Connect("source", "postgres"));
        source.Execute("create table rates (rate numeric(20,2) primary key); insert into rates values (1.10), (50)");
        await box.Init("--all");
        await box.Run();
        await box.Verify();
        source.Execute("delete from rates where rate = 50");
        await box.Run();
        Assert.Equal("1.1", target.Value("select rate from rates"));
    }
}
