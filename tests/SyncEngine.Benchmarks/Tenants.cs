namespace SyncEngine.Benchmarks;

/// <summary>The same orders in one index, and in an index for each of 200 tenants. The tenants' orders are interleaved, so every batch touches every index.</summary>
internal static class Tenants
{
    private const int Count = 200;
    private const string Target = "2_orders_search/target.json";

    public static async Task MeasureAsync(Servers servers, string program, int orders, int rounds)
    {
        using var workload = new Workload(servers, program, orders);
        Workload.Execute(
            workload.Source,
            "alter table orders add tenant integer",
            $"update orders set tenant = order_id % {Count}",
            "vacuum full analyze orders"
        );
        var samples = new Samples();

        // The first round warms the server, and is thrown away.
        for (int round = -1; round < rounds; round++)
        {
            await MeasureAsync(workload, "one index", indexBy: null, round < 0 ? new() : samples);
            await MeasureAsync(workload, "200 indexes", "{tenant}", round < 0 ? new() : samples);
        }

        samples.Print();
        Samples.Judge("speed of a first load against one index", Ratio("first load"), least: 0.5);
        Samples.Judge("speed of a tenth moving against one index", Ratio("a tenth moves"), least: 0.5);

        Samples.Judge("speed of both together against one index", Ratio("first load", "a tenth moves"), least: 0.5);

        double Ratio(params string[] steps) =>
            steps.Sum(step => samples[$"one index: {step}, s"]) / steps.Sum(step => samples[$"200 indexes: {step}, s"]);
    }

    private static async Task MeasureAsync(Workload workload, string name, string? indexBy, Samples samples)
    {
        workload.Edit(Target, target =>
        {
            target.AsObject().Remove("index_by");
            if (indexBy is not null)
                target["index_by"] = indexBy;
        });
        await workload.ResetAsync();
        await TimeAsync("first load", "run");
        Workload.Execute(
            workload.Source,
            $"update orders set tenant = (tenant + 1) % {Count}, updated_at = now() where order_id / {Count} % 10 = 0"
        );
        await TimeAsync("a tenth moves", "run");
        await TimeAsync("verify", "verify");
        Workload.Execute(
            workload.Source,
            "update orders set updated_at = '2025-01-01' where updated_at > now() - interval '1 hour'",
            "vacuum analyze"
        );

        async Task TimeAsync(string step, string command)
        {
            (double seconds, double megabytes) = await workload.RunAsync(0, command, Workload.ToIndex);
            samples.Add($"{name}: {step}, s", seconds);
            samples.Add($"{name}: {step}, MB", megabytes);
            await workload.RequireLoadedAsync(Workload.ToIndex, workload.Orders);
        }
    }
}
