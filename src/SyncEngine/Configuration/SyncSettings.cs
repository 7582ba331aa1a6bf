using System.Text;
using Microsoft.Extensions.Configuration;

namespace SyncEngine.Configuration;

/// <summary>The <c>Sync</c> section of <c>appsettings.json</c>.</summary>
internal sealed class SyncSettings
{
    private const int MaxNameLength = 40;

    private readonly IConfigurationSection _section;
    private readonly string _file;
    private readonly string _baseFolder;

    /// <exception cref="ConfigurationException">A setting is unknown or wrong.</exception>
    public SyncSettings(IConfiguration configuration, string baseFolder, string file)
    {
        (_section, _file, _baseFolder) = (configuration.GetSection("Sync"), file, baseFolder);
        Configuration = configuration;
        Limits = SizeLimits.Read(configuration);
        var problems = new Problems();
        SettingsSection sync = Open(problems);
        Name = ReadName(sync);
        if (sync.Text("Encoding") is { } encoding && (CodePage = TextFile.FindCodePage(encoding.Trim())) is null)
            sync.Error(
                "Encoding",
                $"\"{encoding}\" is not a code page.",
                "Write one such as windows-1251, iso-8859-2 or shift_jis."
            );
        DomainsFolder = sync.FilePath("Domains") ?? Path.Combine(baseFolder, "domains");
        ConnectionNames = [.. sync.Section("Connections").Sections().Select(connection => connection.Name)];
        Control = FindConnection(sync.Text("Control"), new Place(file, 0, "Sync:Control"));

        // Sync:Secrets is used earlier, when the configuration is built. Reading it here marks it as a known setting.
        sync.Text("Secrets");
        BatchSize = sync.Integer("BatchSize", 1, 100_000);
        Parallelism = sync.Integer("Parallelism", 1, 32);
        MaxEntityBytes = (sync.Integer("MaxEntityMegabytes", 1, 1024) ?? 128) * 1024L * 1024;
        Timeout = sync.Duration("Timeout", TimeSpan.FromSeconds(1), TimeSpan.FromDays(1)) ?? TimeSpan.FromMinutes(5);
        RetryFor = sync.Duration("RetryFor") ?? TimeSpan.FromSeconds(30);
        Retention = sync.Duration("Retention") ?? TimeSpan.FromDays(30);
        MaskKey = sync.Text("MaskKey");

        SettingsSection threshold = sync.Section("FailureThreshold");
        FailurePercent = threshold.Integer("Percent", 0, 100) ?? 90;
        FailureMinimum = threshold.Integer("Minimum", 1, int.MaxValue) ?? 100;
        threshold.RejectUnknown();

        SettingsSection api = sync.Section("Api");
        ApiKey = api.Text("Key");
        ReadKey = api.Text("ReadKey");
        if (ReadKey is not null && ReadKey == ApiKey)
            api.Error("ReadKey", "It is the same as Key, so it could also write.", "Give it a value of its own.");
        TokenSecret = api.Text("TokenSecret");
        Origins = ReadOrigins(api);
        api.RejectUnknown();

        SettingsSection cluster = sync.Section("Cluster");
        ClusterConnection = FindConnection(cluster.Text("Connection"), cluster.Place);
        ClusterCheckIn = cluster.Duration("CheckIn", TimeSpan.FromSeconds(1), TimeSpan.FromMinutes(10))
            ?? TimeSpan.FromSeconds(5);
        MaxJobs = sync.Integer("MaxJobs", 1, 256) ?? 4;
        cluster.RejectUnknown();

        sync.RejectUnknown();
        KnownSettings = [.. sync.KnownSettings];
        problems.ThrowIfErrors();

        string? FindConnection(string? name, Place place) =>
            name is null ? null : problems.Resolve(new(name, place), ConnectionNames, known => known, "a connection");
    }

    /// <summary>All settings, not only those under <c>Sync</c>.</summary>
    public IConfiguration Configuration { get; }

    public SizeLimits Limits { get; }

    /// <summary>The code page of files that are not Unicode; null if none is named.</summary>
    public Encoding? CodePage { get; }

    public IReadOnlyList<string> KnownSettings { get; }

    /// <summary>The deployment's name (<c>Sync:Name</c>), or null if it has none.</summary>
    public string? Name { get; }

    public string DomainsFolder { get; }

    public IReadOnlyList<string> ConnectionNames { get; }

    /// <summary>The connection that holds the control tables. Null means each domain's source.</summary>
    public string? Control { get; }

    public int? BatchSize { get; }

    /// <summary>
    /// How many batches are in flight at once. Null lets the engine choose, by the latency of the databases.
    /// </summary>
    public int? Parallelism { get; }

    public long MaxEntityBytes { get; }

    /// <summary>The longest wait for one statement or request.</summary>
    public TimeSpan Timeout { get; }

    /// <summary>How long an operation is retried during an outage before the run fails.</summary>
    public TimeSpan RetryFor { get; }

    public TimeSpan Retention { get; }

    /// <summary>The secret from which masks compute their hashes.</summary>
    public string? MaskKey { get; }

    /// <summary>The percentage of failing entities at which a run stops. 0 turns the check off.</summary>
    public int FailurePercent { get; }

    public int FailureMinimum { get; }

    public string? ApiKey { get; }

    /// <summary>An API key that may search and read, but not write.</summary>
    public string? ReadKey { get; }

    /// <summary>The secret that signs the tokens with which a tenant searches.</summary>
    public string? TokenSecret { get; }

    /// <summary>The origins that a browser may search from; <c>*</c> for any.</summary>
    public IReadOnlyList<string> Origins { get; }

    public string? ClusterConnection { get; }

    public TimeSpan ClusterCheckIn { get; }

    public int MaxJobs { get; }

    public SettingsSection Connection(string name, Problems problems) =>
        Open(problems).Section("Connections").Sections().First(connection => connection.Name == name);

    /// <summary>
    /// The domain's name with the deployment's name as a prefix. Stored state, locks and the replication slot are named
    /// after it. A folder name cannot contain a slash, so the names of two deployments never collide.
    /// </summary>
    public string Qualify(string domain) => Name is null ? domain : $"{Name}/{domain}";

    private static string? ReadName(SettingsSection sync)
    {
        string? name = sync.Text("Name")?.Trim();
        if (name is null or "")
            return null;

        bool hasOtherCharacters = name.Any(letter => !char.IsAsciiLetterOrDigit(letter) && !"-_.".Contains(letter));
        if (name.Length > MaxNameLength || hasOtherCharacters)
            sync.Error(
                "Name",
                $"\"{name}\" cannot name a deployment.",
                $"Use up to {MaxNameLength} letters, digits, dots, - and _."
            );
        return name;
    }

    private static List<string> ReadOrigins(SettingsSection api)
    {
        List<string> origins = [];
        foreach (string text in api.Texts("Origins"))
        {
            if (text == "*")
                origins.Add(text);
            else if (Uri.TryCreate(text, UriKind.Absolute, out Uri? url) && url is { Host: not "", PathAndQuery: "/" })
                origins.Add($"{url.Scheme}://{url.Authority}");
            else
                api.Error(
                    "Origins",
                    $"\"{text}\" is not an origin.",
                    "Write a scheme and a host, as in https://shop.example.com."
                );
        }

        return origins;
    }

    private SettingsSection Open(Problems problems) => new(_section, _file, problems) { BaseFolder = _baseFolder };
}
