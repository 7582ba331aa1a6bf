namespace SyncEngine.Tests.Copies;

/// <summary>A discovered table with no key is copied with its duplicates, and replaced when it differs.</summary>
public sealed class KeylessTableTests
{
    private const string Events =
        "create table events (n int, note text); insert into events values (1, 'x'), (1, 'x'), (2, null), (null, '')";

    [Theory]
    [InlineData("postgres", "postgres")]
    [InlineData("postgres", "sqlite")]
    [InlineData("sqlite", "postgres")]
    public async Task It_keeps_its_duplicates_and_follows_every_change(string source, string target)
    {
        using var copy = new DiscoveredCopy(source, target);
        await copy.Migrate(Events);
        copy.AssertEqual("events");

        foreach (
            string change in new[]
            {
                "insert into events values (1, 'x')",
                "update events set note = null where note = ''",
                "alter table events add extra int default 3",
                "delete from events",
            }
        )
        {
            copy.Source.Execute(change);
            if (!change.StartsWith("alter", StringComparison.Ordinal))
                await copy.Box.Verify(3);
            Assert.Empty((await copy.Box.Run()).Json["warnings"].AsArray());
            copy.AssertEqual("events");
            await copy.Box.Verify();
        }
    }

    [Theory]
    [InlineData("postgres", "postgres")]
    [InlineData("postgres", "sqlite")]
    [InlineData("sqlite", "postgres")]
    public async Task An_equal_table_is_not_written_whatever_its_types(string source, string target)
    {
        using var copy = new DiscoveredCopy(source, target);
        await copy.Migrate(
            """
            create table typed (amount numeric(8, 2), at timestamp, day date, ratio real, yes boolean, body jsonb, code char(4), id uuid);
            insert into typed values (1.5, '2024-01-31 10:00:00.5', '2024-01-31', 0.1, true, '{"b":1,  "a":[1.0]}', 'ab', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11');
            insert into typed (amount) values (2)
            """
        );

        JsonNode run = (await copy.Box.Run()).Json;

        Assert.Equal(source == "sqlite" ? 81 : 1, (int)run["unchanged"]);
        await copy.Box.Verify();
    }

    [Fact]
    public async Task The_application_can_still_update_it_and_it_is_masked()
    {
        using var copy = new DiscoveredCopy(tables: """[{ "table": "events", "mask": { "note": "hash" } }]""");
        await copy.Migrate(Events);

        await copy.Migrate("update events set n = 5 where n = 1");

        Assert.Equal(2, copy.Target.Count("events where n = 5 and length(note) = 20"));
        Assert.Equal(0, copy.Source.Count("pg_publication_tables where tablename = 'events'"));
    }

    [Fact]
    public async Task A_bad_row_leaves_the_old_rows_in_place()
    {
        using var copy = new DiscoveredCopy();
        await copy.Migrate(Events);
        copy.Target.Execute("alter table events add constraint small check (n < 100)");

        await copy.Migrate("insert into events values (100, 'big'); delete from a where id = 1", exitCode: 3);

        Assert.Equal((4, "events:errors"), (copy.Target.Count("events"), await copy.Listed()));
        copy.AssertEqual("a");
        await copy.Migrate("delete from events where n >= 2");
        copy.AssertEqual("events");
    }

    [Fact]
    public async Task Losing_most_of_its_rows_is_a_mass_delete_that_stops_only_this_table()
    {
        using var copy = new DiscoveredCopy();
        await copy.Migrate("create table events as select g % 7 as n from generate_series(1, 6000) g");
        copy.Create("c");

        Assert.Contains("6,000 of the 6,000", (await copy.Migrate("truncate events", exitCode: 1)).Error);

        Assert.Equal(6000, copy.Target.Count("events"));
        copy.AssertEqual("c");
        await copy.Box.Run(0, "--allow-mass-delete");
        copy.AssertEqual("events");
    }

    [Theory]
    [InlineData(
        "create table events (n int, note text); insert into events values (9, 'theirs')",
        "may not have written"
    )]
    [InlineData(
        "create table events (n int unique, note text); create table child (n int references events (n) on delete cascade)",
        "a foreign key of public.child"
    )]
    public async Task Rows_that_are_not_ours_are_never_replaced(string inTarget, string reason)
    {
        using var copy = new DiscoveredCopy();
        copy.Target.Execute(inTarget);
        long before = copy.Target.Count("events");
        copy.Source.Execute(Events);

        Outcome run = await copy.Box.Cli("run");

        Assert.NotEqual(0, run.ExitCode);
        Assert.Contains(reason, (await copy.Box.Cli("errors", "list")).All + run.All);
        Assert.Equal(before, copy.Target.Count("events"));
        copy.AssertEqual("a");
    }

    [Fact]
    public async Task It_may_be_renamed_and_gain_and_lose_a_key()
    {
        using var copy = new DiscoveredCopy();
        await copy.Migrate(Events);

        await copy.Migrate("alter table events rename to log; insert into log values (3, 'y')");
        copy.AssertEqual("log");
        await copy.Migrate("alter table log add id serial primary key");
        copy.AssertEqual("log");

        Assert.Contains("SE3016", (await copy.Migrate("alter table a drop constraint a_pkey", exitCode: 1)).Error);
        copy.Target.Execute("drop table a");
        await copy.Migrate("insert into a select * from a");
        copy.AssertEqual("a");
    }

    [Fact]
    public async Task It_is_still_ours_after_a_reset()
    {
        using var copy = new DiscoveredCopy();
        await copy.Migrate(Events);
        (await copy.Box.Cli("reset", "copy")).Expect(0);

        await copy.Migrate("delete from events where n = 2");

        copy.AssertEqual("events");
    }
}
