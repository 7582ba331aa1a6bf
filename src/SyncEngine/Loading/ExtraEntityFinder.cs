using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Loading;

/// <summary>Finds the entities that a target has, and that neither its source nor another domain's does.</summary>
internal static class ExtraEntityFinder
{
    /// <summary>Looks in every store that can be judged.</summary>
    public static async Task FindAsync(
        EntityPipeline pipeline,
        KeySet into,
        WarningList? warnings,
        CancellationToken cancel
    ) => await FindAsync(pipeline, await ListJudgeableAsync(pipeline, warnings, cancel), into, cancel);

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

    /// <summary>The stores in which an extra can be told from what another domain wrote. Each other one gets a warning.</summary>
    public static async Task<IReadOnlyList<TargetStore>> ListJudgeableAsync(
        EntityPipeline pipeline,
        WarningList? warnings,
        CancellationToken cancel
    )
    {
        if (!pipeline.Target.Deletes)
            return [];

        List<SharedStore> blind =
        [
            .. (await pipeline.ListSharedStoresAsync(cancel)).Where(shared => !shared.CanListAllItWrote),
        ];
        foreach (SharedStore shared in blind)
            warnings?.Add(
                $"The domain {shared.CoWriter} may write {shared.Store.Name} too, and cannot say what it wrote, so extras are not looked for there. "
                    + "It has to check, have a source, delete what that drops, and use the same key."
            );
        return
        [
            .. (await pipeline.GetLastSnapshotAsync(cancel)).Stores.Except(blind.Select(shared => shared.Store)),
            .. pipeline.Target.ParentlessStores.Where(store =>
                !blind.Exists(shared => shared.Store.Name == store.Name)
            ),
        ];
    }

    /// <summary>Whether a search for extras covers the whole of every target.</summary>
    public static async Task<bool> AreAllJudgeableAsync(
        IReadOnlyList<EntityPipeline> pipelines,
        CancellationToken cancel
    )
    {
        foreach (EntityPipeline pipeline in pipelines.Where(pipeline => pipeline.Target.Deletes))
        {
            if ((await pipeline.ListSharedStoresAsync(cancel)).Any(shared => !shared.CanListAllItWrote))
                return false;
        }

        return true;
    }
}
