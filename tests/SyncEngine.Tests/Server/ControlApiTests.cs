namespace SyncEngine.Tests.Server;

public sealed class ControlApiTests
{
    private const string Orders = "/sync/v1/domains/orders";

    [Fact]
    public async Task Every_route_does_its_work()
    {
        using var shop = new Shop("postgres", "opensearch", orders: 9);
        shop.Change($"update lines set quantity = {Shop.Poison} where line_id in (81, 91)");
        Served api = await Served.Start(shop.Box);
        async Task Completes(string route, string? body = null)
        {
            string Finished() =>
                string.Join(
                    ',',
                    api.Get($"{Orders}/runs")
                        .Json["runs"]
                        .AsArray()
                        .Where(run => (string)run["status"] == "Completed")
                        .Select(run => run["id"])
                );
            string before = Finished();
            api.Post(Orders + route, body).Expect(202);
            await TestRun.Eventually(() => Finished() != before, $"{route} completes");
        }

        Assert.Equal("new", (string)api.Get("/sync/v1/domains").Expect(200).Json["domains"][0]["state"]);
        await Completes("/run");
        JsonNode errors = api.Get($"{Orders}/errors?limit=1&offset=1").Expect(200).Json;
        Assert.Equal(
            (2, """{"order_id": 9}"""),
            ((int)errors["total"], (string)errors["errors"].AsArray().Single()["key"])
        );
        string metrics = api.Get("/metrics", key: null).Expect(200).Text;
        Assert.All(
            [
                "open_errors{.*} 2",
                "entities_written_total{.*} 7",
                "entities_failed_total{.*} 2",
                @"lag_seconds{.*} \d",
                @"last_success_timestamp_seconds{.*} 1\d{9}",
            ],
            metric => Assert.Matches($"\nsyncengine_{metric}", metrics)
        );

        shop.Change("update lines set quantity = 1; update orders set status = 'unstamped'");
        await Completes("/errors/retry");
        await Completes("/backfill", """{ "fromKey": 2, "toKey": "3" }""");
        Assert.Equal(
            [2, 3, 8, 9],
            shop.InTarget().Where(order => order.Value.Contains("unstamped")).Select(order => order.Key)
        );

        api.Post($"{Orders}/verify").Expect(202);
        await TestRun.Eventually(
            () => (int?)api.Get(Orders).Json["lastVerify"]?["different"] == 5,
            "the verification is reported"
        );
        await Completes("/backfill", """{ "rebuild": true }""");
        shop.AssertInSync();
        Assert.Equal(
            ["backfill", "retry"],
            api.Get($"{Orders}/runs?limit=2&offset=1").Json["runs"].AsArray().Select(run => (string)run["kind"])
        );
    }

    [Fact]
    public async Task Accepted_keys_and_events_outlive_a_kill()
    {
        using var shop = new Shop(orders: 9);
        await shop.Box.Run();
        shop.Change(
            "update orders set status = 'unstamped'; update lines set order_id = 4 where line_id = 31; delete from lines where order_id = 9; delete from orders where order_id = 9"
        );
        Gate gate = new TcpProxy(shop.Box, "target").HoldAt("PGCOPY");
        Served first = await Served.Start(shop.Box);
        first.Post($"{Orders}/keys", """{ "ids": [1, "7..9223372036854775807", { "order_id": 2 }] }""").Expect(202);
        first
            .Post(
                $"{Orders}/events",
                """{ "event": { "op": "UPDATE", "data": { "old": { "order_id": 3, "card": "secret" }, "new": { "order_id": 4 } } }, "table": { "name": "lines" } }"""
            )
            .Expect(202);
        await gate.Reached;
        first.Process.Kill();
        gate.Open();
        Assert.Equal(
            (2, 0),
            (shop.Source.Count("data_sync_queue"), shop.Source.Count("data_sync_queue where selectors like '%secret%'"))
        );

        await Served.Start(shop.Box);
        await TestRun.Eventually(() => shop.Source.Count("data_sync_queue") == 0, "the stored keys are loaded");
        Assert.Equal([5, 6], shop.InTarget().Except(shop.InSource()).Select(order => order.Key));
    }

