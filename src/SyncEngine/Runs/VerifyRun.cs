using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Discovery;
using SyncEngine.Faults;
using SyncEngine.Scans;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Runs;

/// <summary>The outcome of a verification, as far as a repair needs it.</summary>
/// <param name="HadWatermark">
/// Whether the domain had run before, so that later runs find every change made since the verification began.
/// </param>
/// <param name="LeavesWork">
/// Whether a repair is useful even with no confirmed difference, for example to clear a refresh that is due.
/// </param>
internal sealed record FinishedComparison(Checkpoint Checkpoint, bool HadWatermark, bool LeavesWork)
{
    /// <summary>Names the discovered tables that could not be compared. Null if the domain lists its tables.</summary>
    public DiscoveryPlan? Discovery { get; init; }
}

/// <summary>
/// The <c>verify</c> command: runs a scan that only compares. It does not block other runs, and needs no write
/// privilege.
/// </summary>
/// <param name="tryOpenStore">
/// Opens a connection for storing the checkpoint. It returns null if the role may not write the control tables.
/// </param>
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
    /// <summary>
    /// A stopped verification is resumed only within this time. Older comparisons say too little about the target
    /// today.
    /// </summary>
    private static readonly TimeSpan ResumableFor = TimeSpan.FromHours(1);

    /// <summary>
    /// A stopped verification that began before this time is not resumed. A job sets it to the time at which it was
    /// requested.
    /// </summary>
    public DateTime? NotBefore { get; init; }

    /// <param name="syncState">The sync state with which a run would begin now.</param>
    /// <param name="since">
    /// When this command began. A warning says so if the result includes comparisons from before that time.
    /// </param>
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
            ProofGeneration = syncState.ProofGeneration,
        };

        // A domain that has never run gets no checkpoint, because `verify` must not create the control tables.
        await using IControlStore? store = entries.Watermark is null ? null : await tryOpenStore(cancel);
        CheckpointWriter checkpoint = await OpenAsync(plan, fresh, store, cancel);
        if (checkpoint is { IsResumed: true, Current: var stopped } && stopped.Start.WorkerTime < since)
            warnings.Add(
                MessageCode.VerifyResumed,
                $"This verification resumes one that was stopped. That one began at {stopped.Start.WorkerTime:u}, and compared {Plural.Entities(stopped.Done)}."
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
        )
        {
            Discovery = bound.Discovery,
        };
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
            // The role may only read. The verification runs without a stored checkpoint, and so cannot be resumed.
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
