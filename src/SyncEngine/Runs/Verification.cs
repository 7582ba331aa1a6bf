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
internal sealed record Compared(Checkpoint Checkpoint, bool HadWatermark, bool LeavesWork);

/// <summary><c>verify</c>: a scan that only compares. It takes no turn with any run, and needs no right to write.</summary>
/// <param name="tryOpenStore">Gives a connection that can hold locks; null if there is none to be had.</param>
internal sealed class Verification(
    BoundDomain bound,
    Scan scan,
    Verifier verifier,
    Func<CancellationToken, Task<IControl?>> tryOpenStore,
    FaultPolicy policy,
    Warnings warnings,
    TimeProvider time
)
{
    /// <summary>What was compared longer ago says too little about now.</summary>
    private static readonly TimeSpan ResumableFor = TimeSpan.FromHours(1);

    /// <summary>When it was asked for, if it has to see all that was wrong by then.</summary>
    public DateTime? NotBefore { get; init; }

    /// <param name="syncState">As a run would find it now.</param>
    /// <param name="since">When this command began. What was compared before that is said.</param>
    public async Task<Compared> RunAsync(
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
        await using IControl? store = entries.Watermark is null ? null : await tryOpenStore(cancel);
        Bookmark bookmark = await OpenAsync(plan, fresh, store, cancel);
        if (bookmark is { IsResumed: true, Checkpoint: var stopped } && stopped.Start.WorkerTime < since)
            warnings.Add(
                $"This goes on from a verification that was stopped. It had compared {stopped.Done:N0} entities, from {stopped.Start.WorkerTime:u} on."
            );

        foreach (EntityPipeline pipeline in bound.Pipelines)
            await pipeline.WarnOfKeylessRowsAsync(warnings.Add, ifCheap: false, cancel);
        await scan.RunAsync(plan, bookmark, verifier, cancel);
        await policy.RetryAsync(() => bound.EnsureUnchangedAsync(cancel), cancel);
        await bookmark.RemoveAsync(cancel);
        bool ownsAll = bound.Pipelines.All(pipeline => !pipeline.Target.Deletes || syncState.OwnsAll(pipeline.Index));
        bool isUnsettled = syncState.Pending.RefreshReason is not null || !ownsAll;
        bool hadWatermark = entries.Watermark is not null;
        return new(
            bookmark.Checkpoint,
            hadWatermark,
            LeavesWork: verifier.Restless.Count > 0 || (hadWatermark && isUnsettled)
        );
    }

    private async Task<Bookmark> OpenAsync(ScanPlan plan, Checkpoint fresh, IControl? store, CancellationToken cancel)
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
                    && !entries.Orders.Cancels(stored)
                )
                    return Of(stored, store, isResumed: true);

                await Bookmark.RemoveAsync(store, plan.Name, cancel);
                return Of(fresh, store, isResumed: false);
            }
        }
        catch (Exception error) when (error is SyncException or IOException or UnauthorizedAccessException)
        {
            // The role may only read, so this one cannot be resumed.
        }

        return Of(fresh, null, isResumed: false);

        Bookmark Of(Checkpoint checkpoint, IControl? control, bool isResumed) =>
            new(plan.Name, checkpoint, bound.Pipelines, control, time)
            {
                IsResumed = isResumed,
                IsOptional = true,
                SaveInterval = plan.SaveInterval,
            };
    }
}
