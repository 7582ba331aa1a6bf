using SyncEngine.Binding;
using SyncEngine.Configuration;
using SyncEngine.Loading;
using SyncEngine.Telemetry;

namespace SyncEngine.Runs;

/// <summary>Deletes what only the targets have, where that is the engine's, and takes ownership where nothing else is left.</summary>
internal sealed class Sweeper(
    int pipelineCount,
    SizeLimits limits,
    Turns turns,
    SyncStateStore stateStore,
    Warnings warnings
)
{
    public Sweep Begin() => new(pipelineCount, limits.KeysInMemory);

    public async Task RunAsync(
        Sweep sweep,
        IReadOnlyList<EntityPipeline> pipelines,
        Load load,
        CancellationToken cancel
    )
    {
        foreach (EntityPipeline pipeline in pipelines)
            await sweep.AddAsync(pipeline, stateStore.State, warnings, cancel);
        await stateStore.UpdateAsync(syncState => syncState.WithOwnedStores(sweep.Clean), cancel);
        if (sweep.Gone.Count > 0)
            await turns.AloneAsync(() => load.DeleteAsync(sweep.Gone, cancel), cancel);
    }
}
