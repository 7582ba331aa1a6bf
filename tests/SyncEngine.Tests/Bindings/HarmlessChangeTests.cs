namespace SyncEngine.Tests.Bindings;

/// <summary>What changes no entity makes nothing due, and an idle run reads no more of a large table than of a small one.</summary>
public sealed class HarmlessChangeTests
{
    [Theory]
    [InlineData("source", "analyze; grant select on orders to public; create index on orders (status)")]
    [InlineData("source", "alter table orders add unmapped text, alter status type varchar(80)")]
    [InlineData("source", "truncate removed")]
    [InlineData("target", "alter table t_orders add own integer default 7; comment on table t_lines is 'x'")]
    public async Task A_migration_that_touches_nothing_synced_is_no_cause_for_a_refresh(string side, string sql)
    {
        using var shop = new Shop();
        shop.Box.Edit(Shop.SourceJson, json => json["refresh"] = "manual");
        await shop.Box.Run();
        (side == "source" ? shop.Source : shop.Target).Execute(sql);

        Assert.Equal("", (await shop.Box.Run()).Error);
    }

    [Fact]
    public async Task A_new_partition_is_no_cause_and_one_that_brings_or_takes_rows_is()
    {
        using var shop = new Shop();
        shop.Source.Execute(
            """
            alter table lines rename to low;
            create table lines (like low) partition by range (line_id);
            alter table lines attach partition low for values from (0) to (100)
            """
        );
        await shop.Box.Run();
        shop.Change("create table high partition of lines for values from (100) to (200)");
        Assert.Equal("", (await shop.Box.Run()).Error);

        shop.Change(
            """
            create table old (like low); insert into old values (200, 1, 1, '2020-01-01');
            alter table lines attach partition old for values from (200) to (300)
            """
        );
        Assert.Equal((1, 0, 0), (await shop.Box.Run()).Counts);
        shop.Change("alter table lines detach partition low");
        Assert.Equal((5, 0, 0), (await shop.Box.Run()).Counts);
        shop.AssertInSync();
    }

    [Fact]
    public async Task A_binding_that_is_too_long_for_one_row_is_stored_in_parts()
    {
        using var shop = new Shop();
        string columns = string.Join(", ", Enumerable.Range(0, 200).Select(number => $"add column_ü_{number} integer"));
        shop.Source.Execute($"alter table orders {columns}");
        await shop.Box.Run();

        Assert.InRange(shop.Source.Count("data_sync_state where state_name like 'binding+%'"), 2, 9);
        Assert.Equal(0, shop.Source.Count("data_sync_state where octet_length(state_value) > 4000"));
        Assert.Equal("", (await shop.Box.Run()).Error);
    }

    [Theory]
    [InlineData("postgres")]
    [InlineData("opensearch")]
    public async Task An_idle_run_sends_as_much_whatever_the_size_of_the_table(string target) =>
        Assert.Equal(await PiecesOfAnIdleRun(target, orders: 50), await PiecesOfAnIdleRun(target, orders: 3000));

    /// <summary>Counts the statements and requests that name a user's table or documents.</summary>
    private static async Task<int> PiecesOfAnIdleRun(string target, int orders)
    {
        using var shop = new Shop("postgres", target, orders);
        TcpProxy[] proxies = [new(shop.Box, "source"), new(shop.Box, "target")];
        await shop.Box.Run();
        int scans = 0;
        int reads = 0;
        foreach (TcpProxy proxy in proxies)
            proxy.OnSend = piece =>
            {
                Interlocked.Add(ref reads, piece.Contains("\"orders\"") || piece.Contains("_search") ? 1 : 0);
                Interlocked.Add(ref scans, piece.Contains("select distinct k0") || piece.Contains("_refresh") ? 1 : 0);
                return Task.FromResult(Wire.Pass);
            };

        await shop.Box.Run();
        Assert.Equal(0, scans);
        Assert.True(reads > 0);
        return reads;
    }
}
