namespace SyncEngine.Tests.Constraints;

/// <summary>Rows that each depend on the next, across many batches and in no order of their keys.</summary>
public sealed class ChainTests
{
    [Theory]
    [InlineData("postgres", 11_000, "")]
    [InlineData("postgres", 600, "on delete cascade")]
    [InlineData("sqlite", 600, "")]
    public async Task A_ledger_with_UUID_keys_loads_and_is_deleted_in_one_run(string target, int rows, string action)
    {
        using var mirror = new CopiedTables(
            target,
            $"""
            create table ledger (id uuid primary key, previous uuid);
            insert into ledger select md5(n::text)::uuid, md5(nullif(n - 1, 0)::text)::uuid from generate_series(1, {rows}) n
            """,
            $"create table ledger (id uuid primary key, previous uuid references ledger (id) {action}); create index ledger_previous on ledger (previous)",
            "ledger"
        );
        mirror.Box.Settings["BatchSize"] = rows / 10;
        Assert.Equal((rows, 0, 0), (await mirror.Box.Run()).Counts);
        await mirror.AssertLoads();

        mirror.Source.Execute("delete from ledger where previous is not null");

        Assert.Equal((1, rows - 1, 0), (await mirror.Box.Run(0, "--allow-mass-delete")).Counts);
        Assert.Equal(1, mirror.Target.Count("ledger"));
    }

    [Theory]
    [InlineData("postgres", "(place)")]
    [InlineData("postgres", "(place) where place > 0")]
    [InlineData("postgres", "(abs(place))")]
    [InlineData("sqlite", "(place)")]
    public async Task Every_row_takes_the_unique_value_of_another(string target, string index)
    {
        using CopiedTables mirror = Queue(target, $"create unique index queue_place on queue {index}");
        await mirror.Box.Run();

        mirror.Source.Execute("update queue set place = place + 1");

        await mirror.AssertLoads();
    }

    [Fact]
    public async Task Behind_a_refused_row_the_chain_fails_and_before_it_the_chain_loads()
    {
        using CopiedTables mirror = Queue("postgres", "create unique index queue_place on queue (place)");
        await mirror.Box.Run();
        mirror.Target.Execute($"alter table queue add check (id <> md5('400') or place = 400)");

        mirror.Source.Execute("update queue set place = place + 1");

        Assert.Equal((200, 0, 400), (await mirror.Box.Run(3)).Counts);
    }

    [Fact]
    public async Task A_cycle_that_is_longer_than_one_write_is_written_whole()
    {
        using CopiedTables mirror = Queue("postgres", "create unique index queue_place on queue (place)");
        await mirror.Box.Run();

        mirror.Source.Execute("update queue set place = place % 600 + 1");

        await mirror.AssertLoads();
    }

    [Theory]
    [InlineData("+")]
    [InlineData("-")]
    public async Task A_chain_under_a_rule_that_the_catalog_does_not_show_loads_in_either_direction(string step)
    {
        using var mirror = new CopiedTables(
            "postgres",
            "create table queue (id integer primary key, place integer); insert into queue select n, n from generate_series(1, 80) n",
            "create table queue (id integer primary key, place integer, slot integer generated always as (place * 2) stored unique)",
            "queue"
        );
        await mirror.Box.Run();

        mirror.Source.Execute($"update queue set place = place {step} 1");

        await mirror.AssertLoads("id, place");
    }

    [Fact]
    public async Task The_last_shard_loads_a_chain_that_runs_through_all_shards()
    {
        // Each shard gets some rows that need no other. A target that is still empty after one shard looks emptied to the next.
        using var mirror = new CopiedTables(
            "postgres",
            "create table chain (id integer primary key, previous integer); insert into chain select n, case when n > 20 then n - 1 end from generate_series(1, 200) n",
            "create table chain (id integer primary key, previous integer references chain)",
            "chain"
        );

        Outcome[] shards = await Task.WhenAll(
            mirror.Box.Cli("backfill", "--shard", "0/2"),
            mirror.Box.Cli("backfill", "--shard", "1/2")
        );

        Assert.True(
            mirror.Target.Count("chain") == 200,
            string.Concat(shards.Select(shard => $"Exit code {shard.ExitCode}: {shard.All}\n"))
        );
        Assert.Empty(await mirror.Box.Errors());
    }

    [Fact]
    public async Task A_tree_with_more_dependencies_than_fit_in_memory_loads()
    {
        using var mirror = new CopiedTables(
            "postgres",
            "create table tree (id text primary key, parent text); insert into tree select md5(n::text), md5(nullif(n / 4, 0)::text) from generate_series(1, 300) n",
            "create table tree (id text primary key, parent text references tree)",
            "tree"
        );
        mirror.Box.Settings["BatchSize"] = 20;
        mirror.Box.Limit("DependenciesInMemory", 100);
        mirror.Box.Limit("EntitiesPerWrite", 30);
        mirror.Box.Limit("KeysInMemory", 50);

        await mirror.AssertLoads();
    }

    [Fact]
    public async Task Lines_that_are_dealt_anew_among_more_orders_than_fit_in_one_write_are_never_deleted()
    {
        using var shop = new Shop(orders: 200);
        shop.Target.Execute("alter table t_lines add own text");
        await shop.Box.Run();
        shop.Target.Execute("update t_lines set own = 'kept'");
        shop.Box.Settings["BatchSize"] = 10;
        shop.Box.Limit("BytesPerRead", 4000);
        shop.Box.Limit("ExtraReadsPerWrite", 1);

        shop.Change(
            "update lines set order_id = line_id * 37 % 200 + 1, updated_at = @now; update orders set updated_at = @now"
        );
        await shop.Box.Run();

        shop.AssertInSync();
        Assert.Equal(0, shop.Target.Count("t_lines where own is null"));
    }

    private static CopiedTables Queue(string target, string index)
    {
        var mirror = new CopiedTables(
            target,
            "create table queue (id text primary key, place integer); insert into queue select md5(n::text), n from generate_series(1, 600) n",
            $"create table queue (id text primary key, place integer not null); {index}",
            "queue"
        );
        mirror.Box.Settings["BatchSize"] = 100;
        mirror.Box.Limit("EntitiesPerWrite", 150);
        return mirror;
    }
}
