namespace SyncEngine.Benchmarks;

/// <summary>A backlog in the log, taken up by <c>run</c> and by a native subscription in turn, each into a target of its own.</summary>
internal static class CatchUp
{
    private const string Change = "update order_lines set quantity = 1 + quantity % 9";
    private const string Content = "select sum(hashtext(l::text)) from order_lines l";

    public static async Task MeasureAsync(Servers servers, string program, int orders, int rounds)
    {
        using var workload = new Workload(servers, program, orders);
        await workload.ResetAsync();
        workload.Edit("1_orders_sql/source.json", source => source["capture"] = "log");
        await workload.RunAsync(0, "run", Workload.ToTables);
        using var native = new Subscription(servers, workload);

        (string Name, string Sql)[] backlogs =
        [
            (
                $"{orders / 2:N0} one-row transactions",
                $"""
                do $$ declare chosen bigint; begin
                    for i in 1..{orders / 2} loop
                        chosen := 1 + floor(random() * {orders});
                        {Change} where order_id = chosen and line_no = 1 + i % 4;
                        commit;
                    end loop;
                end $$
                """
            ),
            ($"one transaction of {orders * 4:N0} rows", Change),
        ];
        foreach ((string name, string sql) in backlogs)
        {
            var samples = new Samples();
            for (int round = 0; round < rounds; round++)
            {
                Workload.Execute(
                    workload.Source,
                    "set synchronous_commit = off",
                    sql,
                    "set synchronous_commit = on",
                    "update caught_up set round = round + 1"
                );
                samples.Add("floor: pg_recvlogical discarding it, s", await DiscardAsync(workload));
                Func<Task>[] turns =
                [
                    async () => samples.Add("native subscription, s", await native.CatchUpAsync()),
                    async () => samples.Add("run, s", (await workload.RunAsync(0, "run", Workload.ToTables)).Seconds),
                ];
                foreach (Func<Task> turn in round % 2 == 0 ? turns : Enumerable.Reverse(turns))
                {
                    Array.ForEach([workload.Source, workload.Target, native.Target], database =>
                        Workload.Execute(database, "vacuum analyze")
                    );
                    Workload.Execute(workload.Target, "checkpoint");
                    await turn();
                }

                if (
                    new[] { workload.Source, workload.Target, native.Target }
                        .DistinctBy(database => Workload.Execute(database, Content))
                        .Count() > 1
                )
                    throw new InvalidOperationException("A target differs from the source.");

                // Neither is to decode the other's writes in the next round.
                Workload.Execute(workload.Source, "checkpoint", "update caught_up set round = round + 1");
                await native.CatchUpAsync();
                await workload.RunAsync(0, "run", Workload.ToTables);
            }

            Console.WriteLine($"  {name}");
            samples.Print();
            Samples.Judge(
                "speed against the subscription",
                samples["native subscription, s"] / samples["run, s"],
                least: 1
            );
        }

        await workload.RunAsync(0, "slot", "drop", Workload.ToTables);
    }

    /// <summary>Decodes and discards the backlog, from a copy of the subscription's slot. No reader of the log can be faster.</summary>
    private static async Task<double> DiscardAsync(Workload workload)
    {
        string slot = $"{workload.Name}_floor";
        object? end = Workload.Execute(
            workload.Source,
            $"select 1 from pg_copy_logical_replication_slot('{workload.Name}_native', '{slot}')",
            "select (pg_current_wal_flush_lsn() - 1)::text"
        );
        var server = new Npgsql.NpgsqlConnectionStringBuilder(workload.Source);
        string arguments =
            $"-h {server.Host} -p {server.Port} -U {server.Username} -d {server.Database} -S {slot} --start --no-loop --endpos {end} -F 0 -f /dev/null -o proto_version=1 -o publication_names=native";
        double seconds = await Samples.TimeAsync(() =>
            Task.Run(() => Shell.Run("pg_recvlogical", arguments.Split(' ')))
        );
        await Task.Delay(200);
        Workload.Execute(workload.Source, $"select pg_drop_replication_slot('{slot}')::text");
        return seconds;
    }
}
