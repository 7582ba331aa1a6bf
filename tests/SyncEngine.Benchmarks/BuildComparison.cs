namespace SyncEngine.Benchmarks;

/// <summary>Sets this build beside another. They take turns at going first, so that a drifting machine affects both alike.</summary>
internal static class BuildComparison
{
    private const int IdleRuns = 5;
    private static readonly string[] Steps = ["backfill", "verify", "run"];

    public static async Task CompareAsync(Workload workload, string other, int rounds)
    {
        string own = workload.Program;
        (string Name, string Program)[] builds = [("this build", own), ("the other", other)];
        foreach (string domain in new[] { Workload.ToIndex, Workload.ToTables })
        {
            var samples = new Samples();

            // The first round warms the servers, and is thrown away.
            for (int round = -1; round < rounds; round++)
            {
                foreach ((string name, string program) in round % 2 == 0 ? builds : Enumerable.Reverse(builds))
                {
                    workload.Program = program;
                    await MeasureAsync(workload, domain, name, round < 0 ? new() : samples);
                }
            }

            Console.WriteLine($"  {domain}");
            samples.Print();
            foreach (string step in Steps)
                Samples.Judge(
                    $"{step}: time against the other",
                    samples[$"this build: {step}, s"] / samples[$"the other: {step}, s"],
                    most: 1
                );
        }

        workload.Program = own;
    }

    private static async Task MeasureAsync(Workload workload, string domain, string build, Samples samples)
    {
        await workload.ResetAsync();
        await TimeAsync("backfill");
        await workload.RequireLoadedAsync(domain, workload.Orders);
        await TimeAsync("verify");
        for (int again = 0; again < IdleRuns; again++)
            await TimeAsync("run");

        async Task TimeAsync(string step) =>
            samples.Add($"{build}: {step}, s", (await workload.RunAsync(0, step, domain)).Seconds);
    }
}
