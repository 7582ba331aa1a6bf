namespace SyncEngine.Tests.Constraints;

/// <summary>If the source's state satisfies the target's constraints, one run gets it there.</summary>
public sealed class DependentRowTests
{
    private const string Seats =
        "create table seats (id integer primary key, place integer); insert into seats values (1, 1), (2, 2), (3, 3)";
    private const string Swap = "update seats set place = 3 - place where id < 3";

    public static TheoryData<string> Targets => ["postgres", "sqlite", "oracle"];

    [Theory, MemberData(nameof(Targets))]
    public async Task Staff_whose_boss_has_the_highest_id_load_in_one_run(string target)
    {
        using var mirror = new CopiedTables(
            target,
            "create table staff (id integer primary key, boss integer); insert into staff select n, nullif(5000, n) from generate_series(1, 5000) n",
            "create table staff (id integer primary key, boss integer references staff (id))",
            "staff"
        );

        await mirror.AssertLoads();
        Assert.Equal(0, (await mirror.Box.Run()).Counts.Failed);
    }

    [Fact]
    public async Task A_chain_against_the_order_of_its_keys_loads_and_is_deleted_in_one_run()
    {
        using var mirror = new CopiedTables(
            "postgres",
            "create table chain (id integer primary key, next integer); insert into chain select n, least(n + 1, 900) from generate_series(1, 900) n",
            "create table chain (id integer primary key, next integer not null references chain (id))",
            "chain"
        );
        mirror.Box.Settings["BatchSize"] = 100;
        await mirror.AssertLoads();

        mirror.Source.Execute("delete from chain where id < 900");

        await mirror.AssertLoads();
    }

    [Theory, MemberData(nameof(Targets))]
    public async Task Entities_swap_a_unique_value(string target)
    {
        using var mirror = new CopiedTables(
            target,
            Seats,
            "create table seats (id integer primary key, place integer not null unique)",
            "seats"
        );
        mirror.Box.Settings["BatchSize"] = 1;
        await mirror.AssertLoads();

        mirror.Source.Execute(Swap);

        await mirror.AssertLoads();
    }

    [Theory]
    [InlineData("postgres")]
    [InlineData("sqlite")]
    public async Task Rows_of_one_entity_swap_a_unique_value(string target)
    {
        using var shop = new Shop(target: target);
        shop.Target.Execute("create unique index one_each on t_lines (order_id, quantity)");
        await shop.Box.Run();

        shop.Change("update lines set quantity = 3 - quantity, updated_at = @now where order_id = 2");

        Assert.Equal((1, 0, 0), (await shop.Box.Run()).Counts);
        shop.AssertInSync();
    }

    [Theory]
    [InlineData("place integer unique")]
    [InlineData("place integer not null unique deferrable")]
    public async Task A_swap_that_needs_no_delete_keeps_what_only_the_target_knows(string column)
    {
        using var mirror = new CopiedTables(
            "postgres",
            Seats,
            $"create table seats (id integer primary key, {column}, note text)",
            "seats"
        );
        await mirror.AssertLoads("id, place");
        mirror.Target.Execute("update seats set note = 'kept'");

        mirror.Source.Execute(Swap);

        await mirror.AssertLoads("id, place");
        Assert.Equal(3, mirror.Target.Count("seats where note = 'kept'"));
    }

    [Theory]
    [InlineData("alter table seats add note text default 'own'", "note, a column that only the target has")]
    [InlineData(
        "create table tickets (seat integer references seats on delete cascade); insert into tickets values (1)",
        "cascade to tickets"
    )]
    [InlineData(
        "create table tickets (seat integer references seats on delete set null); insert into tickets values (1)",
        "cascade to tickets"
    )]
    [InlineData(
        "create function tell() returns trigger language plpgsql as 'begin return old; end'; create trigger tell after delete on seats for each row execute function tell()",
        "the trigger tell"
    )]
    public async Task A_swap_that_would_lose_something_fails_and_says_what_would_help(string sql, string loss)
    {
        using var mirror = new CopiedTables(
            "postgres",
            Seats,
            "create table seats (id integer primary key, place integer not null unique)",
            "seats"
        );
        await mirror.AssertLoads();
        mirror.Target.Execute(sql);

        mirror.Source.Execute($"{Swap}; update seats set place = 9 where id = 3");

        string reasons = await mirror.AssertFails(2);
        Assert.Contains(loss, reasons);
        Assert.Contains("DEFERRABLE", reasons);
        Assert.Equal("1 2 9", mirror.Target.Value("select place from seats order by id"));
    }

    [Fact]
    public async Task A_swap_never_resets_an_insert_only_column_or_deletes_where_the_target_keeps()
    {
        using var mirror = new CopiedTables(
            "postgres",
            $"{Seats}; alter table seats add sold integer default 0",
            "create table seats (id integer primary key, place integer not null unique, sold integer)",
            "seats"
        );
        mirror.Set("insert_only", """["sold"]""");
        await mirror.AssertLoads();
        mirror.Target.Execute("update seats set sold = 7");
        mirror.Source.Execute(Swap);

        Assert.Contains("sold, an insert_only column", await mirror.AssertFails(2));
        mirror.Box.Edit(CopiedTables.TargetJson, target => target["on_missing"] = "keep");
        Assert.Contains("on_missing", await mirror.AssertFails(2));
        Assert.Equal("1|7 2|7 3|7", mirror.Target.Value("select place, sold from seats order by id"));
    }

    [Theory]
    [InlineData("not null", "deferrable initially deferred")]
    [InlineData("not null", "deferrable")]
    [InlineData("", "")]
    public async Task Tables_that_refer_to_each_other_load_and_are_deleted(string required, string deferrable)
    {
        using var mirror = new CopiedTables(
            "postgres",
            """
            create table teams (id integer primary key, captain integer); create table players (id integer primary key, team integer);
            insert into teams select n, n * 2 from generate_series(1, 150) n; insert into players select n, (n + 1) / 2 from generate_series(1, 300) n
            """,
            $"""
            create table teams (id integer primary key, captain integer {required});
            create table players (id integer primary key, team integer not null references teams);
            alter table teams add foreign key (captain) references players {deferrable}
            """,
            "teams",
            "players"
        );
        await mirror.AssertLoads();

        mirror.Source.Execute("delete from teams where id <= 5; delete from players where team <= 5");

        await mirror.AssertLoads();
    }

    [Fact]
    public async Task Rows_whose_parent_never_comes_fail_alone_and_do_not_stop_the_domain()
    {
        using var mirror = new CopiedTables(
            "postgres",
            "create table staff (id integer primary key, boss integer); insert into staff select n, case when n > 5 then 9999 when n < 5 then 5 end from generate_series(1, 3000) n",
            "create table staff (id integer primary key, boss integer references staff (id))",
            "staff"
        );

        await mirror.Box.Run(3);

        Assert.Equal((5, 2995), (mirror.Target.Count("staff"), mirror.Source.Count("data_sync_error")));
        mirror.Source.Execute("insert into staff values (9999, 1)");
        await mirror.AssertLoads();
    }
}
