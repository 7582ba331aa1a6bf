using System.Text.RegularExpressions;

namespace SyncEngine.Tests.Server;

public sealed class ClusterTests
{
    [Fact]
    public async Task Two_workers_share_three_domains_and_the_survivor_takes_over()
    {
        using var box = new Sandbox();
        (Database source, Database target) = (box.Connect("source", "postgres"), box.Connect("target", "postgres"));
        string[] names = ["a", "b", "streamed"];
        foreach (string name in names)
        {
            string table =
                $"create table {name} (id int primary key, n int not null, updated_at timestamptz not null default now());";
            source.Execute($"{table} insert into {name} select i, 0, '2020-01-01' from generate_series(1, 200) i");
            target.Execute(table);
            box.Domain(
                name,
                $$"""{ {{(name == "streamed" ? "\"capture\": \"log\"" : "\"schedule\": \"* * * * * ?\"")}}, "overlap": "0s", "tables": [{ "table": "{{name}}", "changed_column": "updated_at" }] }""",
                $$"""{ "tables": [{ "table_name": "{{name}}", "primary_key": "id" }] }"""
            );
        }

        (box.Settings["Cluster"], box.Settings["MaxJobs"]) = (
            new JsonObject { ["Connection"] = "source", ["CheckIn"] = "2s" },
            1
        );
        Served[] workers = await Task.WhenAll(Served.Start(box), Served.Start(box));
        string everything = string.Join(" union all ", names.Select(name => $"select sum(n), count(*) from {name}"));
        void Change() =>
            source.Execute(
                string.Concat(names.Select(name => $"update {name} set n = n + 1, updated_at = now() where id <= 20;"))
            );
        bool InSync() => source.Value(everything) == target.Value(everything);
        static int Written(Served worker, string domain) =>
            Regex
                .Matches(
                    worker.Get("/metrics").Text,
                    $"syncengine_entities_written_total{{[^}}]*domain=\"{domain}\"[^}}]*}} (\\d+)"
                )
                .Sum(match => int.Parse(match.Groups[1].Value));

        await TestRun.Eventually(InSync, "the first loads end");
        await TestRun.Eventually(
            () =>
            {
                Change();
                return workers.All(worker => Written(worker, "[ab]") > 0);
            },
            "both workers have run scheduled domains"
        );

        // The one that holds the stream dies, in the middle of its share of a backfill.
        await TestRun.Eventually(InSync, "all are in sync");
        workers[0].Post("/sync/v1/domains/a/backfill", """{ "shards": 2, "maxRate": 20 }""").Expect(202);
        await TestRun.Eventually(
            () => source.Count("data_sync_control where kind = 'backfill' and status = 'Running'") == 2,
            "each worker runs a shard"
        );
        workers.MaxBy(worker => Written(worker, "streamed")).Process.Kill();
        Change();

        await TestRun.Eventually(
            () => source.Count("data_sync_control where kind = 'backfill' and status = 'Completed'") == 2,
            "the dead worker's shard is taken over",
            seconds: 90
        );
        await TestRun.Eventually(InSync, "the survivor syncs all three");
        await box.Verify();
    }

    [Fact]
    public async Task A_worker_that_lacks_a_domain_takes_none_of_its_firings()
    {
        using var box = new Sandbox();
        using var older = new Sandbox();
        Database source = ManyDomains.Create(box, ["old", "added"], "0/2 * * * * ?").Source;
        box.Settings["Cluster"] = new JsonObject { ["Connection"] = "source" };
        (older.Settings["Cluster"], older.Settings["Connections"]) = (
            box.Settings["Cluster"].DeepClone(),
            box.Settings["Connections"].DeepClone()
        );
        ManyDomains.Add(older, "old", "0/2 * * * * ?");
        Served lacking = await Served.Start(older, environment: new() { ["Logging__LogLevel__Quartz"] = "Debug" });
        await Served.Start(box);
        await TestRun.Eventually(
            () => source.Count("data_sync_control where domain = 'added'") >= 8,
            "it has fired often"
        );
        Assert.Contains("old.Run", lacking.Process.ErrorSoFar);
        Assert.DoesNotContain("added.Run", lacking.Process.ErrorSoFar);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_store_that_is_down_gives_one_line_and_a_plain_503_and_search_goes_on(bool hangs)
    {
        using var shop = new Shop("postgres", "opensearch");
        await shop.Box.Run();
        shop.Box.Write("domains/orders/search.json", "{}");
        shop.Box.Edit(Shop.SourceJson, json => json["schedule"] = "0 4 1 1 *");
        shop.Box.Settings["Cluster"] = new JsonObject { ["Connection"] = "source", ["CheckIn"] = "1s" };
        var store = new TcpProxy(shop.Box, "source");
        Served worker = await Served.Start(shop.Box);
        await TestRun.Eventually(() => shop.Source.Count("sync_qrtz_triggers") == 1, "it is scheduled");
        int logged = worker.Process.ErrorSoFar.Length;

        store.OnSend = _ => hangs ? new TaskCompletionSource<Wire>().Task : Task.FromResult(Wire.DropRequest);
        await TestRun.Eventually(
            () => worker.Process.ErrorSoFar.Contains("store does not answer"),
            "the outage is noticed"
        );
        worker.Get("/ready").Expect(503);
        Assert.DoesNotContain("   at ", worker.Post("/sync/v1/domains/orders/run").Expect(503).Text);
        Assert.Equal(5, worker.Get("/search/v1/orders").Results.Count);
        worker.Get("/ready/search").Expect(200);

        worker.Process.Signal("TERM");
        await TestRun.Eventually(
            () => worker.Process.HasExited,
            "it stops before Kubernetes would kill it",
            seconds: 25
        );
        Assert.Single((await worker.Process.Ended()).Expect(0).Error[logged..].Trim().Split('\n'));
    }

    [Fact]
    public async Task A_store_that_takes_no_writes_counts_as_down()
    {
        using var shop = new Shop();
        Database store = shop.Box.Connect("store", "postgres");
        shop.Box.Edit(Shop.SourceJson, json => json["schedule"] = "* * * * * ?");
        shop.Box.Settings["Cluster"] = new JsonObject { ["Connection"] = "store", ["CheckIn"] = "1s" };
        Served worker = await Served.Start(shop.Box);
        await TestRun.Eventually(() => store.Count("sync_qrtz_triggers") > 0, "it is scheduled");

        store.Execute(
            $"alter database {store.Value("select current_database()")} set default_transaction_read_only = on"
        );
        store.Execute(
            "select pg_terminate_backend(pid) from pg_stat_activity where datname = current_database() and pid <> pg_backend_pid()"
        );

        // The first probes may only have met the broken connections.
        await Task.Delay(TimeSpan.FromSeconds(11));
        await TestRun.Eventually(() => worker.Get("/ready").Status == 503, "it is not ready", seconds: 15);
        Assert.Contains("store does not answer", worker.Process.ErrorSoFar);
        Assert.DoesNotContain("   at ", worker.Process.ErrorSoFar);
    }
}
