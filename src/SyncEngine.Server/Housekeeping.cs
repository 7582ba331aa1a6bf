using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Quartz;
using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Server.Jobs;
using SyncEngine.Server.Reloading;
using SyncEngine.Server.Scheduling;

namespace SyncEngine.Server;

/// <summary>
/// Runs the worker's background loops: reloading domain files, updating Quartz's triggers, probing Quartz's store, and
/// starting work that no schedule will start.
/// </summary>
internal sealed class Housekeeping(
    DomainCatalog catalog,
    Timetable timetable,
    StoreWatch store,
    Backlog backlog,
    ILogger logger,
    TimeProvider time
) : BackgroundService
{
    private static readonly TimeSpan Often = TimeSpan.FromSeconds(1);
    private static readonly TimeSpan Seldom = TimeSpan.FromSeconds(5);

    private readonly HashSet<HostedDomain> _seen = [];
    private long _sweptAt = time.GetTimestamp();

    /// <summary>Each task has its own loop, so that a server which hangs blocks only the tasks that use it.</summary>
    protected override Task ExecuteAsync(CancellationToken stoppingToken) =>
        Task.WhenAll(
            RepeatAsync(Often, catalog.ReloadAsync, stoppingToken),
            RepeatAsync(Often / 4, ScheduleAsync, stoppingToken),
            RepeatAsync(Often * 2, store.ProbeAsync, stoppingToken),
            RepeatAsync(Often / 4, SweepAsync, stoppingToken)
        );

    private async Task ScheduleAsync(CancellationToken cancel)
    {
        try
        {
            if (store.Answers)
                await timetable.ApplyAsync(catalog.All, cancel).WaitAsync(cancel);
        }
        catch (SchedulerException)
        {
            await Task.Delay(Seldom, time, cancel);
            if (store.Answers)
                throw;
        }
    }

    /// <summary>
    /// Checks every domain for due work once in five seconds. A new or edited domain is checked at once.
    /// </summary>
    private async Task SweepAsync(CancellationToken cancel)
    {
        IReadOnlyList<HostedDomain> domains = catalog.All;
        if (time.GetElapsedTime(_sweptAt) > Seldom)
        {
            _sweptAt = time.GetTimestamp();
            _seen.Clear();
            backlog.ForgetAllBut(domains);
        }

        await Task.WhenAll(domains.Where(_seen.Add).Select(domain => backlog.SeeToAsync(domain, cancel)));
    }

    private async Task RepeatAsync(TimeSpan interval, Func<CancellationToken, Task> chore, CancellationToken cancel)
    {
        for (
            string? reported = null;
            !cancel.IsCancellationRequested;
            await Task.Delay(interval, time, cancel).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing)
        )
        {
            try
            {
                await chore(cancel);
                reported = null;
            }
            catch (ObjectDisposedException)
            {
                // A host that fails to start, as when its port is taken, is disposed without stopping this service first.
                return;
            }
            catch (Exception error)
                when (error
                        is SchedulerException
                            or SyncException
                            or ConfigurationException
                            or IOException
                            or UnauthorizedAccessException
                            or OperationCanceledException
                )
            {
                if (!cancel.IsCancellationRequested && reported != error.Message)
                    logger.HousekeepingFailed(reported = error.Message);
            }
        }
    }
}
