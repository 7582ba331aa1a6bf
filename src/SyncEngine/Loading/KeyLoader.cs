using SyncEngine.Binding;
using SyncEngine.Configuration;
using SyncEngine.Keys;

namespace SyncEngine.Loading;

/// <summary>Begins the loads of one run.</summary>
/// <param name="observers">Those that hear of every write.</param>
internal sealed class KeyLoader(
    IReadOnlyList<EntityPipeline> pipelines,
    BatchWriter batches,
    IReadOnlyList<IWriteObserver> observers,
    KeyQueue requests,
    bool allowMassDelete,
    SyncSettings settings
) : IDisposable
{
    /// <summary>The conflicts that earlier loads of the run have left in the error table. A scan may bring what they wait for.</summary>
    private readonly DomainKeySet _unresolved = new(pipelines.Count, settings.Limits.KeysInMemory);

    /// <summary>A load that is fed by a scan.</summary>
    /// <param name="guarded">The feeds whose targets may have something to lose.</param>
    public LoadSession BeginScan(IReadOnlyCollection<EntityPipeline> guarded, IWriteObserver? observer = null) =>
        Begin(new(guarded, allowMassDelete, settings.Limits), observer, new(settings));

    /// <summary>The same for a scan that is the domain's only way to find changes. Like changes, it is not stopped by the failure threshold.</summary>
    public LoadSession BeginScanForChanges(IReadOnlyCollection<EntityPipeline> guarded) =>
        Begin(new(guarded, allowMassDelete, settings.Limits), observer: null);

    /// <summary>Returns once every key is loaded or recorded.</summary>
    public async Task LoadAsync(DomainKeySet keys, CancellationToken cancel, IWriteObserver? observer = null)
    {
        if (keys.Count == 0)
            return;

        List<EntityPipeline> large =
        [
            .. pipelines.Where(pipeline =>
                pipeline.Target.Deletes && keys[pipeline.Index].Count > settings.Limits.MassDeleteFloor
            ),
        ];
        using LoadSession session = Begin(new(large, allowMassDelete, settings.Limits), observer);

        // Many deletes are judged before anything is written, and go first, to free the unique values that new entities may need.
        using var gone = new DomainKeySet(pipelines.Count, settings.Limits.KeysInMemory);
        foreach (EntityPipeline pipeline in large)
        {
            await WorkerPool.RunAsync(
                KeyBatches.Of(keys[pipeline.Index].Read(), pipeline),
                pipeline.Limits.Parallelism,
                FindGoneAsync,
                cancel
            );

            async Task FindGoneAsync(Key[] batch, CancellationToken token) =>
                gone[pipeline.Index]
                    .AddRange(await pipeline.FindInTargetAsync(await pipeline.FindAbsentAsync(batch, token), token));
        }

        await session.DeleteAsync(gone, cancel);
        foreach (EntityPipeline pipeline in pipelines.Where(pipeline => keys[pipeline.Index].Count > 0))
        {
            IAsyncEnumerable<Key[]> rest = KeyBatches.Of(keys[pipeline.Index].Except(gone[pipeline.Index]), pipeline);
            await WorkerPool.RunAsync(
                rest,
                pipeline.Limits.Parallelism,
                (batch, token) => session.AddAsync(pipeline, batch, token),
                cancel
            );
        }

        await session.FinishAsync(cancel);
    }

    /// <summary>Loads a part of some changes, but for what has to be judged or ordered along with all of them: deletes, moves and clashes.</summary>
    /// <param name="left">Gets those.</param>
    public async Task LoadIndependentAsync(DomainKeySet keys, DomainKeySet left, CancellationToken cancel)
    {
        using LoadSession session = Begin(new(pipelines, allowMassDelete, settings.Limits), observer: null);
        foreach (EntityPipeline pipeline in pipelines)
            await WorkerPool.RunAsync(
                KeyBatches.Of(keys[pipeline.Index].Read(), pipeline),
                pipeline.Limits.Parallelism,
                (batch, token) => session.AddAsync(pipeline, batch, token),
                cancel
            );
        session.Abandon(left);
    }

    public void Dispose() => _unresolved.Dispose();

    private LoadSession Begin(LoadRules rules, IWriteObserver? observer, FailureThreshold? threshold = null)
    {
        var touched = new SideEffectEntities(pipelines, requests);
        IWriteObserver[] all = observer is null ? [.. observers, touched] : [.. observers, touched, observer];
        return new(pipelines, batches, all, touched, _unresolved, rules) { Threshold = threshold };
    }
}