    [Fact]
    public async Task Bad_requests_get_problem_details_and_no_route_of_sync_goes_without_the_key()
    {
        using var shop = new Shop("sqlite", "sqlite");
        Served api = await Served.Start(shop.Box);
        JsonNode document = api.Get("/openapi/v1.json", key: null).Expect(200).Json;
        List<(string Method, string Path)> routes =
        [
            .. document["paths"]
                .AsObject()
                .Where(path => path.Key.StartsWith("/sync", StringComparison.Ordinal))
                .SelectMany(path =>
                    path.Value.AsObject()
                        .Select(method => (method.Key.ToUpperInvariant(), path.Key.Replace("{domain}", "orders")))
                ),
        ];
        Assert.Equal(19, routes.Count);
        foreach (
            (string method, string path) in routes.Append(("GET", "/SYNC/v1/domains")).Append(("GET", "/sync/unknown"))
        )
            Assert.All(new[] { null, "wrong", Served.Key + "x" }, key =>
                api.Send(method, path, method == "POST" ? "{}" : null, key).Expect(401)
            );

        api.Get("/health", key: null).Expect(200);
        await TestRun.Eventually(() => api.Get("/ready", key: null).Status == 200, "the worker is ready");
        Assert.Contains("Did you mean", api.Get("/sync/v1/domains/order").Expect(404).Text);
        Assert.Contains("limit", api.Get($"{Orders}/runs?limit=0").Expect(400).Text);
        Assert.Contains("limit", api.Get($"{Orders}/runs?limit=many").Expect(400).Text);
        Assert.All(
            [
                "{",
                "{}",
                """{"ids": []}""",
                """{"ids": ["x"]}""",
                """{"ids": [null]}""",
                """{"ids": ["9..1"]}""",
                """{"id": [1]}""",
            ],
            body => api.Post($"{Orders}/keys", body).Expect(400)
        );
        Assert.All(["[]", """{"event": {"data": {"new": {"id": 1}}}}"""], body =>
            api.Post($"{Orders}/events", body).Expect(400)
        );
        Assert.All(["""{"rebuild": true}""", """{"fromKey": "x"}""", """{"shards": 0}"""], body =>
            api.Post($"{Orders}/backfill", body).Expect(400)
        );
        api.Post($"{Orders}/keys", $$"""{"ids": [{{string.Join(',', Enumerable.Range(0, 300_000))}}]}""").Expect(413);
        api.Send("DELETE", Orders).Expect(405);
    }

    [Fact]
    public async Task With_no_key_configured_only_local_reads_are_served()
    {
        using var shop = new Shop("sqlite", "sqlite");
        Served api = await Served.Start(shop.Box, withKey: false);
        api.Get(Orders, key: null).Expect(200);
        Assert.Contains("Sync:Api:Key", api.Post($"{Orders}/run", key: null).Expect(401).Text);
        api.Send("GET", Orders, key: null, host: "rebound.example").Expect(401);
        Assert.Contains("already in use", (await shop.Box.Start(["serve", "--urls", api.Url]).Ended()).Expect(1).Error);
        (await shop.Box.Start(["serve", "--urls", "nonsense"]).Ended()).Expect(2);
    }

    [Fact]
    public async Task A_database_that_is_down_makes_the_worker_unready_and_keys_are_not_accepted()
    {
        using var shop = new Shop("postgres", "sqlite");
        var proxy = new TcpProxy(shop.Box, "source");
        Served api = await Served.Start(shop.Box);
        proxy.OnSend = _ => Task.FromResult(Wire.DropRequest);
        await TestRun.Eventually(() => api.Get("/ready").Status == 503, "the outage is noticed");
        api.Get("/health").Expect(200);
        api.Post($"{Orders}/keys", """{"ids": [1]}""").Expect(503);
    }

    [Fact]
    public async Task Traces_and_metrics_are_exported_by_OTLP()
    {
        using var shop = new Shop("sqlite", "sqlite");
        shop.Box.Settings["Connections"]["collector"] = new JsonObject { ["Url"] = "unused" };
        System.Collections.Concurrent.ConcurrentBag<string> received = [];
        new HttpProxy(shop.Box, "collector").Intercept = (request, body) =>
        {
            received.Add(request.Path + System.Text.Encoding.Latin1.GetString(body));
            return Task.FromResult<(int, string)?>((200, ""));
        };
        Served api = await Served.Start(
            shop.Box,
            environment: new()
            {
                ["OTEL_EXPORTER_OTLP_ENDPOINT"] = (string)shop.Box.Connection("collector")["Url"],
                ["OTEL_EXPORTER_OTLP_PROTOCOL"] = "http/protobuf",
                ["OTEL_METRIC_EXPORT_INTERVAL"] = "200",
                ["OTEL_BSP_SCHEDULE_DELAY"] = "200",
            }
        );
        api.Post($"{Orders}/run").Expect(202);
        await TestRun.Eventually(
            () =>
                received.Any(body =>
                    body.StartsWith("/v1/traces", StringComparison.Ordinal) && body.Contains("load batch")
                ),
            "a trace arrives"
        );
        await TestRun.Eventually(
            () =>
                received.Any(body =>
                    body.StartsWith("/v1/metrics", StringComparison.Ordinal)
                    && body.Contains("syncengine.entities.written")
                ),
            "metrics arrive"
        );
    }
}
