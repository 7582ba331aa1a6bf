namespace SyncEngine.Tests.Bindings;

/// <summary>A target that was emptied or set back has the name that it had, and no longer what was written to it.</summary>
public sealed class RewoundTargetTests
{
    [Theory]
    [InlineData("truncate t_orders, t_lines", "delete")]
    [InlineData("truncate t_orders, t_lines", "keep")]
    [InlineData("delete from t_lines; delete from t_orders", "delete")]
    [InlineData("truncate t_lines", "delete")]
    public async Task Tables_that_were_emptied_are_loaded_again(string mishap, string onMissing)
    {
        using var shop = new Shop();
        shop.Box.Edit(Shop.TargetJson, json => json["on_missing"] = onMissing);
        await shop.Box.Run();
        shop.Target.Execute(mishap);

        Assert.Equal((5, 0, 0), (await shop.Box.Run()).Counts);
        shop.AssertInSync();
    }

    [Fact]
    public async Task An_index_that_was_emptied_is_loaded_again()
    {
        using var shop = new Shop("postgres", "opensearch");
        await shop.Box.Run();
        shop.Index.Send("POST", $"{shop.Index.Name}/_delete_by_query", """{ "query": { "match_all": {} } }""");
        Assert.Equal(0, shop.TargetCount);

        Assert.Equal((5, 0, 0), (await shop.Box.Run()).Counts);
        shop.AssertInSync();
    }

    [Fact]
    public async Task An_index_that_is_restored_from_a_snapshot_catches_up()
    {
        using var node = new OpenSearchNode("path.repo=shelf");
        node.Start();
        using var shop = new Shop("postgres", "opensearch", orders: 20, openSearch: node.Url);
        await shop.Box.Run();
        SortedDictionary<int, string> inSnapshot = shop.InTarget();
        shop.Index.Send("PUT", "_snapshot/shelf", """{ "type": "fs", "settings": { "location": "snapshots" } }""");
        shop.Index.Send("PUT", "_snapshot/shelf/night?wait_for_completion=true");

        await SyncSomeChanges(shop);
        shop.Index.Send("POST", $"{shop.Index.Concrete}/_close");
        shop.Index.Send("POST", "_snapshot/shelf/night/_restore?wait_for_completion=true");
        Assert.Equal(inSnapshot.Values, shop.InTarget().Values);

        await shop.Box.Run();
        shop.AssertInSync();

        // Restored after a delete, it has another id. What it brings back is still the engine's to delete.
        shop.Index.Send("DELETE", shop.Index.Concrete);
        shop.Index.Send("POST", "_snapshot/shelf/night/_restore?wait_for_completion=true");
        Assert.Equal(inSnapshot.Values, shop.InTarget().Values);

        (await shop.Box.Run()).Warns("lost or replaced");
        shop.AssertInSync();
    }

    [Fact]
    public async Task Tables_that_are_restored_from_a_dump_in_place_catch_up()
    {
        using var shop = new Shop(orders: 20);
        await shop.Box.Run();
        shop.Target.Execute("create table old_orders as table t_orders; create table old_lines as table t_lines");

        await SyncSomeChanges(shop);
        shop.Target.Execute(
            "truncate t_orders, t_lines; insert into t_orders table old_orders; insert into t_lines table old_lines"
        );

        await shop.Box.Run();
        shop.AssertInSync();
    }

    [Fact]
    public async Task A_target_that_fails_over_to_a_standby_that_lags_catches_up()
    {
        const string Orders = "select string_agg(order_id || status, ' ' order by order_id) from ";
        using var primary = new PostgresNode("fsync=off");
        primary.Start();
        using var shop = new Shop(postgres: primary.ConnectionString);
        await shop.Box.Run();
        using var standby = new Standby(primary);

        await SyncSomeChanges(shop);
        standby.TakeOver(shop.Box, "target");

        Outcome outcome = await shop.Box.Run();
        Assert.Equal(shop.Source.Value(Orders + "orders"), standby.Value(shop.Target, Orders + "t_orders"));
        outcome.Warns("lost or replaced", "Sync:Name");
    }

    [Fact]
    public async Task A_target_that_keeps_its_own_is_not_overwritten_for_having_been_edited()
    {
        using var shop = new Shop();
        shop.Box.Edit(Shop.TargetJson, json => json["on_missing"] = "keep");
        await shop.Box.Run();
        shop.Target.Execute("update t_orders set status = 'ours'");

        await shop.Box.Run();
        Assert.Equal("ours", shop.Target.Value("select distinct status from t_orders"));
    }

    [Theory]
    [InlineData("postgres")]
    [InlineData("opensearch")]
    public async Task The_same_server_at_another_address_is_the_same_target(string target)
    {
        using var shop = new Shop("postgres", target);
        await shop.Box.Run();
        _ = new TcpProxy(shop.Box, "target");

        Assert.Equal((0, 0, 0), (await shop.Box.Run()).WarnsOfNothing().Counts);
    }

    private static async Task SyncSomeChanges(Shop shop)
    {
        shop.Change(
            "update orders set status = 'paid', updated_at = @now where order_id = 3; insert into orders values (99, 'new', null, @now)"
        );
        shop.Delete(2);
        Assert.Equal((2, 1, 0), (await shop.Box.Run()).Counts);
    }
}
