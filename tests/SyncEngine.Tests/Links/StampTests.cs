namespace SyncEngine.Tests.Links;

/// <summary>Stamps whose unit or time zone may differ from what the domain's files declare.</summary>
public sealed class StampTests
{
    [Theory]
    [InlineData("""{ "changed_column": "ms", "changed_unit": "milliseconds" }""", 1000)]
    [InlineData("""{ "changed_column": "ms", "changed_unit": "seconds" }""", 1)]
    [InlineData("""{ "incremental_dt": "where ms >= extract(epoch from %(incremental_dt)s) * 1000" }""", 1000)]
    [InlineData("""{ "incremental_dt": "where ms >= %(incremental_dt)s", "changed_unit": "milliseconds" }""", 1000)]
    public async Task A_stamp_may_be_a_number_since_1970(string settings, int perSecond)
    {
        using Shop shop = WithNumber(settings, perSecond);
        await shop.Box.Run();
        shop.Change(
            $"update orders set status = 'paid', ms = floor(extract(epoch from now()) * {perSecond}) where order_id = 2"
        );
        Assert.Equal((1, 0, 0), (await shop.Box.Run()).WarnsOfNothing().Counts);
    }

    [Fact]
    public async Task A_missing_or_wrong_unit_is_named()
    {
        using Shop shop = WithNumber("""{ "changed_column": "ms" }""", perSecond: 1);
        (await shop.Box.Check(2)).Says("changed_unit");
        shop.Box.Edit(Shop.SourceJson, json => json["tables"][0]["changed_unit"] = "milliseconds");
        (await shop.Box.Run()).Warns("seems to count seconds");
    }

    [Fact]
    public async Task A_stamp_with_no_zone_on_a_server_ahead_of_UTC_gets_a_warning()
    {
        using var shop = new Shop();
        shop.Source.Execute(
            $"alter table orders alter updated_at type timestamp; alter database {shop.Source.Value("select current_database()")} set timezone = 'Asia/Tokyo'"
        );
        (await shop.Box.Check()).Says("orders.updated_at", "time_zone");
        (await shop.Box.Run()).Warns("time_zone");

        shop.Box.Edit(Shop.SourceJson, json => json["time_zone"] = "UTC");
        await shop.Box.Run();
        shop.Change("update orders set status = 'paid', updated_at = now() at time zone 'UTC' where order_id = 2");
        Assert.Equal((1, 0, 0), (await shop.Box.Run()).WarnsOfNothing().Counts);
    }

    [Fact]
    public async Task A_log_domain_with_a_polled_entry_needs_to_see_open_transactions()
    {
        using Shop shop = new Shop().UseLog();
        string role = $"r{Guid.NewGuid():N}";
        shop.Source.Execute(
            $"""
            create role {role} login replication; grant create on database {shop.Source.Value(
                "select current_database()"
            )} to {role};
            grant create on schema public to {role}; alter table orders owner to {role}; alter table lines owner to {role}
            """
        );
        shop.Box.Connection("source")["Username"] = role;
        (await shop.Box.Run()).WarnsOfNothing();

        shop.Box.Write("domains/orders/queries/lines.sql", "select * from lines");
        shop.Box.Edit(Shop.SourceJson, json =>
            json["tables"][1] = JsonNode.Parse("""{ "file_name": "lines.sql", "changed_column": "updated_at" }""")
        );
        (await shop.Box.Check()).Says("pg_read_all_stats");
        (await shop.Box.Run()).Warns("pg_read_all_stats");
    }

    [Fact]
    public async Task A_session_that_hides_its_transaction_gets_a_warning()
    {
        using var shop = new Shop();
        using System.Data.Common.DbConnection hidden = shop.Source.Open();
        Database.Execute(hidden, "set track_activities = off");
        Database.Execute(hidden, "begin; update orders set updated_at = now()");
        (await shop.Box.Run()).Warns("track_activities");
    }

    [Fact]
    public async Task The_watermark_waits_for_a_replica_whose_replay_is_paused()
    {
        using PostgresNode primary = new("fsync=off"),
            replica = new("fsync=off");
        primary.Start();
        using var shop = new Shop("postgres", "sqlite", postgres: primary.ConnectionString);
        replica.CopyFrom(primary);
        replica.Start();
        using Database copy = Database.At($"{shop.Source.ConnectionString};Port={replica.Port}");
        shop.Box.Connect("source", copy);
        shop.Box.Settings["Control"] = "target";
        await shop.Box.Run();

        copy.Execute("select pg_wal_replay_pause()");
        await TestRun.Eventually(
            () => copy.Value("select pg_get_wal_replay_pause_state()") == "paused",
            "the replay pauses"
        );
        shop.Change("update orders set status = 'paid', updated_at = @now where order_id = 2");
        await shop.Box.Run();
        copy.Execute("select pg_wal_replay_resume()");
        await TestRun.Eventually(() => copy.Count("orders where status = 'paid'") == 1, "the replica catches up");

        await shop.Box.Run();
        shop.AssertInSync();
    }

    private static Shop WithNumber(string settings, int perSecond)
    {
        var shop = new Shop();
        shop.Source.Execute($"alter table orders add ms bigint not null default 1577836800::bigint * {perSecond}");
        shop.Box.Edit(Shop.SourceJson, json => (json["tables"][0] = JsonNode.Parse(settings))["table"] = "orders");
        return shop;
    }
}
