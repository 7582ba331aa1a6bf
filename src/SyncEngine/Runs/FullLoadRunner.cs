using SyncEngine.Binding;
using SyncEngine.Changes;
using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Loading;
using SyncEngine.Scans;
using SyncEngine.Telemetry;

namespace SyncEngine.Runs;

/// <summary>Writes every entity of some feeds, and sweeps them: a first load, a whole backfill, or feeds that find no changes.</summary>
internal sealed class FullLoadRunner(
    BoundDomain bound,
    CheckpointStore checkpoints,
    KeyScanner scanner,
    ConcurrentChangeFollower concurrentFollower,
    ExtraEntitySweeper sweeper,
    KeyLoader loader,
    ChangeFollower follower,
    SyncStateStore stateStore,
    ProofStore proofs,
    IControlStore control,
    WarningList warnings
)
{
    public static ScanPlan PlanOf(IReadOnlyList<EntityPipeline> pipelines) => new(StateEntries.FullLoadName, pipelines);

    /// <summary>Resumes the same load, if one was stopped.</summary>
    /// <returns>Whether it did.</returns>
    public async Task<bool> RunAsync(IReadOnlyList<EntityPipeline> pipelines, int? rate, CancellationToken cancel)
    {
        ScanPlan plan = PlanOf(pipelines) with { Rate = rate };
        CheckpointWriter checkpoint = await checkpoints.OpenAsync(plan, cancel);
        await checkpoint.SaveAsync(checkpoint.Current with { Rate = rate }, cancel);

        foreach (EntityPipeline pipeline in pipelines)
        {
            await pipeline.WarnOfKeylessRowsAsync(warnings.Add, ifCheap: false, cancel);
            await pipeline.Target.BeginBulkLoadAsync(cancel);
        }

        using LoadSession session = loader.BeginScan(await ListGuardedAsync(pipelines, cancel));
        await LoadAsync(plan, checkpoint, session, cancel);
        await checkpoint.RemoveAsync(cancel);
        return checkpoint.IsResumed;
    }

    /// <summary>For feeds that every run loads. What a stopped run loaded may have changed since, so it is never resumed.</summary>
    public async Task RunInOneGoAsync(IReadOnlyList<EntityPipeline> pipelines, CancellationToken cancel)
    {
        ScanPlan plan = PlanOf(pipelines) with { IsCounted = false };
        CheckpointWriter checkpoint = await checkpoints.BeginUnstoredAsync(plan, cancel);
        using LoadSession session = loader.BeginScanForChanges(await ListGuardedAsync(pipelines, cancel));
        await LoadAsync(plan, checkpoint, session, cancel);
    }

    /// <summary>Loads what only the watermark leads to: what changed while a load was stopped, and deletes that its sweep spared.</summary>
    public Task CatchUpAsync(CancellationToken cancel) =>
        stateStore.Watermark.SourceTime < bound.FirstClock.Now
            ? follower.LoadChangesAsync(retryErrors: false, cancel)
            : Task.CompletedTask;

    /// <summary>Together the shards of a backfill are a full load, which the last of them concludes.</summary>
    /// <param name="earliest">The checkpoint of the one that began first.</param>
    public async Task ConcludeShardsAsync(Checkpoint earliest, CancellationToken cancel)
    {
        using LoadSession session = loader.BeginScan(bound.Pipelines);
        using SweepResult sweep = sweeper.Begin();
        await sweeper.RunAsync(sweep, bound.Pipelines, session, cancel);

        // A chain may run through all shards, so the conflicts of the others and of this one are sorted together.
        await follower.LoadPendingAsync(cancel);
        session.TakeOverConflicts();
        await session.FinishAsync(cancel);
        await ConcludeAsync(earliest, bound.Pipelines, sweep, cancel);
    }

    /// <summary>The feeds whose targets have something to lose.</summary>
    public static async Task<List<EntityPipeline>> ListGuardedAsync(
        IReadOnlyList<EntityPipeline> pipelines,
        CancellationToken cancel
    )
    {
        List<EntityPipeline> guarded = [];
        foreach (EntityPipeline pipeline in pipelines.Where(pipeline => pipeline.Target.Deletes))
        {
            if (!await pipeline.CallTargetAsync(target => target.IsEmptyAsync(cancel), cancel))
                guarded.Add(pipeline);
        }

        return guarded;
    }

    private async Task LoadAsync(
        ScanPlan plan,
        CheckpointWriter checkpoint,
        LoadSession session,
        CancellationToken cancel
    )
    {
        using SweepResult sweep = sweeper.Begin();
        await concurrentFollower.RunAsync(checkpoint.Current.Start, SweepAndScanAsync, cancel);
        await ConcludeAsync(checkpoint.Current, plan.Pipelines, sweep, cancel);

        async Task SweepAndScanAsync(CancellationToken token)
        {
            try
            {
                await sweeper.RunAsync(sweep, plan.Pipelines, session, token);
            }
            catch (SyncException error) when (error.IsRefusal && !checkpoint.IsResumed)
            {
                // A load that the guard refuses at once leaves no checkpoint, and so is not resumed.
                await checkpoint.RemoveAsync(token);
                throw;
            }

            await scanner.RunAsync(plan, checkpoint, new WriteStep(session), token);
        }
    }

    private async Task ConcludeAsync(
        Checkpoint done,
        IReadOnlyList<EntityPipeline> pipelines,
        SweepResult sweep,
        CancellationToken cancel
    )
    {
        await follower.LoadPendingAsync(cancel);
        await NoteSparedAsync(done, sweep, cancel);
        bool isWhole = pipelines.Count == bound.Pipelines.Count;
        if (isWhole && sweep.IsThorough && done.Start.SourceTime > stateStore.Watermark.SourceTime)
            await stateStore.SaveWatermarkAsync(done.Start, cancel);
        await stateStore.UpdateAsync(
            syncState => syncState.AfterScan(done, [.. pipelines.Select(pipeline => pipeline.Index)], wrote: true),
            cancel
        );
        if (!isWhole)
            return;

        StateEntries entries = await StateEntries.ReadAsync(control, cancel);
        await proofs.ForgetUnlistedAsync(entries, cancel);
        foreach (
            string name in entries
                .Loads()
                .Select(load => load.Name)
                .Append(StateEntries.RefreshName)
                .Intersect(entries.Names)
        )
            await CheckpointWriter.RemoveAsync(control, name, cancel);
    }

    /// <summary>A load that stands in for a refresh leaves the same mark as one, or the domain would pass for being in step.</summary>
    private async Task NoteSparedAsync(Checkpoint done, SweepResult sweep, CancellationToken cancel)
    {
        bool wasDue =
            stateStore.State is { IsNew: false, Pending: { RefreshReason: not null } or { Unloaded.Count: > 0 } };
        if (!wasDue || sweep.Spared.Count == 0)
            return;

        var left = new DriftCollector();
        left.Add(bound.Pipelines, sweep.Spared);
        await proofs.RecordAsync(done, left, cancel, isConclusive: false);
    }
}
