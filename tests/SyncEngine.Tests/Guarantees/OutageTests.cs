using System.Data.Common;
using System.Text;

namespace SyncEngine.Tests.Guarantees;

public sealed class OutageTests
{
    [Fact]
    public async Task A_restart_of_PostgreSQL_in_mid_run_is_ridden_out()
    {
        using var server = new PostgresNode("fsync=off");
        server.Start();
        using var shop = new Shop(orders: 300, postgres: server.ConnectionString);
        await RestartInMidRun(shop, server, "from stdin");
    }

    [Fact]
    public async Task A_restart_of_OpenSearch_in_mid_run_is_ridden_out()
    {
        using var server = new OpenSearchNode();
        server.Start();
        using var shop = new Shop("postgres", "opensearch", orders: 300, openSearch: server.Url);
        await RestartInMidRun(shop, server, "_bulk");
    }

    [Theory]
    [InlineData("postgres", "target", "COMMIT\0", Wire.DropReply)]
    [InlineData("postgres", "target", "PGCOPY", Wire.DropRequest)]
    [InlineData("postgres", "source", "between", Wire.DropRequest)]
    [InlineData("postgres", "source", "pg_locks", Wire.DropRequest)]
    [InlineData("postgres", "source", "insert into data_sync_control", Wire.DropReply)]
    [InlineData("opensearch", "target", "\"version\"", Wire.DropReply)]
    [InlineData("opensearch", "target", "_bulk", Wire.Answer503)]
    [InlineData("opensearch", "target", "-000001", Wire.DropReply)]
    public async Task A_dropped_connection_or_a_lost_reply_is_ridden_out(
        string target,
        string connection,
        string at,
        Wire fault
    )
    {
        using var shop = new Shop("postgres", target);
        new TcpProxy(shop.Box, connection).At(at, 1, () => Task.FromResult(fault));
        Assert.Contains("Trying again", (await shop.Box.Run()).Error);
        Assert.Equal(
            (0, "Completed"),
            (shop.Source.Count("data_sync_error"), shop.Source.Value("select status from data_sync_control"))
        );
        shop.AssertInSync();
    }

    [Fact]
    public async Task A_connection_that_drops_during_a_rollback_is_ridden_out()
    {
        using var shop = new Shop();
        shop.Change($"insert into lines values (900, 2, {Shop.Poison}, @now)");

        // The first ends the read of the catalog.
        new TcpProxy(shop.Box, "target").At("ROLLBACK\0", 2, () => Task.FromResult(Wire.DropRequest));
        Assert.Contains("the connection was lost", (await shop.Box.Run(3)).Error);
        Assert.Equal((1, 4), (shop.Source.Count("data_sync_error"), shop.Target.Count("t_orders")));
    }

    [Fact]
    public async Task A_deadlock_is_ridden_out()
    {
        using var shop = new Shop();
        await shop.Box.Run();
        shop.Change("update orders set status = 'paid', updated_at = @now; update lines set quantity = 4");
        using DbConnection rival = shop.Target.Open();
        Database.Execute(rival, "set deadlock_timeout = '1min'; begin; update t_lines set quantity = 9");
        Gate gate = new TcpProxy(shop.Box, "target").HoldAt("insert into \"public\".\"t_lines\"");
        Task<Outcome> run = shop.Box.Run();
        await gate.Reached;
        Task closing = Task.Run(() => Database.Execute(rival, "update t_orders set status = 'rival'; rollback"));
        await TestRun.Eventually(
            () =>
                shop.Target.Count("pg_stat_activity where wait_event_type = 'Lock' and datname = current_database()")
                > 0,
            "the rival waits"
        );
        gate.Open();

        Assert.Equal((5, 0, 0), (await run).Counts);
        await closing;
        shop.AssertInSync();
    }

    [Theory]
    [InlineData("postgres", "PGCOPY", false)]
    [InlineData("postgres", "PGCOPY", true)]
    [InlineData("opensearch", "_bulk", false)]
    [InlineData("opensearch", "_bulk", true)]
    public async Task A_lasting_outage_or_a_silent_server_fails_the_run_and_no_entity(
        string target,
        string write,
        bool silent
    )
    {
        using var shop = new Shop("postgres", target);
        (shop.Box.Settings["RetryFor"], shop.Box.Settings["Timeout"]) = ("1s", silent ? "2s" : "1m");
        var proxy = new TcpProxy(shop.Box, "target") { OnSend = Refuse };
        Assert.Contains("Gave up", (await shop.Box.Run(1)).Error);
        Assert.Equal(
            (0, "Failed"),
            (shop.Source.Count("data_sync_error"), shop.Source.Value("select status from data_sync_control"))
        );

        proxy.Dispose();
        shop.Box.Settings["Timeout"] = "1m";
        shop.Box.Settings["Connections"]["target"] = shop.Index is null
            ? new JsonObject { ["Type"] = "postgres", ["ConnectionString"] = shop.Target.ConnectionString }
            : new() { ["Type"] = "opensearch", ["Url"] = shop.Index.Url };
        await shop.Box.Run();
        shop.AssertInSync();

        async Task<Wire> Refuse(string piece)
        {
            if (piece.Contains(write) && silent)
                await Task.Delay(TimeSpan.FromMinutes(3));
            return piece.Contains(write) ? Wire.DropRequest : Wire.Pass;
        }
    }

