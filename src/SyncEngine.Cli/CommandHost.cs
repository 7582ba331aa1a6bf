using System.CommandLine;
using System.Text;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.Logging;
using SyncEngine.Cli.Output;
using SyncEngine.Configuration;
using SyncEngine.Hosting;
using SyncEngine.Search.Definition;
using SyncEngine.Server.Scheduling;
using SyncEngine.Telemetry;

namespace SyncEngine.Cli;

/// <summary>
/// Loads the settings that <c>--config</c> names, and owns the logging and the engine that a command uses.
/// </summary>
internal sealed class CommandHost : IAsyncDisposable
{
    public static readonly Option<string> Config = new("--config")
    {
        Description = "The settings file. Default: appsettings.json in the current folder.",
        HelpName = "FILE",
        Recursive = true,
    };
    public static readonly Option<string> LogFormat = new Option<string>("--log-format")
    {
        Description = "The form of logs on standard error.",
        Recursive = true,
    }.AcceptOnlyFromAmong("text", "json");

    /// <param name="unsaved">Settings to use in place of a file that <c>init</c> has not written yet.</param>
    public CommandHost(
        string? configFile,
        Terminal terminal,
        bool jsonLogs = false,
        bool showsProgress = true,
        Dictionary<string, string?>? unsaved = null
    )
    {
        string path = PathOf(configFile);
        bool isOptional = configFile is null || unsaved is not null;
        var problems = new Problems();
        IConfiguration configuration = Load(path, isOptional, unsaved, problems, codePage: null);

        // A warning here means that the file is not UTF-8. If it names its own code page, it is read again in that one.
        string encoding = configuration["Sync:Encoding"]?.Trim() ?? "?";
        if (problems.All.Count > 0 && TextFile.FindCodePage(encoding) is { } codePage)
            configuration = Load(path, isOptional, unsaved, problems = new(), codePage);
        Settings = new SyncSettings(configuration, Path.GetDirectoryName(path)!, TextFile.Display(path));
        Logging = TerminalLogging.Create(configuration, terminal, jsonLogs);
        ILogger logger = Logging.CreateLogger(Instruments.Name);
        foreach (Problem warning in problems.All)
            logger.DomainWarning(warning.Place.File, new(warning.Code, $"{warning.Message} {warning.Fix}"));

        Terminal display = terminal with { IsInteractive = terminal.IsInteractive && !jsonLogs };
        Engine = new Engine(Settings, Logging, TimeProvider.System, [new ScheduleExtension(), new SearchExtension()])
        {
            Display = showsProgress ? new ProgressDisplay(display, logger, TimeProvider.System) : null,
        };
    }

    public SyncSettings Settings { get; }

    public ILoggerFactory Logging { get; }

    public Engine Engine { get; }

    public static CommandHost Open(ParseResult parsed, Terminal terminal, bool showsProgress = true) =>
        new(parsed.GetValue(Config), terminal, parsed.GetValue(LogFormat) == "json", showsProgress);

    public static string PathOf(string? configFile) =>
        Path.GetFullPath(
            string.IsNullOrWhiteSpace(configFile) ? "appsettings.json"
            : Directory.Exists(configFile) ? Path.Combine(configFile, "appsettings.json")
            : configFile
        );

    public async ValueTask DisposeAsync()
    {
        await Engine.DisposeAsync();
        Logging.Dispose();
    }

    /// <summary>
    /// Merges the settings file, the environment variables and the secrets folder. A later source overrides an earlier
    /// one.
    /// </summary>
    private static IConfiguration Load(
        string path,
        bool isOptional,
        Dictionary<string, string?>? unsaved,
        Problems problems,
        Encoding? codePage
    )
    {
        Dictionary<string, string?> file = new(unsaved ?? [], StringComparer.OrdinalIgnoreCase);
        ConfigNode? json = isOptional && !File.Exists(path) ? null : ConfigNode.Load(path, problems, codePage);
        foreach ((string key, string? value) in json?.Flatten() ?? [])
        {
            if (!file.TryAdd(key, value))
                problems.Error(
                    MessageCode.InvalidSetting,
                    new Place(TextFile.Display(path), 0, key),
                    "The setting is given twice.",
                    "Keep one."
                );
        }

        problems.ThrowIfErrors();
        IConfiguration configuration = SecretsFolder.Over(
            new ConfigurationBuilder().AddInMemoryCollection(file).AddEnvironmentVariables().Build(),
            Path.GetDirectoryName(path)!,
            TextFile.Display(path)
        );
        return configuration.GetSection("Sync").Exists()
            ? configuration
            : throw new ConfigurationException(
                MessageCode.UnreadableFile,
                new Place(TextFile.Display(path)),
                File.Exists(path) ? "The file has no \"Sync\" section." : "The file does not exist.",
                "Name another with --config, or write one with `syncengine init`."
            );
    }
}
