using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Loading;

/// <summary>
/// Searches the targets for extras, which are entities that the source does not have. It sorts them by the
/// <see cref="DeletePolicy"/> into those to delete and those to keep.
/// </summary>
internal sealed class TargetSweep(IReadOnlyList<EntityPipeline> pipelines) : IDisposable
{
    public DomainKeySet ToDelete { get; } = new(pipelines.Count, pipelines[0].Limits.Sizes.KeysInMemory);

    /// <summary>Extras in stores that the engine does not own. Another application may have written them.</summary>
    public DomainKeySet ToKeep { get; } = new(pipelines.Count, pipelines[0].Limits.Sizes.KeysInMemory);

    /// <summary>Whether every store was searched and no extra is kept.</summary>
    public bool IsComplete { get; private set; } = true;

    /// <summary>The names of the stores in which no extra is kept. The engine owns them from now on.</summary>
    public List<string> CleanStores { get; } = [];

    public async Task SearchAsync(
        EntityPipeline pipeline,
        SyncState state,
        WarningList warnings,
        CancellationToken cancel
    )
    {
        DeletePolicy policy = pipeline.DeletePolicy;
        TargetSnapshot target = await pipeline.GetLastSnapshotAsync(cancel);
        IReadOnlyList<TargetStore> stores = await policy.ListSearchableStoresAsync(warnings, cancel);
        ILookup<bool, TargetStore> byOwnership = stores.ToLookup(store => policy.MayDeleteExtras(state, store));
        await ExtraEntityFinder.FindAsync(pipeline, [.. byOwnership[true]], ToDelete[pipeline.Index], cancel);

        using var inUnownedStores = new KeySet(pipeline.Limits.Sizes.KeysInMemory);
        await ExtraEntityFinder.FindAsync(pipeline, [.. byOwnership[false]], inUnownedStores, cancel);
        KeySet kept = ToKeep[pipeline.Index];
        kept.AddRange(inUnownedStores.Except(ToDelete[pipeline.Index]));
        if (kept.Count == 0)
            CleanStores.AddRange(stores.Select(store => DomainBinding.NameOf(target, store)));
        else
            warnings.Add(
                MessageCode.ExtrasKept,
                $"The target ({string.Join(", ", stores.Select(store => store.Name).Distinct())}) holds {Plural.Entities(kept.Count)} that the source does not. `syncengine verify --repair` deletes them."
            );

        IsComplete &= kept.Count == 0 && (!pipeline.Target.Deletes || !target.Stores.Except(stores).Any());
    }

    public void Dispose()
    {
        ToDelete.Dispose();
        ToKeep.Dispose();
    }
}
