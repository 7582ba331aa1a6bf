using SyncEngine.Binding;
using SyncEngine.Configuration;
using SyncEngine.Keys;

namespace SyncEngine.Loading;

/// <summary>Loads sets of keys for one run. Each set, and each scan, gets a <see cref="LoadSession"/> of its own.</summary>
/// <param name="observers">They are notified of every write.</param>
internal sealed class KeyLoader(
    IReadOnlyList<EntityPipeline> pipelines,
    BatchWriter writer,
    IReadOnlyList<IWriteObserver> observers,
    KeyQueue requests,
    bool allowMassDelete,
    SyncSettings settings
) : IDisposable
{
    /// <summary>Entities that earlier sessions of the run left in conflict. A later scan may write the rows that they need.</summary>
    private readonly DomainKeySet _unresolved = new(pipelines.Count, settings.Limits.KeysInMemory);

    /// <param name="guarded">The pipelines whose deletes the delete guard holds back.</param>
    /// <param name="hasThreshold">Whether the <see cref="FailureThreshold"/> may stop the session.</param>
    /// <param name="observer">It is notified of this session's writes only.</param>
    public LoadSession BeginSession(
        IReadOnlyCollection<EntityPipeline> guarded,
        bool hasThreshold = false,
        IWriteObserver? observer = null
    )
    {
        var sideEffects = new SideEffectEntities(pipelines, requests);
        IWriteObserver[] all = observer is null ? [.. observers, sideEffects] : [.. observers, sideEffects, observer];
        var rules = new LoadRules(guarded, allowMassDelete, settings.Limits, hasThreshold ? new(settings) : null);
        return new(pipelines, writer, all, sideEffects, _unresolved, rules);
    }

    /// <summary>Returns once every key is either loaded or in the error table.</summary>
    /// <param name="countsNetLoss">
    /// Whether new entities offset the deleted ones in the check against mass deletes. That suits keys from a log, where
    /// each delete really happened, and lets a table such as a job queue turn over.
    /// </param>
    /// <param name="turns">Lets other work in during a long load.</param>
    public async Task LoadAsync(
        DomainKeySet keys,
        CancellationToken cancel,
        IWriteObserver? observer = null,
        bool countsNetLoss = false,
        LoadTurns? turns = null
    )
    {
        if (keys.Count == 0)
            return;

        bool embeds = pipelines.Any(pipeline => pipeline.Target.Embeds);
        List<EntityPipeline> guarded = [.. pipelines.Where(DeletesFirst)];
        using LoadSession session = BeginSession(guarded, hasThreshold: false, observer);

        // In a large set the deletes go first. The delete guard can then refuse them before anything is written, and they
        // free the unique values that new entities may need. They also go first if other writes need an embedding service.
        using var gone = new DomainKeySet(pipelines.Count, settings.Limits.KeysInMemory);
        foreach (EntityPipeline pipeline in guarded)
        {
            await InTurnsAsync(pipeline, keys[pipeline.Index].Read(), some =>
                KeyBatches.ForEachAsync(pipeline, some, FindGoneAsync, cancel)
            );

            async Task FindGoneAsync(Key[] batch, CancellationToken token)
            {
                IReadOnlyList<Key> absent = await pipeline.FindAbsentAsync(batch, token);
                gone[pipeline.Index].AddRange(await pipeline.FindInTargetAsync(absent, token));
            }
        }

        long[] added = new long[pipelines.Count];
        foreach (
            EntityPipeline pipeline in guarded.Where(pipeline =>
                countsNetLoss && gone[pipeline.Index].Count > settings.Limits.MassDeleteFloor
            )
        )
            added[pipeline.Index] = await CountNewAsync(
                pipeline,
                keys[pipeline.Index].Except(gone[pipeline.Index]),
                cancel
            );
        await session.DeleteAsync(gone, cancel, added);
        foreach (EntityPipeline pipeline in pipelines.Where(pipeline => keys[pipeline.Index].Count > 0))
            await InTurnsAsync(pipeline, keys[pipeline.Index].Except(gone[pipeline.Index]), some =>
                session.AddAllAsync(pipeline, some, cancel)
            );
        await session.FinishAsync(cancel);

        Task InTurnsAsync(EntityPipeline pipeline, IEnumerable<Key> all, Func<IEnumerable<Key>, Task> work) =>
            turns?.RunAsync(all, pipeline.Limits.BatchSize, work) ?? work(all);

        bool DeletesFirst(EntityPipeline pipeline) =>
            pipeline.Target.Deletes && keys[pipeline.Index].Count > (embeds ? 0 : settings.Limits.MassDeleteFloor);
    }

    /// <summary>Loads one part of a long backlog, except for the entities that depend on the rest of that backlog.</summary>
    /// <param name="deferred">Receives those entities: deletes, entities with a moved row, and conflicts.</param>
    public async Task LoadIndependentAsync(DomainKeySet keys, DomainKeySet deferred, CancellationToken cancel)
    {
        using LoadSession session = BeginSession(pipelines);
        foreach (EntityPipeline pipeline in pipelines)
            await session.AddAllAsync(pipeline, keys[pipeline.Index].Read(), cancel);
        session.Abandon(deferred);
    }

    public void Dispose() => _unresolved.Dispose();

    /// <summary>Counts the keys that the source has and the target lacks.</summary>
    private static async Task<long> CountNewAsync(
        EntityPipeline pipeline,
        IEnumerable<Key> keys,
        CancellationToken cancel
    )
    {
        long count = 0;
        await KeyBatches.ForEachAsync(pipeline, keys, CountAsync, cancel);
        return count;

        async Task CountAsync(Key[] batch, CancellationToken token)
        {
            Key[] live = [.. batch.Except(await pipeline.FindNotInSourceAsync(batch, token))];
            Interlocked.Add(ref count, live.Length - (await pipeline.FindInTargetAsync(live, token)).Count);
        }
    }
}
