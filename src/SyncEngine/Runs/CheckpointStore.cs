using SyncEngine.Binding;
using SyncEngine.Changes;
using SyncEngine.Control;
using SyncEngine.Scans;

namespace SyncEngine.Runs;

/// <summary>Finds where a run's scan was stopped, or begins it.</summary>
internal sealed class CheckpointStore(
    string fingerprint,
    IReadOnlyList<EntityPipeline> pipelines,
    SyncStateStore stateStore,
    StampReader stamps,
    IControlStore control,
    TimeProvider time
)
{
    /// <summary>The stored checkpoint, if it is of this same scan in this era.</summary>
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

    /// <summary>For a scan that is of use only if it is done in one go.</summary>
    public async Task<CheckpointWriter> BeginUnstoredAsync(ScanPlan plan, CancellationToken cancel) =>
        new(plan.Name, await StartAsync(plan, cancel), pipelines, null, time);

    private string ScopeOf(ScanPlan plan) => plan.ScopeIn(stateStore.State.ScanGeneration, fingerprint);

    private async Task<Checkpoint> StartAsync(ScanPlan plan, CancellationToken cancel)
    {
        (_, Watermark start) = await stamps.ReadWatermarkAsync(stateStore.Watermark, cancel);
        return new(ScopeOf(plan), start)
        {
            ScanGeneration = stateStore.State.ScanGeneration,
            DataGeneration = stateStore.State.DataGeneration,
        };
    }
}
