using Microsoft.Extensions.Logging;
using Quartz;

namespace SyncEngine.Server.Scheduling;

/// <summary>
/// Probes the database in which a cluster keeps Quartz's tables, and logs once when it goes down and once when it is
/// back.
/// </summary>
internal sealed class QuartzStoreMonitor(TriggerUpdater triggers, ILogger logger)
{
    private static readonly TimeSpan ProbeTimeout = TimeSpan.FromSeconds(5);

    public bool IsReachable { get; private set; } = true;

    public async Task ProbeAsync(CancellationToken cancel)
    {
        try
        {
            await ProbeTimeout.WithinAsync(triggers.ProbeAsync, cancel);
            if (!IsReachable)
                logger.StoreIsBack();
            IsReachable = true;
        }
        catch (Exception error)
            when (error is SchedulerException or OperationCanceledException && !cancel.IsCancellationRequested)
        {
            if (IsReachable)
                logger.StoreIsDown(
                    error is SchedulerException ? error.GetBaseException().Message.Split('\n')[0] : "no reply in time."
                );
            IsReachable = false;
        }
    }
}
