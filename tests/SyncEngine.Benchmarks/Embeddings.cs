namespace SyncEngine.Benchmarks;

/// <summary>How many texts the service sees in the life of an index, and what embeddings add to a verification.</summary>
internal static class Embeddings
{
    public static async Task MeasureAsync(Servers servers, string program, int orders, int rounds)
    {
        using var service = new EmbeddingService();
        using Workload plain = new(servers, program, orders),
            embedded = new(servers, program, orders);
        var connection = new JsonObject
        {
            ["Type"] = "embeddings",
            ["Url"] = service.Url,
            ["Model"] = "stand-in",
            ["Dimensions"] = EmbeddingService.Dimensions,
        };
        embedded.Edit("../appsettings.json", settings => settings["Sync"]!["Connections"]!["embedder"] = connection);
        embedded.Edit("2_orders_search/target.json", target =>
            target["embeddings"] = JsonNode.Parse(
                """{ "embedding": { "connection": "embedder", "text": "{order_id} {customer} {note}" } }"""
            )
        );

        await plain.RunAsync(0, "run", Workload.ToIndex);
        await CountAsync("a first load", "run");
        Workload.Execute(embedded.Source, "update orders set status = 'lost', updated_at = now()", "vacuum analyze");
        await CountAsync("an update of another column", "run");
        await CountAsync("verify", "verify");
        Workload.Execute(embedded.Source, "update orders set status = 'found'", "vacuum full analyze orders");
        await CountAsync("a refresh", "run");
        await CountAsync("a rebuild", "backfill", "--rebuild");

        var samples = new Samples();
        for (int round = 0; round < rounds; round++)
        {
            samples.Add("verify without embeddings, s", (await plain.RunAsync(0, "verify", Workload.ToIndex)).Seconds);
            samples.Add("verify with embeddings, s", (await embedded.RunAsync(0, "verify", Workload.ToIndex)).Seconds);
        }

        samples.Print();
        Samples.Judge(
            "time with embeddings against without",
            samples["verify with embeddings, s"] / samples["verify without embeddings, s"],
            most: 1.5
        );

        async Task CountAsync(string step, params string[] command)
        {
            (double seconds, double megabytes) = await embedded.RunAsync(0, [.. command, Workload.ToIndex]);
            await embedded.RequireLoadedAsync(Workload.ToIndex, orders);
            Console.WriteLine(
                $"  {step}: {service.TakeCount():N0} texts for {orders:N0} documents, {seconds:0.0} s, {megabytes:0} MB"
            );
        }
    }
}
