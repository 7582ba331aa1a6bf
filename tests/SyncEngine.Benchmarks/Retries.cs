namespace SyncEngine.Benchmarks;

/// <summary>A run that retries a long error table in vain, beside the run that loads the same entities.</summary>
internal static class Retries
{
    private const int Failing = 10_000;

    public static async Task MeasureAsync(Workload workload, int rounds)
    {
        var samples = new Samples();
        await workload.ResetAsync();
        workload.Edit("1_orders_sql/source.json", source => source["capture"] = "log");
        await workload.RunAsync(0, "run", Workload.ToTables);
        for (int round = 0; round < rounds; round++)
        {
            Workload.Execute(
                workload.Target,
                $"alter table orders add constraint refuse check (status <> 'bad {round}') not valid"
            );
            Workload.Execute(workload.Source, $"update orders set status = 'bad {round}' where order_id <= {Failing}");
            await workload.RunAsync(3, "run", Workload.ToTables);
            samples.Add(
                "run in which all fail again, s",
                (await workload.RunAsync(3, "run", Workload.ToTables)).Seconds
            );
            Workload.Execute(workload.Target, "alter table orders drop constraint refuse");
            samples.Add(
                "baseline: run in which all load, s",
                (await workload.RunAsync(0, "run", Workload.ToTables)).Seconds
            );
        }

        await workload.RunAsync(0, "verify", Workload.ToTables);
        await workload.RunAsync(0, "slot", "drop", Workload.ToTables);
        workload.Edit("1_orders_sql/source.json", source => source["capture"] = "poll");
        samples.Print();
        Samples.Judge(
            "time failing against loading",
            samples["run in which all fail again, s"] / samples["baseline: run in which all load, s"],
            most: 5
        );
    }
}
