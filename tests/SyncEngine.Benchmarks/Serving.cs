using System.Diagnostics;
using Npgsql;

namespace SyncEngine.Benchmarks;

/// <summary>Measurements of <c>serve</c>.</summary>
internal static class Serving
{
    private const int ChangesPerSecond = 1000,
        Writers = 4;

    // Longer than one run of a stream, so that the gap between two is measured too.
    private static readonly TimeSpan Length = TimeSpan.FromSeconds(70);

    /// <summary>While single-row transactions commit at a steady rate, a probe commits one more and polls the target until it is there.</summary>
    public static async Task LatencyAsync(Workload workload)
    {
        foreach (
            (string domain, string folder) in new[]
            {
                (Workload.ToTables, "1_orders_sql"),
                (Workload.ToIndex, "2_orders_search"),
            }
        )
        {
            await workload.ResetAsync();
            workload.Edit($"{folder}/source.json", source => source["capture"] = "log");
            await workload.RunAsync(0, "run", domain);
            await ServeAsync(workload, _ => ProbeAsync(workload, domain));
            await workload.RunAsync(0, "run", domain);
            await workload.RunAsync(0, "verify", domain);
            await workload.RunAsync(0, "slot", "drop", domain);
            workload.Edit($"{folder}/source.json", source => source["capture"] = "poll");
        }
    }

    /// <summary>The same search through the API and straight to OpenSearch, in turns, on kept connections.</summary>
    public static async Task SearchOverheadAsync(Workload workload)
    {
        await workload.ResetAsync();
        await File.WriteAllTextAsync(
            workload.InDomains("2_orders_search/search.json"),
            """{ "public": true, "fields": ["customer^2", "note"] }"""
        );
        await workload.RunAsync(0, "run", Workload.ToIndex);
        await ServeAsync(workload, async url =>
        {
            var samples = new Samples();
            for (int request = -3000; request < 3000; request++)
            {
                (Samples into, int word, string direct, string served) = (
                    request < 0 ? new() : samples,
                    Math.Abs(request) % 977,
                    "",
                    ""
                );
                byte[] query = Workload.Bytes(
                    $$$"""
                    {"query":{"query_string":{"query":"{{{word}}}","fields":["customer^2","note"],"lenient":true}},"size":20,"track_total_hits":true,"sort":[{"_score":"desc"},{"order_id":"asc"}]}
                    """
                );
                Func<Task>[] turns =
                [
                    async () =>
                        into.Add(
                            "direct, ms",
                            1000
                                * await Samples.TimeAsync(async () =>
                                    direct = await Workload.SendAsync(
                                        HttpMethod.Post,
                                        $"{workload.IndexUrl}/_search",
                                        query
                                    )
                                )
                        ),
                    async () =>
                        into.Add(
                            "through the API, ms",
                            1000
                                * await Samples.TimeAsync(async () =>
                                    served = await Workload.SendAsync(
                                        HttpMethod.Get,
                                        $"{url}/search/v1/{Workload.ToIndex}?q={word}"
                                    )
                                )
                        ),
                ];
                foreach (Func<Task> turn in request % 2 == 0 ? turns : Enumerable.Reverse(turns))
                    await turn();
                if (
                    request % 100 == 0
                    && (int?)JsonNode.Parse(direct)!["hits"]!["total"]!["value"]
                        != (int?)JsonNode.Parse(served)!["metadata"]!["count"]
                )
                    throw new InvalidOperationException("The two searches disagree.");
            }

            samples.Print();
            Samples.Judge("added at the median, ms", samples["through the API, ms"] - samples["direct, ms"], most: 2);
        });
        File.Delete(workload.InDomains("2_orders_search/search.json"));
    }

    public static async Task ServeAsync(Workload workload, Func<string, Task> measure)
    {
        string url = $"http://127.0.0.1:{Shell.FreePort()}";
        using Process worker = workload.Start("serve", "--urls", url);
        try
        {
            while (await worker.StandardError.ReadLineAsync() is { } line && !line.Contains("Listening"))
                continue;
            _ = Shell.ReadAll(worker.StandardError);
            await measure(url);
        }
        finally
        {
            worker.Kill();
            await worker.WaitForExitAsync();
        }
    }

    private static async Task ProbeAsync(Workload workload, string domain)
    {
        await using NpgsqlDataSource source = NpgsqlDataSource.Create(workload.Source),
            target = NpgsqlDataSource.Create(workload.Target);
        async Task<double> ProbeOnceAsync()
        {
            string mark = Guid.NewGuid().ToString("N");
            await source
                .CreateCommand($"update orders set status = '{mark}' where order_id = 1")
                .ExecuteNonQueryAsync();
            return 1000
                * await Samples.TimeAsync(async () =>
                {
                    using var timeout = new CancellationTokenSource(TimeSpan.FromSeconds(60));
                    while (
                        !(
                            domain == Workload.ToIndex
                                ? await Workload.SendAsync(HttpMethod.Get, $"{workload.IndexUrl}/_doc/1")
                                : $"{await target.CreateCommand("select status from orders where order_id = 1").ExecuteScalarAsync()}"
                        ).Contains(mark)
                    )
                        await Task.Delay(10, timeout.Token);
                });
        }

        await ProbeOnceAsync();
        var clock = Stopwatch.StartNew();
        Task<int[]> changes = Task.WhenAll(
            Enumerable
                .Range(0, Writers)
                .Select(writer =>
                    Task.Factory.StartNew(
                        () => Change(source, writer, workload.Orders, clock),
                        TaskCreationOptions.LongRunning
                    )
                )
        );
        (var samples, string name) = (new Samples(), $"{domain}: commit to target, ms");
        for (; clock.Elapsed < Length; await Task.Delay(50))
            samples.Add(name, await ProbeOnceAsync());

        Console.WriteLine($"  {(await changes).Sum() / Length.TotalSeconds:N0} changes a second");
        samples.Print();
        Samples.Judge("the 99th percentile, ms", samples.Percentile(name, 99), most: 100);
        Samples.Judge("the slowest, ms", samples.Percentile(name, 100), most: 1000);
    }

    private static int Change(NpgsqlDataSource source, int writer, int orders, Stopwatch clock)
    {
        (var random, int done) = (new Random(writer), 0);
        using NpgsqlConnection connection = source.OpenConnection();
        using var update = new NpgsqlCommand(
            "update order_lines set quantity = 1 + quantity % 9 where order_id = $1 and line_no = 1",
            connection
        )
        {
            Parameters = { new NpgsqlParameter<long>() },
        };
        update.Prepare();
        for (; clock.Elapsed < Length; done++)
        {
            if (TimeSpan.FromSeconds((double)done * Writers / ChangesPerSecond) - clock.Elapsed is { Ticks: > 0 } early)
                Thread.Sleep(early);
            update.Parameters[0].Value = random.NextInt64(2, orders);
            update.ExecuteNonQuery();
        }

        return done;
    }
}
