using System.Data.Common;

namespace SyncEngine.Tests.Copies;

/// <summary>A domain with <c>discover</c> follows new, renamed and dropped tables and columns.</summary>
public sealed class DiscoverTests
{
    [Theory]
    [InlineData("postgres")]
    [InlineData("sqlite")]
    public async Task A_new_table_is_loaded_alone_and_then_followed(string target)
    {
        using var copy = new DiscoveredCopy(target: target);
        await copy.Box.Run();
        copy.Mark("a", "b");
        copy.Create("c");

        Outcome run = await copy.Box.Run();
        await copy.Migrate("delete from c where id = 1");

        Assert.Equal((40, 0, 0), run.Counts);
        Assert.Empty(run.Json["warnings"].AsArray());
        copy.AssertEqual("c");
        copy.AssertUnread("a", "b");
        Assert.Equal("", copy.ColumnsOf("data_sync_state"));
    }

    [Fact]
    public async Task A_new_schema_that_matches_is_created_under_its_own_name()
    {
        using var copy = new DiscoveredCopy(
            discover: """{ "schemas": ["public", "tenant_*"], "except": ["b", "*.tmp_*"] }"""
        );
        copy.Source.Execute("create schema tenant_1; create schema other");
        copy.Create("tenant_1.a", "tenant_1.tmp_x", "other.a");
        await copy.Box.Run();
        copy.Mark("a", "tenant_1.a");
        copy.Source.Execute("create schema tenant_2; drop table tenant_1.tmp_x, b");
        copy.Create("tenant_2.a");

        Assert.Equal((40, 0, 0), (await copy.Box.Run()).Counts);
        Assert.Equal((0, 0, 0), (await copy.Migrate("alter schema tenant_1 rename to tenant_9")).Counts);

        copy.AssertEqual("tenant_2.a");
        copy.AssertUnread("a", "tenant_9.a");
        Assert.Equal(
            "public.a tenant_2.a tenant_9.a",
            copy.Target.Value(
                "select schemaname || '.' || tablename from pg_tables where schemaname !~ '^(pg_|info)' order by 1"
            )
        );
    }

    [Theory]
    [InlineData("postgres")]
    [InlineData("sqlite")]
    public async Task Renamed_tables_and_columns_are_renamed_and_nothing_is_read_again(string target)
    {
        using var copy = new DiscoveredCopy(target: target);
        await copy.Box.Run();
        await copy.Box.Verify();
        copy.Mark("a", "b");

        Outcome run = await copy.Migrate(
            """
            update a set note = 'before' where id = 1; alter table a rename to c; alter table c rename note to remark;
            delete from c where id = 2; alter table b rename id to b_id
            """
        );

        Assert.Equal((1, 1, 0), run.Counts);
        Assert.Empty(run.Json["warnings"].AsArray());
        Assert.Equal(
            ("", "id n remark", "b_id n note"),
            (copy.ColumnsOf("a"), copy.ColumnsOf("c"), copy.ColumnsOf("b"))
        );
        Assert.Equal("before", copy.Target.Value("select remark from c where id = 1"));
        copy.AssertUnread("b", "c");
        Assert.NotNull((await copy.Box.Status())["provedAt"]);

        // The engine still owns the renamed table, so a refresh deletes its extras.
        await copy.Migrate("truncate c; insert into c values (1, 1, 'only')");
        copy.AssertEqual("c");
    }

    [Theory]
    [InlineData("postgres")]
    [InlineData("sqlite")]
    public async Task Names_that_are_handed_on_in_one_migration_end_on_the_right_rows(string target)
    {
        using var copy = new DiscoveredCopy(target: target);
        await copy.Box.Run();

        await copy.Migrate(
            """
            alter table a rename to old; alter table b rename to a; create table b (id int primary key, n int); insert into b values (1, 1);
            alter table a rename note to old_note; alter table a rename n to note; alter table a add n int default 7
            """
        );

        Assert.Equal("id note old_note n", copy.ColumnsOf("a"));
        copy.AssertEqual("old", "a", "b");
        await copy.Box.Verify();
    }

    [Theory]
    [InlineData("drop table b; alter table a rename to b", "b", "drop table b")]
    [InlineData("alter table a drop note; alter table a rename n to note", "a", "alter table a drop note")]
    public async Task A_rename_onto_a_name_that_the_target_has_stops_that_table_and_drops_nothing(
        string migration,
        string table,
        string fix
    )
    {
        using var copy = new DiscoveredCopy();
        copy.Create("c");
        await copy.Box.Run();

        Outcome run = await copy.Migrate(
            $"{migration}; delete from {table} where id = 1; delete from c where id = 1",
            exitCode: 1
        );

        Assert.Contains("SE3014", (string)run.Json["error"]);
        Assert.Equal(
            ("1|1|a 1", "1|1|b 1"),
            (copy.Target.Value("select * from a where id = 1"), copy.Target.Value("select * from b where id = 1"))
        );
        copy.AssertEqual("c");
        Assert.Contains($"{table}:stopped", await copy.Listed());
        await copy.Box.Verify(1);

        copy.Target.Execute(fix);
        await copy.Box.Run();
        copy.AssertEqual(table);
        Assert.Equal(("ok", ""), ((string)(await copy.Box.Status())["state"], await copy.Listed()));
    }

