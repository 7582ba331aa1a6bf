using System.Diagnostics;
using Npgsql;

namespace SyncEngine.Benchmarks;

/// <summary>Measurements of <c>serve</c>.</summary>
internal static class Serving
{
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

    /// <returns>The peak memory in MB.</returns>
    public static async Task<double> ServeAsync(Workload workload, Func<string, Task> measure)
    {
        string url = $"http://127.0.0.1:{Shell.FreePort()}";
        using Process worker = workload.Start("serve", "--urls", url);
        try
        {
            while (await worker.StandardError.ReadLineAsync() is { } line && !line.Contains("Listening"))
                continue;
            _ = Shell.ReadAll(worker.StandardError);
            await measure(url);
            return Workload.PeakKilobytes(worker.Id) / 1024.0;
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
        const string Update = "update order_lines set quantity = 1 + quantity % 9 where order_id = $1 and line_no = 1";
        await new CommitLatency(source, [Update], workload.Orders, CommitAsync).MeasureAsync(domain);

        async Task<Func<Task<bool>>> CommitAsync(string mark)
        {
            await source
                .CreateCommand($"update orders set status = '{mark}' where order_id = 1")
                .ExecuteNonQueryAsync();
            return async () => (await ReadAsync()).Contains(mark);
        }

        async Task<string> ReadAsync() =>
            domain == Workload.ToIndex
                ? await Workload.SendAsync(HttpMethod.Get, $"{workload.IndexUrl}/_doc/1")
                : $"{await target.CreateCommand("select status from orders where order_id = 1").ExecuteScalarAsync()}";
    }
}
