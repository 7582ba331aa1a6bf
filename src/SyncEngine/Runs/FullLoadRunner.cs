using SyncEngine.Binding;
using SyncEngine.Changes;
using SyncEngine.Control;
using SyncEngine.Scans;
using SyncEngine.Telemetry;

namespace SyncEngine.Runs;

/// <summary>
/// Writes every entity of some pipelines, deletes extras, and records the pipelines as loaded. It serves a first load,
/// a whole backfill, and pipelines that have no way to find changes.
/// </summary>
internal sealed class FullLoadRunner(
    BoundDomain bound,
    CheckpointStore checkpoints,
    ScanRunner scans,
    ChangeFollower follower,
    SyncStateStore stateStore,
    ProofStore proofs,
    IControlStore control,
    WarningList warnings
)
{
    public static ScanPlan PlanOf(IReadOnlyList<EntityPipeline> pipelines) => new(StateEntries.FullLoadName, pipelines);

    /// <summary>Runs a full load. If the same load was stopped earlier, it continues from the checkpoint.</summary>
    /// <returns>Whether an earlier load was resumed.</returns>
    public Task<bool> RunAsync(IReadOnlyList<EntityPipeline> pipelines, int? rate, CancellationToken cancel) =>
        RunAsync(PlanOf(pipelines) with { Rate = rate }, cancel);

    /// <inheritdoc cref="RunAsync(IReadOnlyList{EntityPipeline}, int?, CancellationToken)"/>
    public async Task<bool> RunAsync(ScanPlan plan, CancellationToken cancel)
    {
        IReadOnlyList<EntityPipeline> pipelines = plan.Pipelines;
        CheckpointWriter checkpoint = await checkpoints.OpenAsync(plan, cancel);
        await checkpoint.SaveAsync(checkpoint.Current with { Rate = plan.Rate }, cancel);

        foreach (EntityPipeline pipeline in pipelines)
        {
            await pipeline.WarnOfKeylessRowsAsync(warnings.Add, ifCheap: false, cancel);
            await pipeline.Target.BeginBulkLoadAsync(cancel);
        }

        ScanResult result = await scans.LoadAllAsync(plan, checkpoint, cancel);
        await ConcludeAsync(checkpoint.Current, pipelines, result, cancel);
        await checkpoint.RemoveAsync(cancel);
        return checkpoint.IsResumed;
    }

    /// <summary>
    /// Loads pipelines that have no way to find changes, which every run does in full. It is never resumed, because the
    /// entities that a stopped run loaded may have changed since.
    /// </summary>
    public async Task RunInOneGoAsync(IReadOnlyList<EntityPipeline> pipelines, CancellationToken cancel)
    {
        ScanPlan plan = PlanOf(pipelines) with { IsCounted = false, HasFailureThreshold = false };
        CheckpointWriter checkpoint = await checkpoints.BeginUnstoredAsync(plan, cancel);
        ScanResult result = await scans.LoadAllAsync(plan, checkpoint, cancel);
        await ConcludeAsync(checkpoint.Current, pipelines, result, cancel);
    }

    /// <summary>
    /// Loads the changes since the watermark, if that is older than this run. A resumed load needs this for the
    /// entities that changed while it was stopped, and for the deletes that its sweep was not allowed to make.
    /// </summary>
    public Task CatchUpAsync(CancellationToken cancel) =>
        stateStore.Watermark.SourceTime < bound.FirstClock.Now
            ? follower.LoadChangesAsync(retryErrors: false, cancel)
            : Task.CompletedTask;

    /// <summary>
    /// Called by the last shard of a backfill to finish. Together the shards are a full load, so it sweeps and records
    /// the domain as loaded.
    /// </summary>
    /// <param name="earliest">The checkpoint of the shard that began first.</param>
    public async Task ConcludeShardsAsync(Checkpoint earliest, CancellationToken cancel)
    {
        ScanResult result = await scans.FinishShardsAsync(follower.LoadPendingAsync, cancel);
        await ConcludeAsync(earliest, bound.Pipelines, result, cancel);
    }

    private async Task ConcludeAsync(
        Checkpoint done,
        IReadOnlyList<EntityPipeline> pipelines,
        ScanResult result,
        CancellationToken cancel
    )
    {
        await follower.LoadPendingAsync(cancel);

        // A load that takes the place of a refresh records the extras that it kept, or `status` would show the domain as in step.
        bool wasStale =
            stateStore.State is { IsNew: false, Pending: { RefreshReason: not null } or { Unloaded.Count: > 0 } };
        if (wasStale && result.Differences.Drift is not null)
            await proofs.RecordAsync(done, result.Differences, cancel, isConclusive: false);

        bool isWhole = pipelines.Count == bound.Pipelines.Count;
        if (isWhole && result.IsSweepComplete && done.Start.SourceTime > stateStore.Watermark.SourceTime)
            await stateStore.SaveWatermarkAsync(done.Start, cancel);
        await stateStore.UpdateAsync(
            syncState => syncState.AfterScan(done, [.. pipelines.Select(pipeline => pipeline.Index)], wrote: true),
            cancel
        );
        if (!isWhole)
            return;

        StateEntries entries = await StateEntries.ReadAsync(control, cancel);
        await proofs.ForgetUnlistedAsync(entries, cancel);
        IEnumerable<string> superseded = entries.Loads().Select(load => load.Name).Append(StateEntries.RefreshName);
        foreach (string name in superseded.Intersect(entries.Names))
            await CheckpointWriter.RemoveAsync(control, name, cancel);
    }
}
