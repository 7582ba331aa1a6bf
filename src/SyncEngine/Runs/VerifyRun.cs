using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Scans;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Runs;

/// <summary>A finished comparison, as a repair needs to know it.</summary>
/// <param name="HadWatermark">Whether every change since it began is bound to be found.</param>
/// <param name="LeavesWork">Whether a repair would settle something even with no difference to mend.</param>
internal sealed record FinishedComparison(Checkpoint Checkpoint, bool HadWatermark, bool LeavesWork);

/// <summary><c>verify</c>: a scan that only compares. It takes no turn with any run, and needs no right to write.</summary>
/// <param name="tryOpenStore">Gives a connection that can hold locks; null if there is none to be had.</param>
internal sealed class VerifyRun(
    BoundDomain bound,
    KeyScanner scanner,
    VerifyStep verifier,
    Func<CancellationToken, Task<IControlStore?>> tryOpenStore,
    FaultPolicy policy,
    WarningList warnings,
    TimeProvider time
)
{
    /// <summary>What was compared longer ago says too little about now.</summary>
    private static readonly TimeSpan ResumableFor = TimeSpan.FromHours(1);

    /// <summary>When it was asked for, if it has to see all that was wrong by then.</summary>
    public DateTime? NotBefore { get; init; }

    /// <param name="syncState">As a run would find it now.</param>
    /// <param name="since">When this command began. What was compared before that is said.</param>
    public async Task<FinishedComparison> RunAsync(
        StateEntries entries,
        SyncState syncState,
        int? rate,
        DateTime since,
        CancellationToken cancel
    )
    {
        var plan = new ScanPlan(StateEntries.VerifyName, bound.Pipelines) { Rate = rate, IsCounted = false };
        Watermark start = await verifier.BeginAsync(cancel);
        var fresh = new Checkpoint(plan.ScopeIn(syncState.ScanGeneration, bound.Domain.Fingerprint), start)
        {
            ScanGeneration = syncState.ScanGeneration,
            DataGeneration = syncState.DataGeneration,
        };

        // It creates no control tables.
        await using IControlStore? store = entries.Watermark is null ? null : await tryOpenStore(cancel);
        CheckpointWriter checkpoint = await OpenAsync(plan, fresh, store, cancel);
        if (checkpoint is { IsResumed: true, Current: var stopped } && stopped.Start.WorkerTime < since)
            warnings.Add(
                $"This goes on from a verification that was stopped. It had compared {stopped.Done:N0} entities, from {stopped.Start.WorkerTime:u} on."
            );

        foreach (EntityPipeline pipeline in bound.Pipelines)
            await pipeline.WarnOfKeylessRowsAsync(warnings.Add, ifCheap: false, cancel);
        await scanner.RunAsync(plan, checkpoint, verifier, cancel);
        await policy.RetryAsync(() => bound.EnsureUnchangedAsync(cancel), cancel);
        await checkpoint.RemoveAsync(cancel);
        bool ownsAll = bound.Pipelines.All(pipeline =>
            !pipeline.Target.Deletes || pipeline.DeletePolicy.MayDeleteExtras(syncState)
        );
        bool isUnsettled = syncState.Pending.RefreshReason is not null || !ownsAll;
        bool hadWatermark = entries.Watermark is not null;
        return new(
            checkpoint.Current,
            hadWatermark,
            LeavesWork: verifier.Unstable.Count > 0 || (hadWatermark && isUnsettled)
        );
    }

    private async Task<CheckpointWriter> OpenAsync(
        ScanPlan plan,
        Checkpoint fresh,
        IControlStore? store,
        CancellationToken cancel
    )
    {
        try
        {
            if (store is not null && await store.TryLockAsync(DomainLocks.Verify, shared: false, cancel))
            {
                StateEntries entries = await StateEntries.ReadAsync(store, cancel);
                Checkpoint? stored = entries.Checkpoint(plan.Name);
                if (
                    stored?.Scope == fresh.Scope
                    && time.UtcNow() - stored.UpdatedAt < ResumableFor
                    && !(stored.Start.WorkerTime < NotBefore)
                    && !entries.Commands.Cancels(stored)
                )
                    return Of(stored, store, isResumed: true);

                await CheckpointWriter.RemoveAsync(store, plan.Name, cancel);
                return Of(fresh, store, isResumed: false);
            }
        }
        catch (Exception error) when (error is SyncException or IOException or UnauthorizedAccessException)
        {
            // The role may only read, so this one cannot be resumed.
        }

        return Of(fresh, null, isResumed: false);

        CheckpointWriter Of(Checkpoint checkpoint, IControlStore? control, bool isResumed) =>
            new(plan.Name, checkpoint, bound.Pipelines, control, time)
            {
                IsResumed = isResumed,
                IsOptional = true,
                SaveInterval = plan.SaveInterval,
            };
    }
}
