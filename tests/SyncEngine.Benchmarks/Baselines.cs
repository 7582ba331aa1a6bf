using System.Text;
using Npgsql;

namespace SyncEngine.Benchmarks;

/// <summary>What the engine is measured against. Each gives seconds.</summary>
internal sealed class Baselines(Workload workload)
{
    private static readonly (string Name, string[] Key, string[] Others)[] Tables =
    [
        (
            "orders",
            ["order_id"],
            ["customer", "country", "status", "note", "total", "paid", "ordered_on", "updated_at"]
        ),
        ("order_lines", ["order_id", "line_no"], ["sku", "description", "quantity", "price", "updated_at"]),
    ];

    /// <summary>Ready-made bulk bodies of 5,000 documents, with the fields that the domain writes.</summary>
    public List<byte[]> MakeBodies()
    {
        const string Documents = """
            select order_id, row_to_json(d)::text from (
                select o.*, (select array_agg(l order by no) from (select line_no as no, sku, description, quantity, price from order_lines where order_id = o.order_id) l) as lines
                from orders o order by order_id) d
            """;
        using var connection = new NpgsqlConnection(
            workload.Source + ";Pooling=false;Command Timeout=600;Timezone=UTC"
        );
        connection.Open();
        using NpgsqlDataReader rows = new NpgsqlCommand(Documents, connection).ExecuteReader();
        return
        [
            .. rows.Cast<System.Data.IDataRecord>()
                .Select(row => $"{{\"index\":{{\"_id\":\"{row[0]}\"}}}}\n{row[1]}\n")
                .Chunk(5000)
                .Select(lines => Encoding.UTF8.GetBytes(string.Concat(lines))),
        ];
    }

    /// <summary>
    /// The limit for any loader: two requests at a time with refresh off, while COPY reads the same rows, and one refresh at
    /// the end. The index is created before the clock starts.
    /// </summary>
    public async Task<double> ReplayAsync(List<byte[]> bodies)
    {
        JsonNode target = workload.Edit("2_orders_search/target.json", _ => { });
        target["settings"]!["refresh_interval"] = "-1";
        await Workload.SendAsync(
            HttpMethod.Put,
            workload.IndexUrl,
            Workload.Bytes($$"""{ "settings": {{target["settings"]}}, "mappings": {{target["mappings"]}} }""")
        );
        return await Samples.TimeAsync(async () =>
        {
            string copies = string.Join(
                ' ',
                Tables.Select(table => $"-c 'copy {table.Name} to stdout (format binary)'")
            );
            Task reading = Task.Run(() =>
                Shell.Run("bash", ["-c", $"{Workload.Psql(workload.Source)} {copies} > /dev/null"])
            );
            await Parallel.ForEachAsync(bodies, new ParallelOptions { MaxDegreeOfParallelism = 2 }, async (body, _) =>
                await Workload.SendAsync(HttpMethod.Post, $"{workload.IndexUrl}/_bulk?filter_path=errors", body)
            );
            await reading;
            await Workload.SendAsync(HttpMethod.Post, $"{workload.IndexUrl}/_refresh");
        });
    }

    /// <summary>Binary COPY piped into a temporary table, then one upsert, table by table.</summary>
    public Task<double> CopyAndUpsertAsync() =>
        Samples.TimeAsync(() =>
            Task.Run(() =>
            {
                foreach ((string table, string[] key, string[] rest) in Tables)
                {
                    string upsert =
                        $"insert into {table} select * from staged on conflict ({string.Join(", ", key)}) do update set {string.Join(", ", rest.Select(column => $"{column} = excluded.{column}"))}";
                    Shell.Run(
                        "bash",
                        [
                            "-o",
                            "pipefail",
                            "-c",
                            $"""
                            {Workload.Psql(workload.Source)} -c 'copy {table} to stdout (format binary)' |
                            {Workload.Psql(
                                workload.Target
                            )} -1 -c 'create temp table staged (like {table})' -c 'copy staged from stdin (format binary)' -c '{upsert}'
                            """,
                        ]
                    );
                }
            })
        );
}
