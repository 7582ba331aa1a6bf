using SyncEngine.Binding;
using SyncEngine.Faults;
using SyncEngine.Loading;
using SyncEngine.Scans;
using SyncEngine.Telemetry;

namespace SyncEngine.Runs;

/// <summary>What a scan that began with a sweep has left in the target.</summary>
/// <param name="Differences">The entities that are known to differ still, including extras that may not be deleted.</param>
/// <param name="IsSweepComplete">Whether no extra is left, so that the scan makes up for any delete that was missed.</param>
internal sealed record ScanResult(DriftCollector Differences, bool IsSweepComplete);

/// <summary>
/// Assembles and runs every scan that writes. A scan has up to four parts: a sweep that deletes extras, a walk over the
/// source's keys, a load session that writes the entities, and a follower that loads new changes in the meantime.
/// </summary>
internal sealed class ScanRunner(
    IReadOnlyList<EntityPipeline> pipelines,
    KeyScanner scanner,
    KeyLoader loader,
    ConcurrentChangeFollower follower,
    ScanChangeLock scanLock,
    SyncStateStore stateStore,
    WarningList warnings
)
{
    /// <summary>Sweeps the targets, and writes every entity of the plan: a first load or a whole backfill.</summary>
    public async Task<ScanResult> LoadAllAsync(ScanPlan plan, CheckpointWriter checkpoint, CancellationToken cancel)
    {
        using LoadSession session = await BeginWritingAsync(plan, cancel);
        using var sweep = new TargetSweep(pipelines);
        await follower.RunAsync(checkpoint.Current.Start, SweepAndScanAsync, cancel);
        return ResultOf(sweep, new());

        async Task SweepAndScanAsync(CancellationToken token)
        {
            try
            {
                await SweepAsync(sweep, plan.Pipelines, session, token);
            }
            catch (SyncException error) when (error.IsRefusal && !checkpoint.IsResumed)
            {
                // The delete guard has refused the load before it wrote anything. Later runs must not resume that load.
                await checkpoint.RemoveAsync(token);
                throw;
            }

            await scanner.RunAsync(plan, checkpoint, new LoadStep(session), token);
        }
    }

    /// <summary>Writes the entities of a range, a shard or a time window. It does not sweep.</summary>
    public async Task LoadPartAsync(ScanPlan plan, CheckpointWriter checkpoint, CancellationToken cancel)
    {
        using LoadSession session = await BeginWritingAsync(plan, cancel);
        var step = new LoadStep(session);
        await follower.RunAsync(
            checkpoint.Current.Start,
            token => scanner.RunAsync(plan, checkpoint, step, token),
            cancel
        );
    }

    /// <summary>Does what the shards of a backfill have left to the last of them: the sweep, and the conflicts between shards.</summary>
    /// <param name="loadFailed">Loads the entities in the error table, which include the other shards' conflicts.</param>
    public async Task<ScanResult> FinishShardsAsync(Func<CancellationToken, Task> loadFailed, CancellationToken cancel)
    {
        using LoadSession session = loader.BeginSession(pipelines);
        using var sweep = new TargetSweep(pipelines);
        await SweepAsync(sweep, pipelines, session, cancel);
        await loadFailed(cancel);
        await session.FinishScanAsync(cancel);
        return ResultOf(sweep, new());
    }

    /// <summary>Fills the new index of a rebuild. It is empty, and other runs follow the changes, so there is no sweep and no follower.</summary>
    public async Task FillAsync(ScanPlan plan, CheckpointWriter checkpoint, KeyLoader into, CancellationToken cancel)
    {
        using LoadSession session = into.BeginSession(guarded: [], hasThreshold: true);
        await scanner.RunAsync(plan, checkpoint, new LoadStep(session), cancel);
    }

    /// <summary>Sweeps the targets, compares every entity, and writes the entities that differ.</summary>
    public async Task<ScanResult> RefreshAllAsync(ScanPlan plan, CheckpointWriter checkpoint, CancellationToken cancel)
    {
        var check = new PostWriteCheck(warnings, checkpoint.Current.Drift);
        using LoadSession session = loader.BeginSession(pipelines, hasThreshold: true, check);
        using var sweep = new TargetSweep(pipelines);
        await follower.RunAsync(checkpoint.Current.Start, SweepAndScanAsync, cancel);
        return ResultOf(sweep, new(check.Drift));

        async Task SweepAndScanAsync(CancellationToken token)
        {
            await SweepAsync(sweep, plan.Pipelines, session, token);
            await scanner.RunAsync(plan, checkpoint, new LoadStep(session, check), token);
        }
    }

    /// <summary>Compares as many entities as the plan's limit says, and writes the entities that differ: one part of an audit.</summary>
    public async Task RefreshPartAsync(ScanPlan plan, CheckpointWriter checkpoint, CancellationToken cancel)
    {
        var check = new PostWriteCheck(warnings, checkpoint.Current.Drift);
        using LoadSession session = loader.BeginSession(pipelines, hasThreshold: true, check);
        var step = new LoadStep(session, check);
        await follower.RunAsync(checkpoint.Current.Start, ScanAsync, cancel);

        async Task ScanAsync(CancellationToken token)
        {
            await scanner.RevisitAsync(plan, checkpoint, step, token);

            // Split over many small parts, a mass delete would pass the delete guard. So this part goes on past its limit
            // for as long as it finds more deletes, and the guard sees them all together.
            ScanPlan next = plan;
            long held = 0;
            while (!await scanner.WalkAsync(next, checkpoint, step, token) && session.HeldCount > held)
            {
                held = session.HeldCount;
                next = plan with { Limit = Math.Max(plan.Limit ?? 0, pipelines[0].Limits.Sizes.MassDeleteFloor) };
            }

            await scanner.FinishAsync(checkpoint, step, token);
        }
    }

    /// <summary>An empty target has nothing to lose, so its batches skip the delete guard's queries.</summary>
    private async Task<LoadSession> BeginWritingAsync(ScanPlan plan, CancellationToken cancel)
    {
        List<EntityPipeline> guarded = [];
        foreach (EntityPipeline pipeline in plan.Pipelines.Where(pipeline => pipeline.Target.Deletes))
        {
            if (!await pipeline.CallTargetAsync(target => target.IsEmptyAsync(cancel), cancel))
                guarded.Add(pipeline);
        }

        return loader.BeginSession(guarded, plan.HasFailureThreshold);
    }

    private async Task SweepAsync(
        TargetSweep sweep,
        IReadOnlyList<EntityPipeline> swept,
        LoadSession session,
        CancellationToken cancel
    )
    {
        foreach (EntityPipeline pipeline in swept)
            await sweep.SearchAsync(pipeline, stateStore.State, warnings, cancel);
        await stateStore.UpdateAsync(state => state.WithOwnedStores(sweep.CleanStores), cancel);
        if (sweep.ToDelete.Count > 0)
            await scanLock.RunExclusiveAsync(() => session.DeleteAsync(sweep.ToDelete, cancel), cancel);
    }

    private ScanResult ResultOf(TargetSweep sweep, DriftCollector differences)
    {
        differences.Add(pipelines, sweep.ToKeep);
        return new(differences, sweep.IsComplete);
    }
}
