using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Quartz;
using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Hosting;
using SyncEngine.Server.Jobs;
using SyncEngine.Server.Reloading;
using SyncEngine.Server.Scheduling;

namespace SyncEngine.Server;

/// <summary>
/// Runs the worker's background loops: reloading domain files, updating Quartz's triggers, probing Quartz's store,
/// starting work that no schedule will start, and advancing the shared logs that no domain is reading.
/// </summary>
internal sealed class PeriodicTaskService(
    Engine engine,
    DomainCatalog catalog,
    TriggerUpdater triggers,
    QuartzStoreMonitor store,
    DueWorkFinder dueWork,
    ILogger logger,
    TimeProvider time
) : BackgroundService
{
    private static readonly TimeSpan ShortInterval = TimeSpan.FromSeconds(1);
    private static readonly TimeSpan LongInterval = TimeSpan.FromSeconds(5);

    private readonly HashSet<HostedDomain> _checked = [];
    private long _checkedAllAt = time.GetTimestamp();

    /// <summary>Each task has its own loop, so that a server which hangs blocks only the tasks that use it.</summary>
    protected override Task ExecuteAsync(CancellationToken stoppingToken) =>
        Task.WhenAll(
            RepeatAsync(ShortInterval, catalog.ReloadAsync, stoppingToken),
            RepeatAsync(ShortInterval / 4, ScheduleAsync, stoppingToken),
            RepeatAsync(ShortInterval * 2, store.ProbeAsync, stoppingToken),
            RepeatAsync(ShortInterval / 4, QueueDueWorkAsync, stoppingToken),
            RepeatAsync(LongInterval * 3, engine.AdvanceSharedLogsAsync, stoppingToken)
        );

    private async Task ScheduleAsync(CancellationToken cancel)
    {
        try
        {
            if (store.IsReachable)
                await triggers.ApplyAsync(catalog.All, cancel).WaitAsync(cancel);
        }
        catch (SchedulerException)
        {
            await Task.Delay(LongInterval, time, cancel);
            if (store.IsReachable)
                throw;
        }
    }

    /// <summary>
    /// Checks every domain for due work once in five seconds. A new or edited domain is checked at once.
    /// </summary>
    private async Task QueueDueWorkAsync(CancellationToken cancel)
    {
        IReadOnlyList<HostedDomain> domains = catalog.All;
        if (time.GetElapsedTime(_checkedAllAt) > LongInterval)
        {
            _checkedAllAt = time.GetTimestamp();
            _checked.Clear();
            dueWork.ForgetAllBut(domains);
        }

        await Task.WhenAll(domains.Where(_checked.Add).Select(domain => dueWork.QueueAsync(domain, cancel)));
    }

    private async Task RepeatAsync(TimeSpan interval, Func<CancellationToken, Task> task, CancellationToken cancel)
    {
        for (
            string? reported = null;
            !cancel.IsCancellationRequested;
            await Task.Delay(interval, time, cancel).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing)
        )
        {
            try
            {
                await task(cancel);
                reported = null;
            }
            catch (ObjectDisposedException)
            {
                // A host that fails to start, as when its port is taken, is disposed without stopping this service.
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
                if (!cancel.IsCancellationRequested && reported != error.WithCode())
                    logger.HousekeepingFailed(reported = error.WithCode());
            }
        }
    }
}
