using System.Collections.Concurrent;
using Microsoft.Extensions.Logging;
using SyncEngine.Binding;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Hosting;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Server.Reloading;

/// <summary>One version of a domain's files, as the worker runs it. An accepted edit creates a new instance.</summary>
internal sealed class HostedDomain(DomainFiles files)
{
    public DomainFiles Files => files;

    public string Name => files.Name;

    /// <summary>Null if the files have errors.</summary>
    public Domain? Domain => files.HasErrors ? null : files.Domain;

    /// <summary>
    /// The domain's pipelines, cached once they have been bound. The API uses them to validate the keys in a request.
    /// </summary>
    public IReadOnlyList<EntityPipeline>? Pipelines { get; set; }

    /// <summary>
    /// The errors in the files now on disk. Those files may be a rejected edit, newer than this version.
    /// </summary>
    public string? Problem { get; set; }
}

/// <summary>
/// The domains that the worker runs, reloaded when their files change. An edit replaces a working domain only after it
/// has passed the checks.
/// </summary>
internal sealed class DomainCatalog
{
    private static readonly TimeSpan CheckTimeout = TimeSpan.FromSeconds(20);
    private static readonly TimeSpan CheckWait = TimeSpan.FromSeconds(0.5);

    /// <summary>
    /// How often a rejected edit is checked again. It may only lack a column that a migration is about to add.
    /// </summary>
    private static readonly TimeSpan RecheckInterval = TimeSpan.FromSeconds(15);

    private readonly Engine _engine;
    private readonly ILogger _logger;
    private readonly TimeProvider _time;
    private readonly ConcurrentDictionary<string, (string Digest, DateTime? RecheckAt)> _seen = [];
    private readonly Dictionary<string, Task<HostedDomain>> _replacing = [];
    private volatile IReadOnlyList<HostedDomain> _domains;

    /// <exception cref="ConfigurationException">The domains folder is unusable.</exception>
    public DomainCatalog(Engine engine, ILogger logger, TimeProvider time)
    {
        _engine = engine;
        _logger = logger;
        _time = time;
        IReadOnlyList<DomainFolder> folders = engine.Project.Discover();
        foreach (DomainFolder folder in folders)
            _seen[folder.Name] = (folder.Stamp(), null);
        _domains = [.. folders.Select(engine.Project.Read).Select(Adopt)];
    }

    public IReadOnlyList<HostedDomain> All => _domains;

    public HostedDomain? Find(string name) =>
        _domains.FirstOrDefault(domain => domain.Name.Equals(name, StringComparison.OrdinalIgnoreCase));

    /// <summary>
    /// Picks up new, edited and removed domains. The files are polled, because a mounted volume may send no change
    /// events. If checking an edit takes long, a later call applies it.
    /// </summary>
    public async Task ReloadAsync(CancellationToken cancel)
    {
        IReadOnlyList<DomainFolder> folders = _engine.Project.Discover();
        foreach (DomainFolder folder in folders.Where(folder => !_replacing.ContainsKey(folder.Name)))
        {
            string digest = folder.Stamp();
            HostedDomain? running = Running(folder.Name);
            if (running is null || _seen[folder.Name].Digest != digest || _seen[folder.Name].RecheckAt < _time.UtcNow())
                _replacing[folder.Name] = ReplaceAsync(running, _engine.Project.Read(folder), digest, cancel);
        }

        await Task.WhenAny(Task.WhenAll(_replacing.Values), Task.Delay(CheckWait, _time, cancel));
        List<HostedDomain> domains = [];
        foreach (DomainFolder folder in folders)
        {
            bool isChecked = _replacing.GetValueOrDefault(folder.Name) is { IsCompleted: true };
            HostedDomain? domain =
                isChecked && _replacing.Remove(folder.Name, out Task<HostedDomain>? replacement)
                    ? await replacement
                    : Running(folder.Name);
            domains.AddRange(domain is null ? [] : [domain]);
        }

        _domains = domains;

        HostedDomain? Running(string name) => _domains.FirstOrDefault(domain => domain.Name == name);
    }

    private static string Describe(IEnumerable<Problem> problems) =>
        string.Join('\n', problems.Where(problem => problem.IsError));

    private HostedDomain Adopt(DomainFiles files)
    {
        var domain = new HostedDomain(files) { Problem = files.HasErrors ? Describe(files.Problems) : null };
        if (domain.Problem is null)
            _logger.DomainLoaded(files.Name);
        else
            _logger.DomainRefused(files.Name, "it does not run", domain.Problem);
        return domain;
    }

    private async Task<HostedDomain> ReplaceAsync(
        HostedDomain? running,
        DomainFiles edited,
        string digest,
        CancellationToken cancel
    )
    {
        _seen[edited.Name] = (digest, null);
        if (running?.Domain is null)
            return Adopt(edited);

        string problem = edited.HasErrors ? Describe(edited.Problems) : await CheckAsync(edited, cancel);
        if (problem == "")
            return Adopt(edited);

        _seen[edited.Name] = (digest, edited.HasErrors ? null : _time.UtcNow() + RecheckInterval);
        if (running.Problem != problem)
            _logger.DomainRefused(edited.Name, "the version before the edit keeps running", running.Problem = problem);
        return running;
    }

    private async Task<string> CheckAsync(DomainFiles files, CancellationToken cancel)
    {
        try
        {
            return Describe((await CheckTimeout.WithinAsync(_engine.InspectorOf(files).CheckAsync, cancel)).Problems);
        }
        catch (Exception error)
            when (error is SyncException or OperationCanceledException && !cancel.IsCancellationRequested)
        {
            return new CodedMessage(
                MessageCode.CheckIncomplete,
                $"The edit cannot be checked yet: {error.Message}"
            ).ToString();
        }
    }
}
