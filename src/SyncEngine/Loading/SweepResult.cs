using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Loading;

/// <summary>The entities that only the targets have: those that are the engine's to delete, and those that may be somebody else's.</summary>
internal sealed class SweepResult(int pipelines, int keysInMemory = KeySet.DefaultMemoryLimit) : IDisposable
{
    private readonly List<string> _clean = [];

    public DomainKeySet Gone { get; } = new(pipelines, keysInMemory);

    public DomainKeySet Spared { get; } = new(pipelines, keysInMemory);

    /// <summary>Whether it leaves nothing behind, so that it makes up for any delete that was missed.</summary>
    public bool IsThorough { get; private set; } = true;

    /// <summary>The stores that hold nothing foreign, and so are the engine's from now on.</summary>
    public IReadOnlyList<string> Clean => _clean;

    public async Task AddAsync(
        EntityPipeline pipeline,
        SyncState syncState,
        WarningList warnings,
        CancellationToken cancel
    )
    {
        TargetSnapshot target = await pipeline.GetLastSnapshotAsync(cancel);
        IReadOnlyList<TargetStore> stores = await pipeline.DeletePolicy.ListSearchableStoresAsync(warnings, cancel);
        ILookup<bool, TargetStore> byOwnership = stores.ToLookup(store =>
            pipeline.DeletePolicy.MayDeleteExtras(syncState, store)
        );
        await ExtraEntityFinder.FindAsync(pipeline, [.. byOwnership[true]], Gone[pipeline.Index], cancel);

        using var doubtful = new KeySet(keysInMemory);
        await ExtraEntityFinder.FindAsync(pipeline, [.. byOwnership[false]], doubtful, cancel);
        KeySet spared = Spared[pipeline.Index];
        spared.AddRange(doubtful.Except(Gone[pipeline.Index]));
        if (spared.Count == 0)
            _clean.AddRange(stores.Select(store => DomainBinding.NameOf(target, store)));
        else
            warnings.Add(
                $"The target holds {spared.Count:N0} entities that the source does not. `syncengine verify --repair` deletes them."
            );

        IsThorough &= spared.Count == 0 && (!pipeline.Target.Deletes || !target.Stores.Except(stores).Any());
    }

    public void Dispose()
    {
        Gone.Dispose();
        Spared.Dispose();
    }
}
