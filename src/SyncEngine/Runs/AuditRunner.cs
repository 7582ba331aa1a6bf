using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Scans;
using SyncEngine.Values;

namespace SyncEngine.Runs;

/// <summary>Compares and mends every entity once in a period. Each call does the share that the time since the last has made due.</summary>
internal sealed class AuditRunner(
    IReadOnlyList<EntityPipeline> pipelines,
    CheckpointStore checkpoints,
    RefreshRunner refresh,
    SyncStateStore stateStore,
    IControlStore control,
    TimeProvider time
)
{
    private readonly ScanPlan _plan = new(StateEntries.AuditName, pipelines) { IsCounted = false };

    /// <summary>When the present period began. Any scan of every entity begins a new one.</summary>
    public static DateTime PeriodStart(Checkpoint? audit, SyncState syncState) =>
        audit?.DueFrom > syncState.LastFullScanAt ? audit.DueFrom.Value : syncState.LastFullScanAt;

    public async Task RunAsync(TimeSpan period, CancellationToken cancel)
    {
        Checkpoint? stored = checkpoints.Find(await StateEntries.ReadAsync(control, cancel), _plan);
        DateTime start = PeriodStart(stored, stateStore.State);
        if (stored?.DueFrom != start)
            stored = null;

        TimeSpan elapsed = time.UtcNow() - start;
        if (elapsed < period && elapsed >= TimeSpan.Zero)
        {
            await RunPartAsync(stored, start, elapsed / period, cancel);
            return;
        }

        // What was compared more than a period ago is due again, so a late run does everything.
        bool goesOn = stored is { Done: > 0 } && elapsed < period * 2 && elapsed >= TimeSpan.Zero;
        CheckpointWriter last = goesOn
            ? checkpoints.Resume(_plan, stored!)
            : await BeginLateAsync(stored, start, period, cancel);
        await refresh.FinishAsync(_plan, last, cancel);
        if (goesOn)
            await RunPartAsync(null, start + period, (elapsed - period) / period, cancel);
    }

    /// <summary>It is stored as being in its last share, so that it resumes if it is stopped.</summary>
    private async Task<CheckpointWriter> BeginLateAsync(
        Checkpoint? stored,
        DateTime start,
        TimeSpan period,
        CancellationToken cancel
    )
    {
        CheckpointWriter checkpoint = await checkpoints.BeginAsync(_plan, cancel);
        DateTime overdue = time.UtcNow() - period;
        await checkpoint.SaveAsync(
            checkpoint.Current with
            {
                DueFrom = overdue > start ? overdue : start,
                Total = stored?.Total,
            },
            cancel
        );
        return checkpoint;
    }

    /// <param name="part">How much of the period has passed.</param>
    private async Task RunPartAsync(Checkpoint? stored, DateTime start, double part, CancellationToken cancel)
    {
        long total = stored?.Total ?? await CountAsync(cancel);
        long due = Math.Max(0, (long)(total * part) - (stored?.Done ?? 0));
        bool isUnsettled =
            stored is { Done: > 0 } && await control.PeekAsync(QueueNames.DeferredBy(_plan.Name), 1, 0, cancel) is [_];
        if (due == 0 && stored is not null && !isUnsettled)
            return;

        // A comparison begins with its first batch, and vouches for no earlier time.
        CheckpointWriter checkpoint = stored is { Done: > 0 }
            ? checkpoints.Resume(_plan, stored)
            : await checkpoints.BeginAsync(_plan, cancel);
        if (!checkpoint.IsResumed)
            await checkpoint.SaveAsync(checkpoint.Current with { DueFrom = start, Total = total }, cancel);
        if (due > 0 || isUnsettled)
            await refresh.RunPartAsync(_plan with { Limit = due }, checkpoint, cancel);
    }

    private async Task<long> CountAsync(CancellationToken cancel)
    {
        long total = 0;
        foreach (EntityPipeline pipeline in pipelines)
            total += await pipeline.EstimateAsync(cancel);
        return total;
    }
}
