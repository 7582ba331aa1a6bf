namespace SyncEngine.Benchmarks;

/// <summary>Renames of a linked row under log capture: one that every order shows, and ones that 100 orders show.</summary>
internal static class Renames
{
    private const string Domain = "linked";
    private const string Behind = "serve: commit to target behind a rename that all show, ms";
    private const int Shown = 100,
        Probes = 40;

    public static async Task MeasureAsync(Workload workload, int rounds)
    {
        await workload.ResetAsync();
        Shell.Run(
            "bash",
            ["-c", $"{Workload.Psql(workload.Source)} -f '{Shell.InRepository("tests/workloads/orders/links.sql")}'"]
        );
        WriteDomain(workload);

        var samples = new Samples();
        for (int round = 0; round < rounds; round++)
        {
            (double seconds, double megabytes) = await workload.RunAsync(0, "backfill", Domain);
            samples.Add("baseline: backfill, s", seconds);
            samples.Add("baseline: backfill, MB", megabytes);

            string name = Rename(workload, "shops", "shop_id = 1");
            (seconds, megabytes) = await workload.RunAsync(0, "run", Domain);
            samples.Add("run after renaming a row that every order shows, s", seconds);
            samples.Add("the same, MB", megabytes);
            if (await CountAsync(workload, "shop", name) != workload.Orders)
                throw new InvalidOperationException("Not every order shows the new name.");
        }

        await Serving.ServeAsync(workload, async _ =>
        {
            await ProbeAsync(workload, samples);
            await ProbeBehindFanOutAsync(workload, samples);
        });
        await workload.RunAsync(0, "verify", Domain);
        await workload.RunAsync(0, "slot", "drop", Domain);
        Directory.Delete(workload.InDomains(Domain), recursive: true);

        samples.Print();
        Samples.Judge("the most memory for a rename, MB", samples.Percentile("the same, MB", 100), most: 200);
        Samples.Judge(
            "the slowest rename under serve, ms",
            samples.Percentile("serve: commit to 100 documents, ms", 100),
            most: 1000
        );
        Samples.Judge(
            "the slowest change behind a rename that all show, ms",
            samples.Percentile(Behind, 100),
            most: 1000
        );
    }

    private static void WriteDomain(Workload workload)
    {
        Directory.CreateDirectory(workload.InDomains(Domain));
        File.WriteAllText(
            workload.InDomains($"{Domain}/source.json"),
            """
            { "leading_column": "order_id", "capture": "log", "tables": [
                { "table": "orders" },
                { "table": "order_lines", "parent": "orders", "on": ["order_id"] },
                { "table": "shipments", "parent": "orders", "on": ["order_id"] },
                { "table": "shops", "parent": "shipments", "on": ["shop_id"] },
                { "table": "couriers", "parent": "shipments", "on": ["courier_id"] } ] }
            """
        );
        File.WriteAllText(
            workload.InDomains($"{Domain}/target.json"),
            $$"""
            { "connection": "search", "index": "{{workload.Name}}", "settings": { "number_of_replicas": 0 },
              "document": { "source": "orders", "children": {
                "lines": { "source": "order_lines" },
                "shop": { "source": "shops", "single": true, "value": "name" },
                "courier": { "source": "couriers", "single": true, "value": "name" } } } }
            """
        );
    }

    private static string Rename(Workload workload, string table, string condition)
    {
        string name = Guid.NewGuid().ToString("N");
        Workload.Execute(workload.Source, $"update {table} set name = '{name}' where {condition}");
        return name;
    }

    private static async Task<long> CountAsync(Workload workload, string field, string name) =>
        (long)
            JsonNode.Parse(await Workload.SendAsync(HttpMethod.Get, $"{workload.IndexUrl}/_count?q={field}:{name}"))![
                "count"
            ]!;

    /// <summary>The first probe waits for the worker to start, and does not count.</summary>
    private static async Task ProbeAsync(Workload workload, Samples samples)
    {
        for (
            int courier = 0;
            courier <= Math.Min(Probes, (workload.Orders / Shown) - 1);
            courier++, await Task.Delay(130)
        )
        {
            byte[] ids = Workload.Bytes(
                $$"""{"ids":[{{string.Join(',', Enumerable.Range((courier * Shown) + 1, Shown))}}]}"""
            );
            string name = Rename(workload, "couriers", $"courier_id = {courier}");
            double seconds = await Samples.TimeAsync(async () =>
            {
                using var timeout = new CancellationTokenSource(TimeSpan.FromSeconds(120));
                string url = $"{workload.IndexUrl}/_mget?_source=courier";
                while ((await Workload.SendAsync(HttpMethod.Post, url, ids)).AsSpan().Count(name) < Shown)
                    await Task.Delay(10, timeout.Token);
            });
            if (courier > 0)
                samples.Add("serve: commit to 100 documents, ms", 1000 * seconds);
        }
    }

    /// <summary>Changes the first order again and again, until the last order shows a rename that every order shows.</summary>
    private static async Task ProbeBehindFanOutAsync(Workload workload, Samples samples)
    {
        using var timeout = new CancellationTokenSource(TimeSpan.FromMinutes(5));
        string name = Rename(workload, "shops", "shop_id = 1");
        while (!await ShowsAsync(workload.Orders, name))
        {
            string mark = Guid.NewGuid().ToString("N");
            Workload.Execute(workload.Source, $"update orders set status = '{mark}' where order_id = 1");
            double seconds = await Samples.TimeAsync(async () =>
            {
                while (!await ShowsAsync(1, mark))
                    await Task.Delay(10, timeout.Token);
            });
            samples.Add(Behind, 1000 * seconds);
            await Task.Delay(130, timeout.Token);
        }

        while (await CountAsync(workload, "shop", name) < workload.Orders)
            await Task.Delay(200, timeout.Token);

        async Task<bool> ShowsAsync(int order, string text) =>
            (await Workload.SendAsync(HttpMethod.Get, $"{workload.IndexUrl}/_doc/{order}")).Contains(text);
    }
}
