using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Loading;

/// <summary>
/// Finds extras: entities that are in the target, but in neither this domain's source nor that of another domain.
/// </summary>
internal static class ExtraEntityFinder
{
    /// <summary>Searches every table or index that the <see cref="DeletePolicy"/> allows to be searched.</summary>
    public static async Task FindAsync(
        EntityPipeline pipeline,
        KeySet into,
        WarningList? warnings,
        CancellationToken cancel
    ) =>
        await FindAsync(
            pipeline,
            await pipeline.DeletePolicy.ListSearchableStoresAsync(warnings, cancel),
            into,
            cancel
        );

    public static Task FindAsync(
        EntityPipeline pipeline,
        IReadOnlyList<TargetStore> stores,
        KeySet into,
        CancellationToken cancel
    )
    {
        return stores.Count > 0 ? pipeline.CallTargetAsync(ListAsync, cancel) : Task.CompletedTask;

        Task ListAsync(ITarget target) =>
            WorkerPool.RunAsync(target.ListKeysAsync(stores, cancel), workers: 2, CheckAsync, cancel);

        async Task CheckAsync(IReadOnlyList<Key> keys, CancellationToken token) =>
            into.AddRange(await pipeline.FindAbsentAsync(keys, token));
    }
}
