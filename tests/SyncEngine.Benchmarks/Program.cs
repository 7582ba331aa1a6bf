using SyncEngine.Benchmarks;

string Option(string name, string fallback) => Array.IndexOf(args, name) is >= 0 and int at ? args[at + 1] : fallback;
(int rounds, int orders) = (int.Parse(Option("--rounds", "5")), int.Parse(Option("--orders", "200000")));
string program = Path.GetFullPath(Option("--program", Shell.InRepository("artifacts/benchmark/syncengine")));

using var servers = new Servers("shared_buffers=1GB", "max_wal_size=8GB", "wal_retrieve_retry_interval=100ms");
using var workload = new Workload(servers, program, orders);
Dictionary<string, Func<Task>> parts = new()
{
    ["opensearch"] = () => Loads.ToOpenSearchAsync(workload, rounds),
    ["postgres"] = () => Loads.ToPostgresAsync(workload, rounds),
    ["distance"] = () => Conditions.DistanceAsync(workload, rounds),
    ["uuid"] = () => Conditions.RandomKeysAsync(servers, program, orders, rounds, "uuid"),
    ["text"] = () => Conditions.RandomKeysAsync(servers, program, orders, rounds, "text"),
    ["chain"] = () => Chains.MeasureAsync(workload, rounds),
    ["idle"] = () => Conditions.IdleAsync(workload, rounds),
    ["catchup"] = () => CatchUp.MeasureAsync(servers, program, orders, rounds),
    ["search"] = () => Serving.SearchOverheadAsync(workload),
    ["latency"] = () => Serving.LatencyAsync(workload),
    ["domains"] = () => ManyDomains.MeasureAsync(servers, program),
    ["links"] = () => Links.CompareAsync(workload, rounds),
    ["renames"] = () => Renames.MeasureAsync(workload, rounds),
    ["tenants"] = () => Tenants.MeasureAsync(servers, program, orders, rounds),
    ["embeddings"] = () => Embeddings.MeasureAsync(servers, program, orders / 2, rounds),
    ["database"] = () => WholeDatabases.FirstCopyAsync(servers, program, Math.Min(rounds, 3)),
    ["tables"] = () => WholeDatabases.GrowthAsync(servers, program, rounds),
    ["retries"] = () => Retries.MeasureAsync(workload, rounds),
    ["scale"] = () => Loads.ScaleAsync(servers, program, orders * 5, Math.Min(rounds, 3)),
};

if (args.Contains("--against"))
    parts = new()
    {
        ["builds"] = () => BuildComparison.CompareAsync(workload, Path.GetFullPath(Option("--against", "")), rounds),
    };

Console.WriteLine($"{orders:N0} orders, {Environment.ProcessorCount} cores, medians of {rounds} interleaved rounds.");
foreach (
    (string name, Func<Task> measure) in parts.Where(part => args.Contains(part.Key) || !args.Any(parts.ContainsKey))
)
{
    Console.WriteLine($"\n{name}");
    await measure();
}