    [Theory]
    [InlineData("postgres")]
    [InlineData("sqlite")]
    public async Task What_is_dropped_stays_in_the_target_and_only_status_lists_it(string source)
    {
        using var copy = new DiscoveredCopy(source);
        copy.Create("c");
        await copy.Box.Run();
        copy.Mark("c");

        Outcome run = await copy.Migrate("update b set n = 0; drop table b; alter table a drop note");

        Assert.Empty(run.Json["warnings"].AsArray());
        Assert.Equal((40, 40), (copy.Target.Count("b"), copy.Target.Count("a where note is not null")));
        Assert.Equal(("ok", "a:dropped b:dropped"), ((string)(await copy.Box.Status())["state"], await copy.Listed()));
        if (source == "postgres")
            copy.AssertUnread("c");

        copy.Target.Execute("alter table a drop note");
        await copy.Migrate(
            "create table b (id int primary key, n int, note text); insert into b values (1, 7, 'again')"
        );
        copy.AssertEqual("a", "b");
        Assert.Equal("", await copy.Listed());
    }

    [Fact]
    public async Task An_entity_that_failed_before_a_rename_is_still_retried()
    {
        using var copy = new DiscoveredCopy();
        await copy.Box.Run();
        copy.Target.Execute("alter table a add constraint small check (n < 100)");
        await copy.Migrate("update a set n = 100 where id = 20", exitCode: 3);
        Assert.Equal("a:errors", await copy.Listed());

        await copy.Migrate("alter table a rename to c; alter table c rename id to c_id", exitCode: 3);
        Assert.Equal("c:errors", await copy.Listed());
        copy.Target.Execute("alter table c drop constraint small");
        await copy.Box.Run();

        copy.AssertEqual("c");
    }

    [Fact]
    public async Task A_restored_source_is_matched_by_name_and_not_by_its_ids()
    {
        using var copy = new DiscoveredCopy();
        copy.Box.Settings["Control"] = "target";
        await copy.Box.Run();

        Database restored = copy.Box.Connect("source", "postgres");
        restored.Execute(
            "create table a (note text, id int primary key, n int); create table b (like a including all); insert into a values ('restored', 1, 1)"
        );
        await copy.Box.Run();

        Assert.Equal(
            ("id n note", "1|1|restored"),
            (copy.ColumnsOf("a"), copy.Target.Value("select * from a where id = 1"))
        );
    }

    [Fact]
    public async Task Serve_follows_migrations_and_goes_on_beside_a_stopped_table()
    {
        using var copy = new DiscoveredCopy();
        await copy.Box.Run();
        await Served.Start(copy.Box);

        copy.Create("c");
        await TestRun.Eventually(
            () => copy.ColumnsOf("c") != "" && copy.Target.Count("c") == 40,
            "the new table is loaded",
            seconds: 30
        );
        copy.Source.Execute("alter table c rename to d; alter table d add extra int default 1");
        await TestRun.Eventually(() => copy.ColumnsOf("d") == "id n note extra", "the table is renamed", seconds: 30);
        copy.Source.Execute("drop table b; alter table a rename to b");
        await TestRun.Eventually(() => copy.Listed().Result.Contains("b:stopped"), "the table is stopped", seconds: 30);
        copy.Source.Execute("delete from d where id > 30");
        await TestRun.Eventually(
            () => (copy.Target.Count("d"), copy.Target.Count("d where extra = 1")) == (30, 30),
            "the other table is followed",
            seconds: 30
        );

        copy.AssertEqual("d");
    }

    [Theory]
    [InlineData(
        "for table a, b",
        "alter publication dba add table c",
        "alter publication dba drop table b; update b set n = 0; alter publication dba add table b"
    )]
    [InlineData(
        "for tables in schema public",
        "select 1",
        "create schema away; alter table b set schema away; update away.b set n = 0; alter table away.b set schema public"
    )]
    public async Task Under_a_publication_of_a_DBA_only_the_table_that_joins_or_has_a_gap_is_read(
        string tables,
        string publish,
        string gap
    )
    {
        using var copy = new DiscoveredCopy();
        copy.Box.Settings["Control"] = "target";
        copy.Source.Execute($"create publication dba {tables}");
        copy.Box.Edit("domains/copy/source.json", json => json["publication"] = "dba");
        await copy.Box.Run();
        copy.Mark("a", "b");
        using DbConnection writer = copy.Source.Open();
        copy.Create("c");
        await copy.Box.Run();

        Database.Execute(writer, "begin; update a set note = 'open' where id = 1");
        (await copy.Migrate(publish)).WarnsOfNothing();
        Database.Execute(writer, "commit");
        Assert.Equal((1, 1, 0), (await copy.Migrate("delete from c where id = 1")).Counts);
        copy.AssertUnread("a", "b");

        await copy.Migrate(gap);
        copy.AssertEqual("b", "c");
        copy.AssertUnread("a");
    }
}
