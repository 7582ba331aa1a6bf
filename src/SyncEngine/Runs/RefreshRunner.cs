using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Loading;
using SyncEngine.Scans;

namespace SyncEngine.Runs;

/// <summary>
/// Runs a refresh or an audit: compares every entity, writes those that differ, and stores the result as a proof.
/// </summary>
internal sealed class RefreshRunner(
    IReadOnlyList<EntityPipeline> pipelines,
    ScanRunner scans,
    BindingReconciler reconciler,
    SyncStateStore stateStore,
    ProofStore proofs
)
{
    /// <summary>Runs the scan to its end, stores what it proved, and removes its checkpoint.</summary>
    public async Task FinishAsync(ScanPlan plan, CheckpointWriter checkpoint, CancellationToken cancel)
    {
        await checkpoint.SaveAsync(checkpoint.Current, cancel);
        ScanResult result = await scans.RefreshAllAsync(plan, checkpoint, cancel);
        await reconciler.EnsureBindingUnchangedAsync(cancel);
        if (plan.IsPartial)
            await proofs.RecordPartAsync(plan.Pipelines, result.Differences, cancel);
        else
            await proofs.RecordAsync(checkpoint.Current, result.Differences, cancel);
        await ClearPendingAsync(checkpoint.Current, cancel, plan.Pipelines);
        await checkpoint.RemoveAsync(cancel);
    }

    /// <summary>Runs the scan up to the plan's limit, and stores its checkpoint.</summary>
    public async Task RunPartAsync(ScanPlan plan, CheckpointWriter checkpoint, CancellationToken cancel)
    {
        await scans.RefreshPartAsync(plan, checkpoint, cancel);
        await reconciler.EnsureBindingUnchangedAsync(cancel);
        await checkpoint.SaveAsync(checkpoint.Current, cancel);
        await checkpoint.ClearDeferredKeysAsync(cancel);
    }

    /// <summary>
    /// Clears the refresh that was due when a full comparison began. Call it after the comparison's differences have
    /// been repaired.
    /// </summary>
    /// <param name="compared">Null for all pipelines.</param>
    public Task ClearPendingAsync(
        Checkpoint comparison,
        CancellationToken cancel,
        IReadOnlyList<EntityPipeline>? compared = null
    )
    {
        int[] positions = [.. (compared ?? pipelines).Select(pipeline => pipeline.Index)];
        return stateStore.UpdateAsync(Clear, cancel);

        SyncState Clear(SyncState state)
        {
            SyncState after = state.AfterScan(comparison, positions, wrote: false);
            bool needsWriting =
                state.Pending.RefreshReason is not null && !pipelines.All(pipeline => pipeline.Target.ComparesAll);
            return needsWriting ? state with { LastFullScanAt = after.LastFullScanAt } : after;
        }
    }
}
