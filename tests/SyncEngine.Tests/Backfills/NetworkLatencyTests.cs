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

    [Fact]
    public async Task An_idle_run_waits_for_at_most_25_round_trips()
    {
        using var shop = new Shop();
        shop.Box.Edit(Shop.SourceJson, json => json["tables"].AsArray().RemoveAt(2));
        await shop.Box.Run();
        await shop.Box.Run();

        // A request counts as one more than the highest request that had been answered when it was sent. So requests
        // that overlap count once.
        (Lock gate, Dictionary<int, int> open, int answered) = (new(), [], 0);
        foreach (string server in new[] { "source", "target" })
            _ = new TcpProxy(shop.Box, server)
            {
                ReplyDelay = TimeSpan.FromMilliseconds(100),
                OnRequest = connection =>
                {
                    lock (gate)
                        open.TryAdd(connection, answered + 1);
                },
                OnReply = connection =>
                {
                    lock (gate)
                        answered = Math.Max(answered, open.Remove(connection, out int count) ? count : 0);
                },
            };

        // A busy machine can delay a request until the one beside it is answered, so the best of three runs counts.
        List<int> counts = [];
        while (counts.Count < 3 && !counts.Exists(count => count <= 25))
        {
            (answered, open) = (0, []);
            await shop.Box.Run();

            // The proxy sees neither TCP's greeting nor the request for TLS.
            counts.Add(answered + 2);
        }

        Assert.InRange(counts.Min(), 10, 25);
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
