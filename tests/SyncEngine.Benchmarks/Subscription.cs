using Npgsql;

namespace SyncEngine.Benchmarks;

/// <summary>PostgreSQL's own replication of the orders, with its default settings. It runs only while it is measured.</summary>
internal sealed class Subscription : IDisposable
{
    private const string Marker =
        "create table caught_up (id integer primary key, round integer); insert into caught_up values (1, 0)";
    private const string Round = "select round from caught_up";
    private const string Workers = "select count(pid) from pg_stat_subscription";

    private readonly Servers _servers;
    private readonly Workload _workload;

    public Subscription(Servers servers, Workload workload)
    {
        (_servers, _workload) = (servers, workload);
        var source = new NpgsqlConnectionStringBuilder(workload.Source);
        Target = $"{servers.Postgres};Database={Name}";
        Workload.Execute(servers.Postgres, $"create database {Name} template {workload.Name}_target");
        Workload.Execute(
            workload.Source,
            Marker,
            "create publication native for table orders, order_lines, caught_up",
            $"select 1 from pg_create_logical_replication_slot('{Name}', 'pgoutput')"
        );
        Workload.Execute(
            Target,
            Marker,
            $"create subscription {Name} connection 'host={source.Host} port={source.Port} user={source.Username} dbname={source.Database}' "
                + "publication native with (create_slot = false, copy_data = false, enabled = false)"
        );
    }

    public string Target { get; }

    private string Name => $"{_workload.Name}_native";

    /// <returns>The seconds from the start of its worker until the marker has arrived.</returns>
    public async Task<double> CatchUpAsync()
    {
        object? round = Workload.Execute(_workload.Source, Round);
        await using var connection = new NpgsqlConnection(Target + ";Pooling=false");
        await connection.OpenAsync();
        Workload.Execute(Target, $"alter subscription {Name} enable");
        await UntilAsync(Workers, 1L);
        double seconds = await Samples.TimeAsync(() => UntilAsync(Round, round));
        Workload.Execute(Target, $"alter subscription {Name} disable");
        await UntilAsync(Workers, 0L);
        return seconds;

        async Task UntilAsync(string query, object? expected)
        {
            using var timeout = new CancellationTokenSource(TimeSpan.FromMinutes(5));
            await using var command = new NpgsqlCommand(query, connection);
            while (!Equals(await command.ExecuteScalarAsync(), expected))
                await Task.Delay(20, timeout.Token);
        }
    }

    public void Dispose()
    {
        Workload.Execute(Target, $"drop subscription {Name}");
        Workload.Execute(_servers.Postgres, $"drop database {Name} with (force)");
    }
}
