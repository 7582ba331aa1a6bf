namespace SyncEngine.Tests.Backfills;

/// <summary>Distant databases get more batches at once, within what they can spare.</summary>
public sealed class NetworkLatencyTests
{
    private const string Connections =
        "pg_stat_activity where datname = current_database() and application_name = 'syncengine'";

    [Theory]
    [InlineData("", null, 8, 17)]
    [InlineData("Maximum Pool Size=7", null, 1, 5)]
    [InlineData("", 2, 1, 3)]
    public async Task Batches_in_flight_follow_the_distance_unless_they_are_limited(
        string limit,
        int? parallelism,
        int least,
        int most
    )
    {
        using var shop = new Shop(orders: 400);
        (shop.Box.Settings["BatchSize"], shop.Box.Settings["Parallelism"]) = (10, parallelism);
        shop.Box.Connection("target")["ConnectionString"] = $"{shop.Target.ConnectionString};{limit}";
        Assert.InRange(await CountConnections(shop), least, most);
    }

    [Fact]
    public async Task A_role_with_few_connections_is_not_refused_one()
    {
        using var shop = new Shop(orders: 400);
        shop.Box.Settings["BatchSize"] = 10;
        string role = $"r{Guid.NewGuid():N}";
        shop.Target.Execute($"create role {role} login connection limit 4; grant all on t_orders, t_lines to {role}");
        shop.Box.Connection("target")["ConnectionString"] = $"{shop.Target.ConnectionString};Username={role}";
        shop.Box.Settings["RetryFor"] = "0s";
        Assert.InRange(await CountConnections(shop), 1, 4);
    }

    /// <returns>The most that a first load has open to a distant target.</returns>
    private static async Task<int> CountConnections(Shop shop)
    {
        new TcpProxy(shop.Box, "target").ReplyDelay = TimeSpan.FromMilliseconds(40);
        Task<Outcome> run = shop.Box.Run();
        int most = 0;
        for (; !run.IsCompleted; await Task.Delay(100))
            most = Math.Max(most, shop.Target.Count(Connections));
        await run;
        shop.AssertInSync();
        return most;
    }
}
