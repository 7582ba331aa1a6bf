using Npgsql;

namespace SyncEngine.Benchmarks;

/// <summary>Measurements of a domain that discovers many tables.</summary>
internal static class WholeDatabases
{
    private const int Probes = 300;

    public static async Task FirstCopyAsync(Servers servers, string program, int rounds)
    {
        using var copy = new ManyTables(servers, program, tables: 300, rows: 2_000_000);
        var samples = new Samples();
        for (int round = 0; round < rounds; round++)
        {
            await TimeAsync("a native subscription, s", copy.SubscribeAsync);
            await TimeAsync("pgcopydb, s", copy.CloneAsync);
            await TimeAsync("syncengine run, s", async () =>
            {
                (double seconds, double megabytes) = await copy.Workload.RunAsync(0, "run");
                samples.Add("syncengine run, MB", megabytes);
                return seconds;
            });
        }

        samples.Print();
        Samples.Judge(
            "speed against a subscription's first copy",
            samples["a native subscription, s"] / samples["syncengine run, s"],
            least: 1
        );
        Console.WriteLine($"  speed against pgcopydb: {samples["pgcopydb, s"] / samples["syncengine run, s"]:0.00}");

        async Task TimeAsync(string name, Func<Task<double>> work)
        {
            await copy.ResetAsync();
            samples.Add(name, await work());
            copy.RequireCopied();
        }
    }

    /// <summary>Each table has about 100 rows, so that the cost of the tables is measured and not that of the rows.</summary>
    public static async Task GrowthAsync(Servers servers, string program, int rounds)
    {
        int[] sizes = [3, 300, 1000];
        var samples = new Samples();
        List<ManyTables> copies =
        [
            .. sizes.Select(tables => new ManyTables(servers, program, tables, rows: tables * 100)),
        ];
        for (int round = 0; round < rounds; round++)
        {
            foreach ((int tables, ManyTables copy) in sizes.Zip(copies))
            {
                await copy.ResetAsync();
                await TimeAsync($"first run, {tables} tables", "run");
                copy.RequireCopied();
                await TimeAsync($"verify, {tables} tables", "verify");
                await TimeAsync($"idle run, {tables} tables", "run");

                async Task TimeAsync(string name, string command)
                {
                    (double seconds, double megabytes) = await copy.Workload.RunAsync(0, command);
                    samples.Add($"{name}, s", seconds);
                    samples.Add($"{name}, MB", megabytes);
                }
            }
        }

        foreach ((int tables, ManyTables copy) in sizes.Zip(copies))
        {
            await Serving.ServeAsync(copy.Workload, _ => ProbeAsync(copy.Workload, tables, samples));
            copy.Dispose();
        }

        samples.Print();
        Samples.Judge(
            "an idle run: 300 tables against 3",
            samples["idle run, 300 tables, s"] / samples["idle run, 3 tables, s"],
            most: 3
        );
        Samples.Judge(
            "commit to target: 300 tables against 3",
            samples["commit to target, 300 tables, ms"] / samples["commit to target, 3 tables, ms"],
            most: 1.5
        );
        foreach (string work in new[] { "first run", "verify", "idle run" })
        {
            Samples.Judge($"{work}: 1,000 tables, MB", samples[$"{work}, 1000 tables, MB"], most: 400);
            Samples.Judge(
                $"{work}: 1,000 tables against 300",
                samples[$"{work}, 1000 tables, s"] / samples[$"{work}, 300 tables, s"],
                most: 3.33
            );
        }
    }

    /// <summary>Changes a row of every table first, since a worker may get slower with each table that it has written.</summary>
    private static async Task ProbeAsync(Workload workload, int tables, Samples samples)
    {
        await using NpgsqlDataSource source = NpgsqlDataSource.Create(workload.Source),
            target = NpgsqlDataSource.Create(workload.Target);
        for (int i = 0; i < Math.Max(tables, Probes); i++)
            await ProbeOnceAsync(1 + (i % tables));

        var random = new Random(1);
        for (int i = 0; i < Probes; i++)
        {
            await Task.Delay(random.Next(20, 60));
            samples.Add(
                $"commit to target, {tables} tables, ms",
                1000 * await ProbeOnceAsync(random.Next(1, tables + 1))
            );
        }

        async Task<double> ProbeOnceAsync(int table)
        {
            string mark = Guid.NewGuid().ToString("N");
            await source.CreateCommand($"update t{table} set status = '{mark}' where id = 1").ExecuteNonQueryAsync();
            using var timeout = new CancellationTokenSource(TimeSpan.FromSeconds(60));
            return await Samples.TimeAsync(async () =>
            {
                while (
                    !mark.Equals(
                        await target.CreateCommand($"select status from t{table} where id = 1").ExecuteScalarAsync()
                    )
                )
                    await Task.Delay(1, timeout.Token);
            });
        }
    }
}
