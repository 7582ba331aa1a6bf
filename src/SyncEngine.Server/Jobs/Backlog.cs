using System.Collections.Concurrent;
using SyncEngine.Control;
using SyncEngine.Server.Monitoring;
using SyncEngine.Server.Reloading;
using SyncEngine.Values;

namespace SyncEngine.Server.Jobs;

/// <summary>Finds the work that a domain's status calls for, and that no schedule will start.</summary>
internal sealed class Backlog(StatusBoard board, Dispatcher dispatcher, TimeProvider time)
{
    /// <summary>Between two runs that nobody asked for.</summary>
    private static readonly TimeSpan Patience = TimeSpan.FromMinutes(1);

    private readonly ConcurrentDictionary<HostedDomain, DateTime> _lastStarted = new();

    public async Task SeeToAsync(HostedDomain domain, CancellationToken cancel)
    {
        DomainView view = await board.ReadAsync(domain, cancel);
        if (view is not { Error: null, Capture: not null } || domain.Domain is null)
            return;

        IEnumerable<WorkItem> jobs = view.OpenJobs.Select(stored => WorkItem.Of(domain.Name, stored));
        foreach (WorkItem job in jobs.Where(job => view.PausedAt is null || job.Kind.RunsWhilePaused))
            _ = dispatcher.AddAsync(job);

        // A stream sees to the rest by itself.
        if (view is not { PausedAt: null, Capture: "poll" })
            return;
        if (view.HasRequests)
            _ = dispatcher.AddAsync(new(domain.Name, WorkKind.Keys));
        if (OwesRun(view, _lastStarted.TryGetValue(domain, out DateTime last) ? last : null))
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

    /// <summary>A run that has failed waits for its schedule, which may keep it out of the working day.</summary>
    private bool OwesRun(DomainView view, DateTime? lastStarted)
    {
        DateTime now = time.UtcNow();
        if (view.Schedule is null)
            return view.AwaitsRun && now - (lastStarted ?? view.KnownSince) > Patience;
        if (view.Watermark is null)
            return lastStarted is null && view.Jobs.Count == 0;
        return view is { IsLagging: true, Failures: [] } && !(now - lastStarted < Patience);
    }
}
