namespace SyncEngine.Tests.ServerImpact;

/// <summary>Set-ups in which log capture works today, and could harm the application later, get a warning.</summary>
public sealed class RiskyPublicationTests
{
    [Fact]
    public async Task A_synchronous_standby_that_is_named_by_a_star_gets_a_warning()
    {
        using var servers = new PrimaryWithStandby();
        using Shop shop = new Shop("postgres", "sqlite", postgres: servers.ConnectionString).UseLog();
        shop.Source.Execute("alter system set synchronous_standby_names = '*'");
        shop.Source.Execute("select pg_reload_conf()");
        await TestRun.Eventually(
            () => shop.Source.Count("pg_stat_replication where sync_state = 'sync'") == 1,
            "the standby is synchronous"
        );

        (await shop.Box.Check()).Says("warning", "synchronous_standby_names");
        await shop.Box.Run();
        shop.Delete(2);
        Assert.Equal((0, 1, 0), (await shop.Box.Run()).Warns("synchronous_standby_names", "commits").Counts);
    }

    [Fact]
    public async Task A_partitioned_table_with_a_deferrable_key_gets_a_warning_about_new_partitions()
    {
        using Shop shop = new Shop("postgres", "sqlite").UseLog();
        shop.Source.Execute(
            """
            alter table lines rename to old_lines;
            create table lines (like old_lines, primary key (line_id) deferrable) partition by range (line_id);
            create table lines_low partition of lines for values from (0) to (100); alter table lines_low replica identity full;
            insert into lines select * from old_lines
            """
        );
        await shop.Box.Run();
        shop.Change("delete from lines where line_id = 11");
        Assert.Equal((1, 0, 0), (await shop.Box.Run()).Warns("new partition", "REPLICA IDENTITY FULL").Counts);
        shop.AssertInSync();

        shop.Change("create table lines_high partition of lines for values from (100) to (200)");
        (await shop.Box.Run()).Warns("lines_high", "cannot update");
    }
}
