namespace SyncEngine.Benchmarks;

/// <summary>The same documents from linked entries, and from entries that carry the key.</summary>
internal static class Links
{
    private const string Source = "2_orders_search/source.json";

    public static async Task CompareAsync(Workload workload, int rounds)
    {
        string keyed = await File.ReadAllTextAsync(workload.InDomains(Source));
        string linked = workload
            .Edit(Source, source =>
                (source["tables"]![1]!["parent"], source["tables"]![1]!["on"]) = ("orders", new JsonArray("order_id"))
            )
            .ToJsonString();
        var samples = new Samples();

        // The first round warms the server, and is thrown away.
        for (int round = -1; round < rounds; round++)
        {
            foreach (
                (string name, string text) in new[]
                {
                    ("linked: backfill, s", linked),
                    ("with the key: backfill, s", keyed),
                }
            )
            {
                await File.WriteAllTextAsync(workload.InDomains(Source), text);
                await workload.ResetAsync();
                (round < 0 ? new() : samples).Add(
                    name,
                    (await workload.RunAsync(0, "backfill", Workload.ToIndex)).Seconds
                );
                await workload.RequireLoadedAsync(Workload.ToIndex, workload.Orders);
            }
        }

        samples.Print();
        Samples.Judge(
            "speed with links against without",
            samples["with the key: backfill, s"] / samples["linked: backfill, s"],
            least: 0.8
        );
    }
}
