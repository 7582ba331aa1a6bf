namespace SyncEngine.Tests.Copies;

/// <summary>What happens to one table of a copy makes work due for that table only.</summary>
public sealed class PerTableWorkTests
{
    [Theory]
    [InlineData("log", "truncate b; insert into b values (1, 7, '2020-01-01')")]
    [InlineData("poll", "truncate b; insert into b values (1, 7, '2020-01-01')")]
    [InlineData("log", "alter table b add note text default 'x'")]
    [InlineData("poll", "alter table b alter n type bigint using n + 1")]
    [InlineData(
        "log",
        "drop table b; create table b (id int primary key, n int, updated_at timestamptz); insert into b values (1, 7, now())"
    )]
    public async Task A_migration_has_only_its_table_compared_and_keeps_the_proof(string capture, string migration)
    {
        using Copy copy = await Copy.Of(["a", "b", "c"], capture);
        string provedAt = (string)(await copy.Box.Status())["provedAt"];
        copy.Mark("a", "c");
        copy.Source.Execute(migration);

        Outcome run = await copy.Box.Run();

        copy.AssertEqual("b");
        copy.AssertUnread("a", "c");
        Assert.Contains("refreshing b, since", run.Error);
        Assert.DoesNotContain("SE6005", run.All);
        JsonNode status = await copy.Box.Status();
        Assert.Equal(("ok", provedAt), ((string)status["state"], (string)status["provedAt"]));
        Assert.NotNull(provedAt);
    }

    [Theory]
    [InlineData("log", "postgres")]
    [InlineData("poll", "sqlite")]
    public async Task Adding_removing_and_renaming_tables_reads_no_other_table_and_raises_no_alarm(
        string capture,
        string target
    )
    {
        using Copy copy = await Copy.Of(["a", "b", "c"], capture, target);
        copy.Mark("a");
        copy.Create("d");
        copy.Source.Execute("alter table b rename to b2; update c set n = 0, updated_at = now() where id = 1");
        copy.List("d", "c", "b2", "a");
        Outcome added = await copy.Box.Run();
        Assert.Equal((81, 0, 0), added.Counts);

        copy.List("a", "d");
        Outcome removed = await copy.Box.Run();
        Assert.Equal((0, 0, 0), removed.Counts);

        copy.Source.Execute("delete from c where id = 2; update d set n = 0, updated_at = now() where id = 1");
        copy.List("a", "c", "d");
        Outcome addedAgain = await copy.Box.Run();

        copy.AssertEqual("b2", "c", "d");
        copy.AssertUnread("a");
        Assert.All([added, removed, addedAgain], run => Assert.DoesNotContain("SE6005", run.All));
        Assert.Equal("ok", (string)(await copy.Box.Status())["state"]);
    }

    [Fact]
    public async Task A_stale_table_stays_stale_by_name_when_the_list_is_reordered()
    {
        using Copy copy = await Copy.Of(["a", "b", "c"], "poll");
        void ListManually(params string[] tables)
        {
            copy.List(tables);
            copy.Box.Edit("domains/copy/source.json", json => json["refresh"] = "manual");
        }

        ListManually("a", "b", "c");
        copy.Source.Execute("alter table a alter n type int using n + 1");
        await copy.Box.Run();
        ListManually("c", "b", "a");
        (await copy.Box.Run()).Warns("stale");
        JsonNode status = await copy.Box.Status();
        Assert.Equal(("""["a"]""", null), (status["staleTables"].ToJsonString(), status["provedAt"]));

        copy.Mark("b", "c");
        copy.List("c", "b", "a");
        await copy.Box.Run();
        copy.AssertEqual("a");
        copy.AssertUnread("b", "c");
    }

    [Fact]
    public async Task A_table_that_was_out_of_the_publication_for_a_while_is_compared()
    {
        using Copy copy = await Copy.Of(["a", "b"]);
        copy.Mark("a");
        string publication = copy.Source.Value("select pubname from pg_publication");
        copy.Source.Execute($"alter publication {publication} drop table b");
        copy.Source.Execute("delete from b where id = 5");
        copy.Source.Execute($"alter publication {publication} add table b");

        (await copy.Box.Run()).Warns("the publication of public.b");

        copy.AssertEqual("b");
        copy.AssertUnread("a");
    }

    [Fact]
    public async Task A_partition_counts_for_its_table_and_a_view_for_any_table()
    {
        using Copy copy = await Copy.Of(["a"], "poll");
        copy.Source.Execute(
            """
            create table p (id int primary key, n int, updated_at timestamptz not null) partition by range (id);
            create table p1 partition of p for values from (0) to (30);
            create table p2 partition of p for values from (30) to (99);
            insert into p select * from a;
            create view v as select * from p
            """
        );
        copy.List("a", "p", "v");
        await copy.Box.Run();
        copy.Mark("a");

        foreach (string migration in new[] { "alter table p detach partition p2", "truncate p1" })
        {
            copy.Source.Execute(migration);
            await copy.Box.Run();
            copy.AssertEqual("p", "v");
            copy.AssertUnread("a");
        }
    }

    [Theory]
    [InlineData("truncate b", "b has been emptied")]
    [InlineData("drop table b", "b was lost or replaced")]
    public async Task A_target_table_that_is_lost_is_named_and_loaded_alone(string loss, string warning)
    {
        using Copy copy = await Copy.Of(["a", "b"]);
        copy.Mark("a");
        copy.Target.Execute(loss);

        (await copy.Box.Run()).Warns(warning);

        copy.AssertEqual("b");
        copy.AssertUnread("a");
    }
}
