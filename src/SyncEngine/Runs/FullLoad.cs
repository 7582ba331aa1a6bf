using SyncEngine.Binding;
using SyncEngine.Changes;
using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Loading;
using SyncEngine.Scans;
using SyncEngine.Telemetry;

namespace SyncEngine.Runs;

/// <summary>Writes every entity of some feeds, and sweeps them: a first load, a whole backfill, or feeds that find no changes.</summary>
internal sealed class FullLoad(
    BoundDomain bound,
    Bookmarks bookmarks,
    Scan scan,
    Escort escort,
    Sweeper sweeper,
    Loader loader,
    ChangeFollower follower,
    SyncStateStore stateStore,
    Proofs proofs,
    IControl control,
    Warnings warnings
)
{
    public static ScanPlan PlanOf(IReadOnlyList<EntityPipeline> pipelines) => new(StateEntries.FullLoadName, pipelines);

    /// <summary>Resumes the same load, if one was stopped.</summary>
    /// <returns>Whether it did.</returns>
    public async Task<bool> RunAsync(IReadOnlyList<EntityPipeline> pipelines, int? rate, CancellationToken cancel)
    {
        ScanPlan plan = PlanOf(pipelines) with { Rate = rate };
        Bookmark bookmark = await bookmarks.OpenAsync(plan, cancel);
        await bookmark.SaveAsync(bookmark.Checkpoint with { Rate = rate }, cancel);

        foreach (EntityPipeline pipeline in pipelines)
        {
            await pipeline.WarnOfKeylessRowsAsync(warnings.Add, ifCheap: false, cancel);
            await pipeline.Target.BeginBulkLoadAsync(cancel);
        }

        using Load load = loader.BeginScan(await ListGuardedAsync(pipelines, cancel));
        await LoadAsync(plan, bookmark, load, cancel);
        await bookmark.RemoveAsync(cancel);
        return bookmark.IsResumed;
    }

    /// <summary>For feeds that every run loads. What a stopped run loaded may have changed since, so it is never resumed.</summary>
    public async Task RunInOneGoAsync(IReadOnlyList<EntityPipeline> pipelines, CancellationToken cancel)
    {
        ScanPlan plan = PlanOf(pipelines) with { IsCounted = false };
        Bookmark bookmark = await bookmarks.BeginUnstoredAsync(plan, cancel);
        using Load load = loader.BeginScanForChanges(await ListGuardedAsync(pipelines, cancel));
        await LoadAsync(plan, bookmark, load, cancel);
    }

    /// <summary>Loads what only the watermark leads to: what changed while a load was stopped, and deletes that its sweep spared.</summary>
    public Task CatchUpAsync(CancellationToken cancel) =>
        stateStore.Watermark.SourceTime < bound.FirstClock.Now
            ? follower.PassAsync(retryErrors: false, cancel)
            : Task.CompletedTask;

    /// <summary>Together the shards of a backfill are a full load, which the last of them concludes.</summary>
    /// <param name="earliest">The checkpoint of the one that began first.</param>
    public async Task ConcludeShardsAsync(Checkpoint earliest, CancellationToken cancel)
    {
        using Load load = loader.BeginScan(bound.Pipelines);
        using Sweep sweep = sweeper.Begin();
        await sweeper.RunAsync(sweep, bound.Pipelines, load, cancel);

        // A chain may run through all shards, so the conflicts of the others and of this one are sorted together.
        await follower.LoadPendingAsync(cancel);
        load.TakeOverConflicts();
        await load.FinishAsync(cancel);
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

    private async Task LoadAsync(ScanPlan plan, Bookmark bookmark, Load load, CancellationToken cancel)
    {
        using Sweep sweep = sweeper.Begin();
        await escort.RunAsync(bookmark.Checkpoint.Start, SweepAndScanAsync, cancel);
        await ConcludeAsync(bookmark.Checkpoint, plan.Pipelines, sweep, cancel);

        async Task SweepAndScanAsync(CancellationToken token)
        {
            try
            {
                await sweeper.RunAsync(sweep, plan.Pipelines, load, token);
            }
            catch (SyncException error) when (error.IsRefusal && !bookmark.IsResumed)
            {
                // A load that the guard refuses at once leaves no checkpoint, and so is not resumed.
                await bookmark.RemoveAsync(token);
                throw;
            }

            await scan.RunAsync(plan, bookmark, new WriteStep(load), token);
        }
    }

    private async Task ConcludeAsync(
        Checkpoint done,
        IReadOnlyList<EntityPipeline> pipelines,
        Sweep sweep,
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
            await Bookmark.RemoveAsync(control, name, cancel);
    }

    /// <summary>A load that stands in for a refresh leaves the same mark as one, or the domain would pass for being in step.</summary>
    private async Task NoteSparedAsync(Checkpoint done, Sweep sweep, CancellationToken cancel)
    {
        bool wasDue =
            stateStore.State is { IsNew: false, Pending: { RefreshReason: not null } or { Unloaded.Count: > 0 } };
        if (!wasDue || sweep.Spared.Count == 0)
            return;

        var left = new DriftList();
        left.Add(bound.Pipelines, sweep.Spared);
        await proofs.RecordAsync(done, left, cancel, isConclusive: false);
    }
}
