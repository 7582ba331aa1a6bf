using Microsoft.Extensions.Logging;
using SyncEngine.Binding;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Telemetry;

namespace SyncEngine.Hosting;

/// <summary>
/// The composition root. It creates the services that all domains share, and the runner and the inspector for each
/// domain.
/// </summary>
internal sealed class Engine : ISyncEngine, IAsyncDisposable, IDisposable
{
    private readonly SyncSettings _settings;
    private readonly TimeProvider _time;
    private readonly ILogger _logger;
    private readonly FaultPolicy _policy;
    private readonly ControlStoreFactory _controls;
    private readonly DomainBinder _binder;

    public Engine(
        SyncSettings settings,
        ILoggerFactory logging,
        TimeProvider time,
        IReadOnlyList<IDomainExtension> extensions
    )
    {
        _settings = settings;
        _time = time;
        _logger = logging.CreateLogger(Instruments.Name);
        _policy = new FaultPolicy(settings.RetryFor, time, _logger);
        var services = new TransformServices(settings, logging, time);
        Project = new Project(settings.DomainsFolder, settings.CodePage, extensions, services);
        Connectors = new(
            new DriverContext(settings, _policy, time, _logger, Project.Discover, extensions)
            {
                FindControlHome = () => _controls!.FindConfigured(),
            }
        );
        _controls = new ControlStoreFactory(Connectors, settings.Control);
        _binder = new DomainBinder(Project, Connectors, _controls, settings, _policy, time, _logger);
    }

    public Project Project { get; }

    public ConnectorRegistry Connectors { get; }

    public IProgress<LoadProgress>? Display { get; init; }

    /// <param name="isUnattended">
    /// Whether a worker runs the command. Nobody sees its result then, so the outcome is always stored.
    /// </param>
    public DomainRunner RunnerOf(DomainFiles files, CancellationToken cancel, bool isUnattended = false)
    {
        OutcomeRecorder? recorder = files.Domain is { Source: not null } domain
            ? new(domain, _controls, isUnattended, _time)
            : null;
        var progress = new ProgressReporter(files.Name, _logger, Display);
        var context = new CommandContext(_settings, _policy, _time, progress, new WarningList(files.Name, _logger));
        return new(files, new(_binder, context.Warnings, _time), _controls, recorder, context, _logger, cancel);
    }

    public DomainInspector InspectorOf(DomainFiles files) =>
        new(files, Project, _binder, _controls, Connectors, _settings, _policy, _time);

    public StatusReader StatusOf(DomainFiles files) => new(files, Project, _controls, Connectors, _time);

    /// <returns>Null unless the domain streams from a shared log.</returns>
    /// <inheritdoc cref="IDatabase.WaitForSignalsAsync"/>
    public async Task<DomainSignals?> WaitForSignalsIfSharingAsync(Domain domain, CancellationToken cancel) =>
        domain.Source is { Capture: Capture.Log } source
        && Connectors.FindDatabase(source.Connection, new()) is { SharesLog: true }
            ? await _controls.WaitForSignalsAsync(domain, cancel)
            : null;

    public EntityPreviewer PreviewerOf(DomainFiles files) => new(files, _binder, Connectors);

    public DomainResetter Resetter => new(Project, Connectors, _settings, _time);

    public ErrorTableAdmin ErrorsOf(DomainFiles files) => new(files, _controls, _time);

    public WorkerJobClient WorkerOf(DomainFiles files) =>
        new(files, JobsOf(files), _policy, new(files.Name, _logger, Display), _settings.Timeout, _time);

    public JobStore JobsOf(DomainFiles files) => new(files, _controls, _settings, _time);

    /// <summary>
    /// Drops the replication slot of a domain whose folder is gone. It looks in the sources of the other domains.
    /// </summary>
    /// <returns><see cref="LogDrop.Nothing"/> if the folder still exists, or if there is no such slot.</returns>
    public async Task<LogDrop> DropOrphanedLogAsync(string domain, CancellationToken cancel)
    {
        IReadOnlyList<DomainFolder> folders = Project.Discover();
        if (folders.Any(folder => folder.Name == domain))
            return LogDrop.Nothing;

        IEnumerable<LocatedName> sources = folders
            .Select(folder => Project.Read(folder).Domain?.Source?.Connection)
            .OfType<LocatedName>();
        foreach (LocatedName source in sources.Append(new("source", new("slot drop"))).DistinctBy(name => name.Text))
        {
            IDatabase? database = Connectors.FindDatabase(source, new Problems());
            if (database?.LogOf(domain) is { } log && await log.DropAsync(cancel) is not LogDrop.Nothing and var done)
                return done;
        }

        return LogDrop.Nothing;
    }

    public Task<IReadOnlyList<RunResult>> RunAsync(RunOptions options, CancellationToken cancellationToken) =>
        EachAsync(options, files => RunnerOf(files, cancellationToken).RunAsync(options), cancellationToken);

    public Task<IReadOnlyList<RunResult>> BackfillAsync(BackfillOptions options, CancellationToken cancellationToken) =>
        EachAsync(options, files => RunnerOf(files, cancellationToken).BackfillAsync(options), cancellationToken);

    public Task<IReadOnlyList<VerifyResult>> VerifyAsync(VerifyOptions options, CancellationToken cancellationToken) =>
        EachAsync(options, files => RunnerOf(files, cancellationToken).VerifyAsync(options), cancellationToken);

    public async Task<IReadOnlyList<T>> EachAsync<T>(
        WriteOptions options,
        Func<DomainFiles, Task<T>> work,
        CancellationToken cancel
    )
        where T : DomainResult
    {
        List<T> results = [];
        foreach (DomainFiles files in Project.Select(options.Domains).Select(Project.Read))
        {
            // A domain with no source has nothing to sync. It is skipped, unless the user named it; then it gives an
            // error.
            if (options.Domains.Count > 0 || files.HasErrors || files.Domain!.Source is not null)
                results.Add(await work(files));
        }

        // A domain that is paused or has failed may not have read the log.
        if (options is RunOptions { DryRun: false } && results.Exists(result => result.Status != SyncStatus.Completed))
            await AdvanceSharedLogsAsync(cancel);
        return results;
    }

    /// <inheritdoc cref="IDatabase.AdvanceSharedLogsAsync"/>
    public async Task AdvanceSharedLogsAsync(CancellationToken cancel)
    {
        IEnumerable<IConnector?> connectors = _settings.ConnectionNames.Select(name =>
            Connectors.Find(new(name, new("Sync:Connections")), new())
        );
        foreach (IDatabase source in connectors.OfType<IDatabase>().Where(database => database.SharesLog))
        {
            try
            {
                await source.AdvanceSharedLogsAsync(cancel);
            }
            catch (Exception error)
                when (error is SyncException or ConfigurationException or OperationCanceledException)
            {
                // The domains meet the same fault and report it.
            }
        }
    }

    public ValueTask DisposeAsync() => Connectors.DisposeAsync();

    public void Dispose() => DisposeAsync().AsTask().GetAwaiter().GetResult();
}
