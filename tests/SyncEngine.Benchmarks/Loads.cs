namespace SyncEngine.Benchmarks;

/// <summary>Backfills, verifications and idle runs. Within a round each is measured once, so that a drifting machine affects all alike.</summary>
internal static class Loads
{
    private const string Transform = """
        public sealed class Summary : ITransform
        {
            public void Apply(Entity entity)
            {
                foreach (Row order in entity["orders"])
                    order["status"] = order.Get<decimal>("total") > 1000m && entity["order_lines"].Count > 2 ? "large" : order["status"];
            }
        }
        """;

    public static async Task ToOpenSearchAsync(Workload workload, int rounds)
    {
        (var baselines, var samples) = (new Baselines(workload), new Samples());
        List<byte[]> bodies = baselines.MakeBodies();

        // The first two rounds warm the server's compiler, and are thrown away.
        for (int round = -2; round < rounds; round++)
        {
            Samples into = round < 0 ? new() : samples;
            await workload.ResetAsync();
            into.Add("bulk replay beside COPY, s", await baselines.ReplayAsync(bodies));
            await workload.RequireLoadedAsync(Workload.ToIndex, workload.Orders);
            await MeasureAsync(workload, Workload.ToIndex, "2_orders_search", into, withTransform: round >= -1);
        }

        samples.Print();
        Samples.Judge(
            "speed against the bulk replay",
            samples["bulk replay beside COPY, s"] / samples["backfill, s"],
            least: 0.8
        );
        JudgeCommon(samples);
    }

    public static async Task ToPostgresAsync(Workload workload, int rounds)
    {
        (var baselines, var samples) = (new Baselines(workload), new Samples());
        for (int round = 0; round < rounds; round++)
        {
            await workload.ResetAsync();
            samples.Add("COPY and upsert, s", await baselines.CopyAndUpsertAsync());
            await workload.RequireLoadedAsync(Workload.ToTables, workload.Orders);
            await MeasureAsync(workload, Workload.ToTables, "1_orders_sql", samples, withTransform: true);
            await OverFullTargetAsync("", 0);

            const string Poisoned = "where line_no = 3 and order_id % 1000 = 617";
            Workload.Execute(workload.Source, $"update order_lines set quantity = 0 {Poisoned}");
            await OverFullTargetAsync(", 1 in 1,000 poisoned", 3);
            await workload.ResetAsync();
            samples.Add(
                "backfill, 1 order in 1,000 poisoned, s",
                (await workload.RunAsync(3, "backfill", Workload.ToTables)).Seconds
            );
            await workload.RequireLoadedAsync(Workload.ToTables, workload.Orders - (workload.Orders / 1000));
            Workload.Execute(
                workload.Source,
                $"update order_lines set quantity = 1 + (order_id + line_no) % 9 {Poisoned}",
                "vacuum order_lines"
            );
        }

        samples.Print();
        Samples.Judge(
            "speed against COPY and upsert",
            samples["COPY and upsert, s"] / samples["backfill, s"],
            least: 1
        );
        Samples.Judge(
            "time poisoned against clean",
            samples["backfill, 1 order in 1,000 poisoned, s"] / samples["backfill, s"],
            most: 2
        );
        foreach (string target in new[] { "over a full target", "over one whose lines all differ" })
            Samples.Judge(
                $"the same {target}",
                samples[$"{target}, 1 in 1,000 poisoned, s"] / samples[$"{target}, s"],
                most: 1.5
            );
        JudgeCommon(samples);

        async Task OverFullTargetAsync(string variant, int exitCode)
        {
            Workload.Execute(workload.Target, "vacuum analyze", "checkpoint");
            samples.Add(
                $"over a full target{variant}, s",
                (await workload.RunAsync(exitCode, "backfill", Workload.ToTables)).Seconds
            );
            Workload.Execute(
                workload.Target,
                "update order_lines set price = price + 1",
                "vacuum analyze",
                "checkpoint"
            );
            samples.Add(
                $"over one whose lines all differ{variant}, s",
                (await workload.RunAsync(exitCode, "backfill", Workload.ToTables)).Seconds
            );
        }
    }

    public static async Task ScaleAsync(Servers servers, string program, int orders, int rounds)
    {
        using Workload small = new(servers, program, orders / 10),
            large = new(servers, program, orders);
        foreach (string domain in new[] { Workload.ToTables, Workload.ToIndex })
        {
            var samples = new Samples();
            foreach (Workload workload in Enumerable.Repeat(new[] { small, large }, rounds).SelectMany(pair => pair))
            {
                await small.ResetAsync();
                await large.ResetAsync();
                (double seconds, double megabytes) = await workload.RunAsync(0, "backfill", domain);
                await workload.RequireLoadedAsync(domain, workload.Orders);
                samples.Add(Of(workload, "backfill, s"), seconds);
                samples.Add(Of(workload, "peak memory, MB"), megabytes);

                // An idle run is measured on an idle machine, once the servers have tidied up after the load.
                Workload.Execute(workload.Target, "vacuum analyze");
                await Task.Delay(TimeSpan.FromSeconds(3));
                for (int again = 0; again < 3; again++)
                    samples.Add(
                        Of(workload, "run with nothing changed, s"),
                        (await workload.RunAsync(0, "run", domain)).Seconds
                    );
            }

            samples.Print();
            Samples.Judge("peak memory, MB", samples[Of(large, "peak memory, MB")], most: 300);
            Samples.Judge(
                "memory against a tenth of the orders",
                samples[Of(large, "peak memory, MB")] / samples[Of(small, "peak memory, MB")],
                most: 1.25
            );
            Samples.Judge(
                "time against a tenth of the orders",
                samples[Of(large, "backfill, s")] / samples[Of(small, "backfill, s")],
                most: 12
            );
            Samples.Judge("run with nothing changed, s", samples[Of(large, "run with nothing changed, s")], most: 1);
            Samples.Judge(
                "the same against a tenth of the orders",
                samples[Of(large, "run with nothing changed, s")] / samples[Of(small, "run with nothing changed, s")],
                most: 1.15
            );

            string Of(Workload workload, string what) => $"{domain}, {workload.Orders:N0} orders: {what}";
        }
    }

    private static async Task MeasureAsync(
        Workload workload,
        string domain,
        string folder,
        Samples samples,
        bool withTransform
    )
    {
        if (withTransform)
        {
            // Compiled beforehand, as it is by every run after the first.
            await File.WriteAllTextAsync(workload.InDomains($"{folder}/Summary.cs"), Transform);
            await workload.ResetAsync();
            await workload.RunAsync(0, "check", domain);
            samples.Add("backfill with a transform, s", (await workload.RunAsync(0, "backfill", domain)).Seconds);
            File.Delete(workload.InDomains($"{folder}/Summary.cs"));
        }

        await workload.ResetAsync();
        samples.Add("backfill, s", (await workload.RunAsync(0, "backfill", domain)).Seconds);
        await workload.RequireLoadedAsync(domain, workload.Orders);
        samples.Add("verify, s", (await workload.RunAsync(0, "verify", domain)).Seconds);
    }

    private static void JudgeCommon(Samples samples)
    {
        Samples.Judge(
            "time with a transform against without",
            samples["backfill with a transform, s"] / samples["backfill, s"],
            most: 1.15
        );
        Samples.Judge("time of verify against a backfill", samples["verify, s"] / samples["backfill, s"], most: 1);
    }
}
