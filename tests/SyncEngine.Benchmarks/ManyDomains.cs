using Npgsql;

namespace SyncEngine.Benchmarks;

/// <summary>Thirty streams of one table each, idle and under load: with a slot for each, and then with one for all.</summary>
internal static class ManyDomains
{
    private const int Rows = 2000;

    private static readonly string[] Names = [.. Enumerable.Range(1, 30).Select(n => $"t{n}")];

    /// <summary>Long enough for the first runs to end, and for the server to report their transactions.</summary>
    private static readonly TimeSpan Settling = TimeSpan.FromSeconds(25);

    private static readonly TimeSpan IdleLength = TimeSpan.FromSeconds(90);

    public static async Task MeasureAsync(Servers servers, string program)
    {
        foreach (bool isShared in new[] { false, true })
        {
            using var workload = new Workload(servers, program, orders: 1);
            string name = isShared ? "one shared slot" : "30 own slots";
            workload.Connect(port: null, isShared);
            CreateDomains(workload);
            await workload.RunAsync(0, "run");
            double megabytes = await Serving.ServeAsync(workload, async _ =>
            {
                await MeasureIdleAsync(servers, workload, name);
                await MeasureLatencyAsync(workload, name);
            });
            Samples.Judge("peak memory, MB", megabytes, most: 300);
            await workload.RunAsync(0, "run");
            await workload.RunAsync(0, "verify");
            await workload.RunAsync(0, ["slot", "drop", .. Names]);
        }
    }

    private static void CreateDomains(Workload workload)
    {
        Directory.Delete(workload.InDomains(""), recursive: true);
        foreach (string name in Names)
        {
            string table =
                $"create table {name} (id bigint primary key, quantity integer not null, status text not null, note text)";
            Workload.Execute(
                workload.Source,
                table,
                $"insert into {name} select g, 1, 'open', md5(g::text) from generate_series(1, {Rows}) g",
                $"analyze {name}"
            );
            Workload.Execute(workload.Target, table);
            Directory.CreateDirectory(workload.InDomains(name));
            File.WriteAllText(
                workload.InDomains($"{name}/source.json"),
                $$"""{ "capture": "log", "tables": [{ "table": "{{name}}" }] }"""
            );
            File.WriteAllText(
                workload.InDomains($"{name}/target.json"),
                $$"""{ "on_missing": "delete", "tables": [{ "table_name": "{{name}}", "primary_key": "id" }] }"""
            );
        }
    }

    private static async Task MeasureIdleAsync(Servers servers, Workload workload, string name)
    {
        string ofSource = $"where datname = '{workload.Name}_source'";
        await Task.Delay(Settling);
        (double transactions, double bytes) before = Count();
        double connections = 0;
        double seconds = await Samples.TimeAsync(async () =>
        {
            for (int second = 0; second < IdleLength.TotalSeconds; second++, await Task.Delay(1000))
                connections = Math.Max(
                    connections,
                    Read($"select count(*) from pg_stat_activity {ofSource} and application_name = 'syncengine'")
                );
        });
        (double transactions, double bytes) after = Count();
        Samples.Judge($"{name}, idle: most connections to the source", connections, most: 10);
        Samples.Judge(
            $"{name}, idle: transactions a second there",
            (after.transactions - before.transactions) / seconds,
            most: 10
        );
        Console.WriteLine($"  {name}, idle: {(after.bytes - before.bytes) / seconds / 1000:0.0} kB of log a second");

        (double, double) Count() =>
            (
                Read($"select xact_commit + xact_rollback from pg_stat_database {ofSource}"),
                Read("select pg_current_wal_lsn() - '0/0'")
            );
        double Read(string query) => Convert.ToDouble(Workload.Execute(servers.Postgres, query), null);
    }

    private static async Task MeasureLatencyAsync(Workload workload, string name)
    {
        await using NpgsqlDataSource source = NpgsqlDataSource.Create(workload.Source),
            target = NpgsqlDataSource.Create(workload.Target);
        string[] updates = Array.ConvertAll(Names, table =>
            $"update {table} set quantity = 1 + quantity % 9 where id = $1"
        );
        int probes = 0;
        await new CommitLatency(source, updates, Rows, CommitAsync).MeasureAsync(name);

        async Task<Func<Task<bool>>> CommitAsync(string mark)
        {
            string table = Names[probes++ % Names.Length];
            await source.CreateCommand($"update {table} set status = '{mark}' where id = 1").ExecuteNonQueryAsync();
            return async () =>
                mark.Equals(
                    await target.CreateCommand($"select status from {table} where id = 1").ExecuteScalarAsync()
                );
        }
    }
}
