using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Binding;

/// <summary>
/// Decides whether an entity may be deleted from one pipeline's target. The entity must be missing from a complete read of
/// the source (see <see cref="Sources.IEntitySource.ReadAsync"/>), and the target must be set to delete. Then three rules apply:
/// <list type="number">
/// <item>An entity that another domain writes is never deleted.</item>
/// <item>
/// An extra, which is an entity that only a search of the target has found, is deleted only from a store that the engine
/// owns. <c>verify --repair</c> deletes extras from any store that can be searched, because an operator asked for it.
/// </item>
/// <item>One step must not delete most of the target, unless <c>--allow-mass-delete</c> is given.</item>
/// </list>
/// </summary>
internal sealed class DeletePolicy(EntityPipeline pipeline, SharedStoreFinder coWriters, FaultPolicy faults)
{
    /// <summary>Used in place of a part's name (a table, or a document's child) when whole entities are deleted.</summary>
    public const string WholeEntity = "";

    private int Floor => pipeline.Limits.Sizes.MassDeleteFloor;

    /// <summary>Rule 3: a mass delete removes more than half of the total, and more than a fixed minimum.</summary>
    public static bool IsMassDelete(long deletes, long total, int floor) => deletes > floor && deletes * 2 > total;

    /// <summary>The tables or indexes of this pipeline that other domains write too.</summary>
    public Task<IReadOnlyList<SharedStore>> ListSharedStoresAsync(CancellationToken cancel) =>
        faults.RetryAsync(() => coWriters.ListSharedStoresAsync(pipeline, cancel), cancel);

    /// <summary>Rule 1: returns the keys for which another domain's source has an entity.</summary>
    public async Task<HashSet<Key>> FindOwnedByOthersAsync(IReadOnlyList<Key> keys, CancellationToken cancel)
    {
        HashSet<Key> ownedByOthers = [];
        if (keys.Count == 0 || !pipeline.Target.Deletes)
            return ownedByOthers;

        IEnumerable<EntityPipeline?> others = (await ListSharedStoresAsync(cancel)).Select(shared => shared.Pipeline);
        foreach (EntityPipeline other in others.OfType<EntityPipeline>().Distinct())
            ownedByOthers.UnionWith(await other.FindLiveAsync(keys, cancel));
        return ownedByOthers;
    }

    /// <summary>The stores in which rule 1 can be checked for every entity. Only these are searched for extras; each other store gets a warning.</summary>
    public async Task<IReadOnlyList<TargetStore>> ListSearchableStoresAsync(
        WarningList? warnings,
        CancellationToken cancel
    )
    {
        if (!pipeline.Target.Deletes)
            return [];

        IReadOnlyList<SharedStore> sharedStores = await ListSharedStoresAsync(cancel);
        List<SharedStore> unknown = [.. sharedStores.Where(shared => !shared.CanListAllItWrote)];
        foreach (SharedStore shared in unknown)
            warnings?.Add(
                MessageCode.SharedTarget,
                $"The domain {shared.CoWriter} may write {shared.Store.Name} too, and its entities cannot be listed, so extra entities are not looked for there. "
                    + "Correct that domain: it has to pass `syncengine check`, have a source, follow deletes and use the same key."
            );
        HashSet<string> unknownNames = [.. unknown.Select(shared => shared.Store.Name)];
        return
        [
            .. (await pipeline.GetLastSnapshotAsync(cancel)).Stores.Except(unknown.Select(shared => shared.Store)),
            .. pipeline.Target.ParentlessStores.Where(store => !unknownNames.Contains(store.Name)),
        ];
    }

    /// <summary>Whether a search for extras covers all of the target.</summary>
    public async Task<bool> CanSearchEveryStoreAsync(CancellationToken cancel) =>
        !pipeline.Target.Deletes || (await ListSharedStoresAsync(cancel)).All(shared => shared.CanListAllItWrote);

    /// <summary>Rule 2. The engine owns a store once it has found nothing there that did not come from this source.</summary>
    public bool MayDeleteExtras(SyncState state, TargetStore store) => state.Owns(pipeline.Index, store);

    /// <summary>Rule 2, for every store of the pipeline.</summary>
    public bool MayDeleteExtras(SyncState state) =>
        state.Binding.Targets[pipeline.Index].Stores.All(store => MayDeleteExtras(state, store));

    /// <summary>
    /// Whether the domain's other tables may go on after a mass delete of this one is refused. With a foreign key,
    /// their deletes could cascade to the rows that were kept.
    /// </summary>
    public async Task<bool> IsRefusedAloneAsync(CancellationToken cancel) =>
        pipeline.Table is not null
        && !await pipeline.CallTargetAsync(target => target.RefersToOthersAsync(cancel), cancel);

    /// <summary>Rule 3. It counts the target only if the deletes are above the minimum.</summary>
    /// <param name="deletes">How many entities would be deleted, or would lose every row of the part.</param>
    /// <exception cref="SyncException">It is a mass delete.</exception>
    public async Task RefuseMassDeleteAsync(string part, long deletes, CancellationToken cancel)
    {
        if (deletes <= Floor)
            return;

        long total = await pipeline.CallTargetAsync(
            target => part == WholeEntity ? target.CountAsync(cancel) : target.CountHavingAsync(part, cancel),
            cancel
        );

        // Other domains' entities in a shared store must not make this domain's loss look small.
        if (part == WholeEntity && await ListSharedStoresAsync(cancel) is [_, ..])
            total = Math.Min(total, deletes + await pipeline.EstimateAsync(cancel));
        RefuseMassDelete(part, deletes, total);
    }

    /// <summary>Rule 3, for a caller that has counted the target itself.</summary>
    /// <exception cref="SyncException">It is a mass delete.</exception>
    public void RefuseMassDelete(string part, long deletes, long total)
    {
        if (!IsMassDelete(deletes, total, Floor))
            return;

        string loss =
            part == WholeEntity
                ? $"{deletes:N0} of the {total:N0} entities in {pipeline.Table ?? "the target"}, so nothing"
                : $"every row of {part} from {deletes:N0} of the {Math.Max(deletes, total):N0} entities that have any, so none";
        throw new SyncException(
            Fault.Fatal,
            MessageCode.MassDelete,
            $"This would delete {loss} was deleted. If the source is right, run again with --allow-mass-delete."
        )
        {
            RefusedPipeline = pipeline.Index,
        };
    }
}
