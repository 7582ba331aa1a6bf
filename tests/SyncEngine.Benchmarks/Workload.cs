using System.Diagnostics;
using System.Net.Http.Headers;
using System.Text;
using Npgsql;

namespace SyncEngine.Benchmarks;

/// <summary>The orders workload in databases and an index of its own, and the real program to sync it.</summary>
internal sealed class Workload : IDisposable
{
    public const string ToTables = "orders_sql",
        ToIndex = "orders_search";

    private static readonly string Files = Shell.InRepository("tests/workloads/orders");

    private readonly Servers _servers;
    private readonly string _targetTables = File.ReadAllText($"{Files}/target.sql");

    public Workload(Servers servers, string program, int orders, string? randomKeyType = null)
    {
        (_servers, Program, Orders) = (servers, program, orders);
        Execute(servers.Postgres, $"create database {Name}_source", $"create database {Name}_target");
        (Source, Target) = ($"{servers.Postgres};Database={Name}_source", $"{servers.Postgres};Database={Name}_target");
        Shell.Run("bash", ["-c", $"{Psql(Source)} -v orders={orders} -f '{Files}/source.sql'"]);
        if (randomKeyType is not null)
        {
            Shell.Run("bash", ["-c", $"{Psql(Source)} -v type={randomKeyType} -f '{Files}/random-keys.sql'"]);
            _targetTables = _targetTables.Replace("order_id bigint", $"order_id {randomKeyType}");
        }

        Shell.Run("cp", ["-r", $"{Files}/domains", Folder]);
        Edit("2_orders_search/target.json", target => target["index"] = Name);
        Connect(port: null);
    }

    public static HttpClient Http { get; } = new(new SocketsHttpHandler { UseProxy = false });

    public string Name { get; } = $"bench{Guid.NewGuid():N}";

    public string Folder { get; } = Directory.CreateTempSubdirectory("syncengine-benchmark-").FullName;

    public string Program { get; set; }

    public int Orders { get; }

    public string Source { get; }

    public string Target { get; }

    public string IndexUrl => $"{_servers.OpenSearch}/{Name}";

    public static object? Execute(string connectionString, params string[] statements)
    {
        using var connection = new NpgsqlConnection(connectionString + ";Pooling=false;Command Timeout=600");
        connection.Open();
        return statements.Select(statement => new NpgsqlCommand(statement, connection).ExecuteScalar()).ToList()[^1];
    }

    public static string Psql(string connectionString) =>
        new NpgsqlConnectionStringBuilder(connectionString) is var server
            ? $"PGPASSWORD='{server.Password}' psql -qX -v ON_ERROR_STOP=1 -h {server.Host} -p {server.Port} -U {server.Username} -d {server.Database}"
            : "";

    public static async Task<string> SendAsync(HttpMethod method, string url, byte[]? body = null)
    {
        using var request = new HttpRequestMessage(method, url)
        {
            Content = body is null
                ? null
                : new ByteArrayContent(body)
                {
                    Headers = { ContentType = new MediaTypeHeaderValue("application/json") },
                },
        };
        using HttpResponseMessage reply = await Http.SendAsync(request);
        return await reply.EnsureSuccessStatusCode().Content.ReadAsStringAsync();
    }

    public static byte[] Bytes(string text) => Encoding.UTF8.GetBytes(text);

    /// <summary>Writes the settings.</summary>
    /// <param name="port">That of a proxy before both databases.</param>
    public void Connect(int? port, bool sharesSlot = false)
    {
        JsonObject Database(string connectionString) =>
            new()
            {
                ["Type"] = "postgres",
                ["ConnectionString"] = port is null
                    ? connectionString
                    : $"{connectionString};Host=127.0.0.1;Port={port}",
            };
        JsonObject connections = new()
        {
            ["source"] = Database(Source),
            ["target"] = Database(Target),
            ["search"] = new JsonObject { ["Type"] = "opensearch", ["Url"] = _servers.OpenSearch },
        };
        if (sharesSlot)
            connections["source"]!["SharedSlot"] = true;
        File.WriteAllText(
            Path.Combine(Folder, "appsettings.json"),
            new JsonObject { ["Sync"] = new JsonObject { ["Connections"] = connections } }.ToJsonString()
        );
    }

    public string InDomains(string path) => Path.Combine(Folder, "domains", path);

    public JsonNode Edit(string path, Action<JsonNode> edit)
    {
        JsonNode json = JsonNode.Parse(File.ReadAllText(InDomains(path)))!;
        edit(json);
        File.WriteAllText(InDomains(path), json.ToJsonString());
        return json;
    }

    /// <summary>Empty targets, no control tables, and no dirty pages left from the last measurement.</summary>
    public async Task ResetAsync()
    {
        await SendAsync(HttpMethod.Delete, IndexUrl + "*");
        Execute(Source, "drop table if exists data_sync_control, data_sync_error, data_sync_state, data_sync_queue");
        Execute(Target, "drop table if exists orders, order_lines", _targetTables, "checkpoint");
    }

    /// <summary>A load that is fast because it is wrong must not count.</summary>
    public async Task RequireLoadedAsync(string domain, int orders)
    {
        long found =
            domain == ToIndex
                ? (long)JsonNode.Parse(await SendAsync(HttpMethod.Get, $"{IndexUrl}/_count"))!["count"]!
                : (long)Execute(Target, "select count(*) / 4 from order_lines")!;
        if (found != orders)
            throw new InvalidOperationException($"The target has {found} orders, not {orders}.");
    }

    public Process Start(params string[] arguments) => Shell.Start(Program, arguments, Folder);

    /// <summary>The whole process, from its start to its exit.</summary>
    public async Task<(double Seconds, double Megabytes)> RunAsync(int exitCode, params string[] arguments)
    {
        long started = Stopwatch.GetTimestamp(),
            peak = 0;
        using Process process = Start(arguments);
        (Task<string> output, Task<string> errors) = (
            Shell.ReadAll(process.StandardOutput),
            Shell.ReadAll(process.StandardError)
        );
        while (!process.WaitForExit(100))
            peak = Math.Max(peak, PeakKilobytes(process.Id));

        double seconds = Stopwatch.GetElapsedTime(started).TotalSeconds;
        return process.ExitCode == exitCode
            ? (seconds, peak / 1024.0)
            : throw new InvalidOperationException($"Exit code {process.ExitCode}: {await output}{await errors}");
    }

    public void Dispose()
    {
        SendAsync(HttpMethod.Delete, IndexUrl + "*").Wait();
        Execute(
            _servers.Postgres,
            $"drop database {Name}_source with (force)",
            $"drop database {Name}_target with (force)"
        );
        Directory.Delete(Folder, recursive: true);
    }

    public static long PeakKilobytes(int process)
    {
        try
        {
            return File.ReadLines($"/proc/{process}/status")
                .Where(line => line.StartsWith("VmHWM:", StringComparison.Ordinal))
                .Sum(line => long.Parse(line[6..^3]));
        }
        catch (IOException)
        {
            return 0;
        }
    }
}