    [Fact]
    public async Task Only_what_a_429_refused_is_sent_again()
    {
        using var shop = new Shop("postgres", "opensearch");
        var proxy = new HttpProxy(shop.Box, "target");
        List<int> documentsSent = [];
        proxy.OnBulk(
            async (request, lines) =>
            {
                documentsSent.Add(lines.Length / 2);
                if (documentsSent.Count > 1)
                    return null;

                var reply = JsonNode.Parse(
                    (await proxy.Forward(request, Encoding.UTF8.GetBytes(string.Join('\n', lines[4..]) + "\n"))).Body
                );
                for (int i = 0; i < 2; i++)
                    reply["items"]
                        .AsArray()
                        .Insert(
                            0,
                            JsonNode.Parse(
                                """{ "index": { "status": 429, "error": { "type": "rejected_execution_exception", "reason": "queue full" } } }"""
                            )
                        );
                return (200, reply.ToJsonString());
            }
        );

        Assert.Equal((5, 0, 0), (await shop.Box.Run()).Counts);
        Assert.Equal([5, 2], documentsSent);
        shop.AssertInSync();
    }

    [Fact]
    public async Task Requests_are_split_for_a_413_and_only_the_document_that_is_too_large_fails()
    {
        using var server = new OpenSearchNode("http.max_content_length=1mb");
        server.Start();
        using var shop = new Shop("postgres", "opensearch", orders: 301, openSearch: server.Url);
        shop.Source.Execute(
            "alter table orders alter note type text; update orders set note = repeat('word ', case order_id when 150 then 400000 else 2000 end)"
        );

        Assert.Equal((300, 0, 1), (await shop.Box.Run(3)).Counts);
        Assert.Contains(
            "413",
            (string)(await shop.Box.Errors()).Single(error => (string)error["key"] == """{"order_id": 150}""")["reason"]
        );
    }

    [Fact]
    public async Task A_write_block_fails_the_run_and_no_entity()
    {
        using var shop = new Shop("postgres", "opensearch");
        await shop.Box.Run();
        shop.Index.Send("PUT", $"{shop.Index.Name}/_settings", """{ "index.blocks.write": true }""");
        shop.Change("update orders set status = 'paid', updated_at = @now");
        Assert.Contains("cluster_block_exception", (await shop.Box.Run(1)).Error);
        Assert.Equal(0, shop.Source.Count("data_sync_error"));
    }

    [Theory]
    [InlineData("postgres")]
    [InlineData("opensearch")]
    public async Task When_nearly_everything_fails_the_run_stops_with_one_message(string target)
    {
        using var shop = new Shop("postgres", target, orders: 150);
        shop.Change($"update lines set quantity = {Shop.Poison} where order_id > 2");
        Outcome stopped = await shop.Box.Run(1);
        Assert.Matches("148 of 150 entities failed.*quantity", stopped.Error);
        Assert.DoesNotContain($"{Shop.Poison}", stopped.All);
        Assert.Equal(0, shop.Source.Count("data_sync_error"));

        shop.Box.Settings["FailureThreshold"] = new JsonObject { ["Percent"] = 0 };
        Assert.Equal((2, 0, 148), (await shop.Box.Run(3)).Counts);

        // Known failures must not keep new changes out.
        shop.Box.Settings.Remove("FailureThreshold");
        shop.Change("update orders set status = 'paid', updated_at = @now where order_id = 1");
        Assert.Equal((1, 0, 148), (await shop.Box.Run(3)).Counts);
    }

    private static async Task RestartInMidRun(Shop shop, Node server, string write)
    {
        (shop.Box.Settings["BatchSize"], shop.Box.Settings["RetryFor"]) = (20, "2m");
        Gate gate = new TcpProxy(shop.Box, "target").HoldAt(write, 6);
        Task<Outcome> run = shop.Box.Run();
        await gate.Reached;
        server.Stop();
        gate.Open();
        server.Start();

        Assert.Contains("Trying again", (await run).Error);
        Assert.Equal(
            (0, "Completed"),
            (shop.Source.Count("data_sync_error"), shop.Source.Value("select status from data_sync_control"))
        );
        shop.AssertInSync();
    }
}
