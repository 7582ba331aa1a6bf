using SyncEngine.Binding;
using SyncEngine.Changes;
using SyncEngine.Control;
using SyncEngine.Scans;

namespace SyncEngine.Runs;

/// <summary>
/// Opens the checkpoint of a scan. It resumes the stored checkpoint if that is still valid, and otherwise starts a new
/// one.
/// </summary>
internal sealed class CheckpointStore(
    string fingerprint,
    IReadOnlyList<EntityPipeline> pipelines,
    SyncStateStore stateStore,
    StampReader stamps,
    IControlStore control,
    TimeProvider time
)
{
    /// <summary>
    /// The stored checkpoint of this scan; null if there is none, or if it was made for other keys, other files or
    /// another scan generation.
    /// </summary>
    public Checkpoint? Find(StateEntries entries, ScanPlan plan) =>
        entries.Checkpoint(plan.Name) is { IsComplete: false } stored && stored.Scope == ScopeOf(plan) ? stored : null;

    public async Task<CheckpointWriter> OpenAsync(ScanPlan plan, CancellationToken cancel) =>
        Find(await StateEntries.ReadAsync(control, cancel), plan) is { } stored
            ? Resume(plan, stored)
            : await BeginAsync(plan, cancel);

    public CheckpointWriter Resume(ScanPlan plan, Checkpoint stored) =>
        new(plan.Name, stored, pipelines, control, time) { IsResumed = true, SaveInterval = plan.SaveInterval };

    public async Task<CheckpointWriter> BeginAsync(ScanPlan plan, CancellationToken cancel)
    {
        await CheckpointWriter.RemoveAsync(control, plan.Name, cancel);
        return new(plan.Name, await StartAsync(plan, cancel), pipelines, control, time)
        {
            SaveInterval = plan.SaveInterval,
        };
    }

    /// <summary>Starts a checkpoint that is kept only in memory, for a scan that must not be resumed.</summary>
    public async Task<CheckpointWriter> BeginUnstoredAsync(ScanPlan plan, CancellationToken cancel) =>
        new(plan.Name, await StartAsync(plan, cancel), pipelines, null, time);

    /// <summary>Stores a scan's checkpoint again so that it is valid for the present sync state, if that is possible.</summary>
    public async Task CarryOverAsync(
        StateEntries entries,
        ScanPlan plan,
        CheckpointCarrier carrier,
        CancellationToken cancel
    )
    {
        if (
            entries.Checkpoint(plan.Name) is { } stored
            && carrier.Carry(stored, plan.Pipelines.Select(pipeline => pipeline.Index)) is { } carried
        )
            await StateEntries.SaveAsync(control, plan.Name, carried with { Scope = ScopeOf(plan) }, cancel);
    }

    private string ScopeOf(ScanPlan plan) => plan.ScopeIn(stateStore.State.ScanGeneration, fingerprint);

    private async Task<Checkpoint> StartAsync(ScanPlan plan, CancellationToken cancel)
    {
        (_, Watermark start) = await stamps.ReadWatermarkAsync(stateStore.Watermark, cancel);
        return new(ScopeOf(plan), start)
        {
            ScanGeneration = stateStore.State.ScanGeneration,
            DataGeneration = stateStore.State.DataGeneration,
            ProofGeneration = stateStore.State.ProofGeneration,
            IsPartial = plan.IsPartial ? true : null,
        };
    }
}
