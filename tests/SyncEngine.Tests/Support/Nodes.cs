namespace SyncEngine.Tests.Support;

/// <summary>A real server of our own on a free loopback port, with its data in a temporary folder.</summary>
public abstract class Node(string script, string[] settings) : IDisposable
{
    private bool _running;

    public int Port { get; } = Shell.FreePort();

    protected string Folder { get; } = Path.Combine(Path.GetTempPath(), $"syncengine-node-{Guid.NewGuid():N}");

    protected Dictionary<string, string> Variables { get; } = [];

    public void Start()
    {
        Run(["start", Folder, $"{Port}", .. settings]);
        _running = true;
    }

    public void Stop()
    {
        Run(["stop", Folder]);
        _running = false;
    }

    public void Dispose()
    {
        if (_running)
            Stop();
        if (Directory.Exists(Folder))
            Directory.Delete(Folder, recursive: true);
        GC.SuppressFinalize(this);
    }

    protected void Run(string[] arguments) => Shell.Run(Shell.InRepository(script), arguments, environment: Variables);
}

public sealed class PostgresNode(params string[] settings) : Node("tests/servers/postgres-node", settings)
{
    public string ConnectionString => $"Host=127.0.0.1;Port={Port};Username=postgres;Database=postgres";

    /// <summary>Where the programs of PostgreSQL 18 are; null if they are not installed.</summary>
    public static string? Newest { get; } =
        Shell.Run(Shell.InRepository("tests/servers/postgres-node"), ["newest"]).Trim() is var bin
        && Directory.Exists(bin)
            ? bin
            : null;

    public PostgresNode OfVersion18()
    {
        Variables["POSTGRES_BIN"] = Newest!;
        return this;
    }

    public void CopyFrom(PostgresNode primary) => Run(["standby", Folder, $"{primary.Port}"]);
}

public sealed class OpenSearchNode(params string[] settings) : Node(Script, settings)
{
    private const string Script = "tests/servers/opensearch-node/opensearch-node",
        Version2 = "2.19";

    public string Url => $"http://127.0.0.1:{Port}";

    public static bool HasVersion2 =>
        Shell.Run(Shell.InRepository(Script), ["installed"]).Split('\n').Contains(Version2);

    public OpenSearchNode OfVersion2()
    {
        Variables["OPENSEARCH_NODE_VERSION"] = Version2;
        return this;
    }
}

/// <summary>The servers named in the environment, or else our own, started on first use.</summary>
public sealed class Servers(params string[] postgresSettings) : IDisposable
{
    private readonly List<Node> _own = [];
    private readonly Lock _postgresGate = new(),
        _newestGate = new(),
        _searchGate = new(),
        _search2Gate = new();

    /// <summary>A superuser's connection string.</summary>
    public string Postgres
    {
        get
        {
            lock (_postgresGate)
                return field ??= Named("SYNCENGINE_TEST_POSTGRES")
                    ?? Started(new PostgresNode(postgresSettings)).ConnectionString;
        }
    }

    public string Postgres18
    {
        get
        {
            lock (_newestGate)
                return field ??= Started(new PostgresNode(postgresSettings).OfVersion18()).ConnectionString;
        }
    }

    public string OpenSearch
    {
        get
        {
            lock (_searchGate)
                return field ??= Named("SYNCENGINE_TEST_OPENSEARCH")?.TrimEnd('/') ?? Started(new OpenSearchNode()).Url;
        }
    }

    public string OpenSearch2
    {
        get
        {
            lock (_search2Gate)
                return field ??= Started(new OpenSearchNode().OfVersion2()).Url;
        }
    }

    public static string? Named(string variable) =>
        Environment.GetEnvironmentVariable(variable) is { Length: > 0 } value ? value : null;

    public void Dispose() => _own.ForEach(node => node.Dispose());

    private T Started<T>(T node)
        where T : Node
    {
        lock (_own)
            _own.Add(node);
        node.Start();
        return node;
    }
}
