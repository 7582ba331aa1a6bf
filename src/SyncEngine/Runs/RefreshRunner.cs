using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Loading;
using SyncEngine.Scans;
using SyncEngine.Telemetry;

namespace SyncEngine.Runs;

/// <summary>Compares every entity, writes those that differ, and stores what that proved: at once for a refresh, in shares for an audit.</summary>
internal sealed class RefreshRunner(
    IReadOnlyList<EntityPipeline> pipelines,
    KeyScanner scanner,
    ConcurrentChangeFollower concurrentFollower,
    ExtraEntitySweeper sweeper,
    KeyLoader loader,
    BindingReconciler reconciler,
    SyncStateStore stateStore,
    ProofStore proofs,
    WarningList warnings
)
{
    /// <summary>Does all that is left of a scan, and removes its checkpoint.</summary>
    public async Task FinishAsync(ScanPlan plan, CheckpointWriter checkpoint, CancellationToken cancel)
    {
        var recheck = new PostWriteCheck(warnings, checkpoint.Current.Drift);
        using LoadSession session = loader.BeginScan(pipelines, recheck);
        using SweepResult sweep = sweeper.Begin();
        await checkpoint.SaveAsync(checkpoint.Current, cancel);
        await concurrentFollower.RunAsync(checkpoint.Current.Start, SweepAndScanAsync, cancel);
        await reconciler.EnsureBindingUnchangedAsync(cancel);

        var left = new DriftCollector(recheck.Drift);
        left.Add(pipelines, sweep.Spared);
        await proofs.RecordAsync(checkpoint.Current, left, cancel);
        await ClearPendingAsync(checkpoint.Current, cancel);
        await checkpoint.RemoveAsync(cancel);

        async Task SweepAndScanAsync(CancellationToken token)
        {
            await sweeper.RunAsync(sweep, pipelines, session, token);
            await scanner.RunAsync(plan, checkpoint, new RefreshStep(session, recheck), token);
        }
    }

    /// <summary>Does as much as the plan's limit says.</summary>
    public async Task DoShareAsync(ScanPlan plan, CheckpointWriter checkpoint, CancellationToken cancel)
    {
        var recheck = new PostWriteCheck(warnings, checkpoint.Current.Drift);
        using LoadSession session = loader.BeginScan(pipelines, recheck);
        var step = new RefreshStep(session, recheck);
        await concurrentFollower.RunAsync(checkpoint.Current.Start, WalkAsync, cancel);
        await reconciler.EnsureBindingUnchangedAsync(cancel);
        await checkpoint.SaveAsync(checkpoint.Current, cancel);
        await checkpoint.ClearDeferredKeysAsync(cancel);

        async Task WalkAsync(CancellationToken token)
        {
            await scanner.RevisitAsync(plan, checkpoint, step, token);

            // A mass delete would pass the guard in small shares, so the walk goes on for as long as it meets deletes.
            ScanPlan stretch = plan;
            long held = 0;
            while (!await scanner.WalkAsync(stretch, checkpoint, step, token) && session.HeldCount > held)
            {
                held = session.HeldCount;
                stretch = plan with { Limit = Math.Max(plan.Limit ?? 0, pipelines[0].Limits.Sizes.MassDeleteFloor) };
            }

            await scanner.FinishAsync(checkpoint, step, token);
        }
    }

    /// <summary>Clears what was due when a whole comparison began, once all that it found is mended.</summary>
    public Task ClearPendingAsync(Checkpoint comparison, CancellationToken cancel)
    {
        return stateStore.UpdateAsync(Vouch, cancel);

        SyncState Vouch(SyncState syncState)
        {
            SyncState after = syncState.AfterScan(
                comparison,
                [.. pipelines.Select(pipeline => pipeline.Index)],
                wrote: false
            );
            bool needsWriting =
                syncState.Pending.RefreshReason is not null && !pipelines.All(pipeline => pipeline.Target.ComparesAll);
            return needsWriting ? syncState with { LastFullScanAt = after.LastFullScanAt } : after;
        }
    }
}
