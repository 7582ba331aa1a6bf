using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Loading;
using SyncEngine.Scans;
using SyncEngine.Telemetry;

namespace SyncEngine.Runs;

/// <summary>Compares every entity, writes those that differ, and stores what that proved: at once for a refresh, in shares for an audit.</summary>
internal sealed class Mender(
    IReadOnlyList<EntityPipeline> pipelines,
    Scan scan,
    Escort escort,
    Sweeper sweeper,
    Loader loader,
    BindingReconciler reconciler,
    SyncStateStore stateStore,
    Proofs proofs,
    Warnings warnings
)
{
    /// <summary>Does all that is left of a scan, and removes its checkpoint.</summary>
    public async Task FinishAsync(ScanPlan plan, Bookmark bookmark, CancellationToken cancel)
    {
        var recheck = new Recheck(warnings, bookmark.Checkpoint.Drift);
        using Load load = loader.BeginScan(pipelines, recheck);
        using Sweep sweep = sweeper.Begin();
        await bookmark.SaveAsync(bookmark.Checkpoint, cancel);
        await escort.RunAsync(bookmark.Checkpoint.Start, SweepAndScanAsync, cancel);
        await reconciler.EnsureBindingUnchangedAsync(cancel);

        var left = new DriftList(recheck.Drift);
        left.Add(pipelines, sweep.Spared);
        await proofs.RecordAsync(bookmark.Checkpoint, left, cancel);
        await VouchAsync(bookmark.Checkpoint, cancel);
        await bookmark.RemoveAsync(cancel);

        async Task SweepAndScanAsync(CancellationToken token)
        {
            await sweeper.RunAsync(sweep, pipelines, load, token);
            await scan.RunAsync(plan, bookmark, new MendStep(load, recheck), token);
        }
    }

    /// <summary>Does as much as the plan's limit says.</summary>
    public async Task DoShareAsync(ScanPlan plan, Bookmark bookmark, CancellationToken cancel)
    {
        var recheck = new Recheck(warnings, bookmark.Checkpoint.Drift);
        using Load load = loader.BeginScan(pipelines, recheck);
        var step = new MendStep(load, recheck);
        await escort.RunAsync(bookmark.Checkpoint.Start, WalkAsync, cancel);
        await reconciler.EnsureBindingUnchangedAsync(cancel);
        await bookmark.SaveAsync(bookmark.Checkpoint, cancel);
        await bookmark.ClearLeftAsync(cancel);

        async Task WalkAsync(CancellationToken token)
        {
            await scan.RevisitAsync(plan, bookmark, step, token);

            // A mass delete would pass the guard in small shares, so the walk goes on for as long as it meets deletes.
            ScanPlan stretch = plan;
            long held = 0;
            while (!await scan.WalkAsync(stretch, bookmark, step, token) && load.HeldCount > held)
            {
                held = load.HeldCount;
                stretch = plan with { Limit = Math.Max(plan.Limit ?? 0, pipelines[0].Limits.Sizes.MassDeleteFloor) };
            }

            await scan.FinishAsync(bookmark, step, token);
        }
    }

    /// <summary>Clears what was due when a whole comparison began, once all that it found is mended.</summary>
    public Task VouchAsync(Checkpoint comparison, CancellationToken cancel)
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
