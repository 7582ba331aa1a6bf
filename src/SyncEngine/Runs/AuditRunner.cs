using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Scans;
using SyncEngine.Values;

namespace SyncEngine.Runs;

/// <summary>
/// Runs the audit, which compares and repairs every entity once in each period. The work is spread over the period:
/// when half of it has passed, half of the entities have been compared.
/// </summary>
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

    /// <summary>
    /// When the current audit period began. Any other scan of every entity, such as a backfill, starts a new period.
    /// </summary>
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

        // The period is over, so this run finishes the audit. If a whole further period has passed too, the earlier
        // comparisons are too old to count, and the audit starts again.
        bool goesOn = stored is { Done: > 0 } && elapsed < period * 2 && elapsed >= TimeSpan.Zero;
        CheckpointWriter last = goesOn
            ? checkpoints.Resume(_plan, stored!)
            : await BeginLateAsync(stored, start, period, cancel);
        await refresh.FinishAsync(_plan, last, cancel);
        if (goesOn)
            await RunPartAsync(null, start + period, (elapsed - period) / period, cancel);
    }

    /// <summary>
    /// Starts an audit that is overdue. Its period is stored as just ended, so that the next run resumes the audit if
    /// this one is stopped.
    /// </summary>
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

    /// <param name="part">The fraction of the period that has passed, from 0 to 1.</param>
    private async Task RunPartAsync(Checkpoint? stored, DateTime start, double part, CancellationToken cancel)
    {
        long total = stored?.Total ?? await CountAsync(cancel);
        long due = Math.Max(0, (long)(total * part) - (stored?.Done ?? 0));
        bool isUnsettled =
            stored is { Done: > 0 } && await control.PeekAsync(QueueNames.DeferredBy(_plan.Name), 1, 0, cancel) is [_];
        if (due == 0 && stored is not null && !isUnsettled)
            return;

        // A checkpoint with no progress is replaced, so that the proof's start time is that of the first batch and no
        // earlier.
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
