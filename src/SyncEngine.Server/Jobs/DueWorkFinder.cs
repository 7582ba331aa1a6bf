using System.Collections.Concurrent;
using SyncEngine.Configuration;
using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Hosting;
using SyncEngine.Server.Monitoring;
using SyncEngine.Server.Reloading;
using SyncEngine.Values;

namespace SyncEngine.Server.Jobs;

/// <summary>
/// Reads a domain's status, and queues the work that is due but that no schedule will start: stored jobs, requested
/// keys, a first load or an overdue run.
/// </summary>
internal sealed class DueWorkFinder(
    Engine engine,
    DomainStatusCache statuses,
    WorkDispatcher dispatcher,
    TimeProvider time
)
{
    /// <summary>The shortest time between two runs that this class starts for a domain.</summary>
    private static readonly TimeSpan RunInterval = TimeSpan.FromMinutes(1);

    private static readonly TimeSpan SignalTimeout = TimeSpan.FromSeconds(3);

    private readonly ConcurrentDictionary<HostedDomain, DateTime> _lastStarted = new();

    public async Task QueueAsync(HostedDomain domain, CancellationToken cancel)
    {
        if (await HasNothingDueAsync(domain, cancel))
            return;

        DomainView view = await statuses.ReadAsync(domain, cancel);
        if (view is not { Error: null, Capture: not null } || domain.Domain is null)
            return;

        IEnumerable<WorkItem> jobs = view.OpenJobs.Select(stored => WorkItem.Of(domain.Name, stored));
        foreach (WorkItem job in jobs.Where(job => view.PausedAt is null || job.Kind.RunsWhilePaused))
            _ = dispatcher.AddAsync(job);

        // The rest applies only to a polled domain that is not paused. Under log capture, the stream does this work.
        if (view is not { PausedAt: null, Capture: "poll" })
            return;
        if (view.HasRequests)
            _ = dispatcher.AddAsync(new(domain.Name, WorkKind.Keys));
        if (IsRunDue(view, _lastStarted.TryGetValue(domain, out DateTime last) ? last : null, time.UtcNow()))
        {
            _lastStarted[domain] = time.UtcNow();
            _ = dispatcher.AddAsync(new(domain.Name, WorkKind.Run));
        }
    }

    public void ForgetAllBut(IReadOnlyList<HostedDomain> domains)
    {
        foreach (HostedDomain replaced in _lastStarted.Keys.Except(domains))
            _lastStarted.TryRemove(replaced, out _);
    }

    /// <summary>
    /// Whether to start a run outside the schedule. A failed run is not repeated early, because the schedule may be
    /// meant to keep runs out of working hours.
    /// </summary>
    public static bool IsRunDue(DomainView view, DateTime? lastStarted, DateTime now)
    {
        if (view.Schedule is null)
            return view.AwaitsRun && now - (lastStarted ?? view.KnownSince) > RunInterval;
        if (view.Watermark is null)
            return lastStarted is null && view.Jobs.Count == 0;
        return view is { IsLagging: true, Failures: [] } && !(now - lastStarted < RunInterval);
    }

    /// <summary>
    /// Saves reading the whole status of each domain that shares a log. Its stream does all due work but the stored jobs, and one
    /// poll finds those for all domains.
    /// </summary>
    private async Task<bool> HasNothingDueAsync(HostedDomain domain, CancellationToken cancel)
    {
        if (
            domain.Domain is null
            || statuses.Latest(domain.Name) is not { Error: null, Watermark: not null, OpenJobs: [] }
        )
            return false;

        try
        {
            return await SignalTimeout.WithinAsync(
                token => engine.WaitForSignalsIfSharingAsync(domain.Domain, token),
                cancel
            )
                is { HasJobs: false };
        }
        catch (Exception error) when (error is SyncException or ConfigurationException or OperationCanceledException)
        {
            // Reading the status records the fault.
            return false;
        }
    }
}
