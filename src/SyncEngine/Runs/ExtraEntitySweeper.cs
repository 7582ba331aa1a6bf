using SyncEngine.Binding;
using SyncEngine.Configuration;
using SyncEngine.Loading;
using SyncEngine.Telemetry;

namespace SyncEngine.Runs;

/// <summary>Deletes what only the targets have, where that is the engine's, and takes ownership where nothing else is left.</summary>
internal sealed class ExtraEntitySweeper(
    int pipelineCount,
    SizeLimits limits,
    ScanChangeLock scanLock,
    SyncStateStore stateStore,
    WarningList warnings
)
{
    public SweepResult Begin() => new(pipelineCount, limits.KeysInMemory);

    public async Task RunAsync(
        SweepResult sweep,
        IReadOnlyList<EntityPipeline> pipelines,
        LoadSession session,
        CancellationToken cancel
    )
    {
        foreach (EntityPipeline pipeline in pipelines)
            await sweep.AddAsync(pipeline, stateStore.State, warnings, cancel);
        await stateStore.UpdateAsync(syncState => syncState.WithOwnedStores(sweep.Clean), cancel);
        if (sweep.Gone.Count > 0)
            await scanLock.RunExclusiveAsync(() => session.DeleteAsync(sweep.Gone, cancel), cancel);
    }
}
