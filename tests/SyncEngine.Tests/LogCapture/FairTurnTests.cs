namespace SyncEngine.Tests.LogCapture;

/// <summary>A change does not wait for a long load, or for a long error table.</summary>
public sealed class FairTurnTests
{
    private const string Slow = """
        create function slow() returns trigger language plpgsql as $$ begin perform pg_sleep(0.02); return new; end $$;
        create trigger slow before update on t_orders for each row execute function slow()
        """;

    [Fact]
    public async Task A_stream_loads_a_commit_in_the_middle_of_a_long_load_and_its_delete_at_the_end()
    {
        using Shop shop = new Shop(orders: 400).UseLog();
        (shop.Box.Settings["BatchSize"], shop.Box.Settings["Parallelism"]) = (5, 1);
        await shop.Box.Run();
        shop.Target.Execute(Slow);
        await Served.Start(shop.Box);
        shop.Change("update orders set status = 'many'");
        await TestRun.Eventually(() => shop.Target.Count("t_orders where status = 'many'") > 0, "the long load begins");

        shop.Change(
            "insert into orders values (999, 'late', null, now()); delete from lines where order_id = 1; delete from orders where order_id = 1"
        );

        await TestRun.Eventually(() => shop.Target.Count("t_orders where order_id = 999") == 1, "the commit arrives");
        Assert.NotEqual(0, shop.Target.Count("t_orders where status = 'new'"));
        shop.Target.Execute("drop trigger slow on t_orders");
        await TestRun.Eventually(
            () => shop.Target.Count("t_orders where status = 'new' or order_id = 1") == 0,
            "the rest arrives"
        );
        shop.AssertInSync();
    }

    [Fact]
    public async Task Changes_are_loaded_before_a_long_error_table_is_retried()
    {
        using Shop shop = new Shop(orders: 60).UseLog();
        (shop.Box.Settings["BatchSize"], shop.Box.Settings["Parallelism"]) = (25, 1);
        await shop.Box.Run();
        shop.Target.Execute("alter table t_orders add constraint refuse check (status <> 'bad'), add at timestamptz");
        shop.Change(
            "update orders set status = 'bad' where order_id <= 40 and order_id <> 20; update orders set status = 'fine' where order_id = 20"
        );
        Assert.Equal((1, 0, 39), (await shop.Box.Run(3)).Counts);
        Assert.Equal((0, 0, 39), (await shop.Box.Run(3)).Counts);
        shop.Target.Execute(
            """
            alter table t_orders drop constraint refuse;
            create function stamp() returns trigger language plpgsql as $$ begin new.at = clock_timestamp(); return new; end $$;
            create trigger stamp before update on t_orders for each row execute function stamp()
            """
        );

        shop.Change("update orders set status = 'changed' where order_id = 60");

        Assert.Equal((40, 0, 0), (await shop.Box.Run()).Counts);
        Assert.Equal("60", shop.Target.Value("select order_id from t_orders order by at limit 1"));
    }

    [Fact]
    public async Task A_change_is_loaded_with_the_many_failed_entities_that_it_depends_on()
    {
        using Shop shop = new Shop(orders: 30).UseLog();
        shop.Box.Settings["BatchSize"] = 5;
        shop.Change("update orders set status = 's' || order_id");
        await shop.Box.Run();
        shop.Target.Execute("alter table t_orders add unique (status), add check (status <> 'bad')");
        shop.Change("update orders set status = case order_id when 30 then 'bad' else 's' || (order_id + 1) end");
        Assert.Equal((0, 0, 30), (await shop.Box.Run(3)).Counts);

        shop.Change("update orders set status = 's1' where order_id = 30");

        Assert.Equal((30, 0, 0), (await shop.Box.Run()).Counts);
        shop.AssertInSync();
    }
}
