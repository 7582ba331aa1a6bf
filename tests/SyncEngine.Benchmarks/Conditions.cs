using Npgsql;

namespace SyncEngine.Benchmarks;

/// <summary>Work under other conditions than the best: distant servers, random keys, and nothing to do.</summary>
internal static class Conditions
{
    private static readonly TimeSpan RoundTrip = TimeSpan.FromMilliseconds(20);

    public static async Task DistanceAsync(Workload workload, int rounds)
    {
        var server = new NpgsqlConnectionStringBuilder(workload.Source);
        using var proxy = new DelayProxy(server.Host!, server.Port, RoundTrip);
        using var undelayed = new DelayProxy(server.Host!, server.Port, TimeSpan.Zero);
        var samples = new Samples();
        for (int round = 0; round < rounds; round++)
        {
            foreach (
                (string where, int? port) in new (string, int?)[]
                {
                    ("20 ms away", proxy.Port),
                    ("floor: the proxy with no delay", undelayed.Port),
                    ("near", null),
                }
            )
            {
                await workload.ResetAsync();
                workload.Connect(port);
                (double seconds, double megabytes) = await workload.RunAsync(0, "backfill", Workload.ToTables);
                await workload.RequireLoadedAsync(Workload.ToTables, workload.Orders);
                samples.Add($"{where}: backfill, s", seconds);
                samples.Add($"{where}: peak memory, MB", megabytes);
                samples.Add($"{where}: idle run, s", (await workload.RunAsync(0, "run", Workload.ToTables)).Seconds);
            }
        }

        samples.Print();
        Samples.Judge(
            "time far against near",
            samples["20 ms away: backfill, s"] / samples["near: backfill, s"],
            most: 1.3
        );
    }

    public static async Task RandomKeysAsync(Servers servers, string program, int orders, int rounds, string keyType)
    {
        using var workload = new Workload(servers, program, orders, keyType);
        var samples = new Samples();
        for (int round = 0; round < rounds; round++)
        {
            await workload.ResetAsync();
            samples.Add("COPY and upsert, s", await new Baselines(workload).CopyAndUpsertAsync());
            await workload.ResetAsync();
            samples.Add("backfill, s", (await workload.RunAsync(0, "backfill", Workload.ToTables)).Seconds);
            await workload.RequireLoadedAsync(Workload.ToTables, orders);
        }

        samples.Print();
        Samples.Judge(
            "speed against COPY and upsert",
            samples["COPY and upsert, s"] / samples["backfill, s"],
            least: 1
        );
    }

    public static async Task IdleAsync(Workload workload, int rounds)
    {
        var samples = new Samples();
        foreach (string domain in new[] { Workload.ToTables, Workload.ToIndex })
        {
            await workload.ResetAsync();
            await workload.RunAsync(0, "run", domain);

            // The servers tidy up after the load first.
            Workload.Execute(workload.Target, "vacuum analyze");
            await Task.Delay(TimeSpan.FromSeconds(5));
            for (int again = 0; again < rounds * 7; again++)
            {
                samples.Add($"{domain}: --help, s", (await workload.RunAsync(0, "--help")).Seconds);
                samples.Add($"{domain}: idle run, s", (await workload.RunAsync(0, "run", domain)).Seconds);
            }

            Samples.Judge(
                $"{domain}: time against --help",
                samples[$"{domain}: idle run, s"] / samples[$"{domain}: --help, s"],
                most: 4
            );
        }

        samples.Print();
    }
}
