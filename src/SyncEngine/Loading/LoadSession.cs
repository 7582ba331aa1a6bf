using System.Diagnostics;
using SyncEngine.Binding;
using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Loading;

/// <param name="Guarded">The feeds whose deletes are held back and judged.</param>
/// <param name="AllowsMassDelete">Whether no delete is judged at all.</param>
/// <param name="Threshold">Only a scan has one. Changes that all fail may all show one bad row, so they never stop a run.</param>
internal sealed record LoadRules(
    IReadOnlyCollection<EntityPipeline> Guarded,
    bool AllowsMassDelete,
    SizeLimits Limits,
    FailureThreshold? Threshold
);

/// <summary>
/// One step of loading, and the one path that loads a key: read, transform, write, record. Batches may be added at the
/// same time. An entity that conflicts with rows outside its batch is deferred to <see cref="FinishAsync"/>, which sorts
/// all such entities by their dependencies and writes them in that order. Finishing must not overlap a batch.
/// </summary>
/// <param name="sideEffects">It is one of the observers.</param>
/// <param name="unresolved">Takes the conflicts that remain, for a later step to try again.</param>
internal sealed class LoadSession(
    IReadOnlyList<EntityPipeline> pipelines,
    BatchWriter writer,
    IReadOnlyList<IWriteObserver> observers,
    SideEffectEntities sideEffects,
    DomainKeySet unresolved,
    LoadRules rules
) : IDisposable
{
    /// <summary>
    /// One pass settles every dependency that the target's catalog shows. Further passes are for what only a write
    /// reveals: a rule that a trigger enforces, a row that a foreign key has changed, or a source that has changed again.
    /// </summary>
    private const int MaxPasses = 50;

    private const int MaxVersionRounds = 5;

    private readonly DeleteGuard _guard = new(pipelines.Count, rules.Limits);
    private DeferredEntities _deferred = new(pipelines, rules.Limits);

    public FailureThreshold? Threshold => rules.Threshold;

    /// <summary>How many entities wait for the guard.</summary>
    public long HeldCount => _guard.Held.Count;

    /// <summary>Splits the keys into batches, and adds several batches at a time.</summary>
    public Task AddAllAsync(EntityPipeline pipeline, IEnumerable<Key> keys, CancellationToken cancel) =>
        KeyBatches.ForEachAsync(pipeline, keys, (batch, token) => AddAsync(pipeline, batch, token), cancel);

    /// <returns>The keys that are neither loaded nor recorded until the step finishes.</returns>
    public async Task<IReadOnlyList<Key>> AddAsync(
        EntityPipeline pipeline,
        IReadOnlyList<Key> keys,
        CancellationToken cancel
    )
    {
        using Activity? activity = Instruments.Activities.StartActivity("load batch")?.SetTag("entities", keys.Count);
        List<Key> left = [];
        await foreach (EntityBatch batch in pipeline.ReadAsync(keys, cancel))
            left.AddRange(await AddAsync(pipeline, batch, cancel));
        return left;
    }

    /// <summary>The same for entities that have just been read.</summary>
    public async Task<IReadOnlyList<Key>> AddAsync(EntityPipeline pipeline, EntityBatch batch, CancellationToken cancel)
    {
        bool isGuarded = pipeline.Target.Deletes && rules.Guarded.Contains(pipeline);
        HashSet<Key> held = isGuarded ? await _guard.HoldAsync(pipeline, batch, cancel) : [];
        return [.. held, .. await WriteFirstTryAsync(pipeline, batch.Without(held), Threshold, cancel)];
    }

    /// <summary>Judges entities that are known to be gone, before any is sideEffects, and deletes them, children first.</summary>
    public async Task DeleteAsync(DomainKeySet gone, CancellationToken cancel)
    {
        foreach (EntityPipeline pipeline in rules.AllowsMassDelete ? [] : pipelines)
            await pipeline.DeletePolicy.RefuseMassDeleteAsync(
                DeletePolicy.WholeEntity,
                gone[pipeline.Index].Count,
                cancel
            );
        foreach (EntityPipeline pipeline in pipelines.Reverse())
            await WriteAllAsync(pipeline, gone[pipeline.Index].Read(), cancel);
    }

    /// <summary>Returns once every key that was added is loaded or recorded.</summary>
    public async Task FinishAsync(CancellationToken cancel)
    {
        if (!rules.AllowsMassDelete)
            await _guard.RefuseMassDeleteAsync(cancel);
        foreach (EntityPipeline pipeline in pipelines.Reverse())
            await WriteAllAsync(pipeline, _guard.Held[pipeline.Index].Read(), cancel);

        await WriteDeferredAsync(cancel);
        await FailSideEffectsAsync(cancel);
        await sideEffects.RemoveRequestsAsync(cancel);
        using DeferredEntities left = TakeDeferred();
        unresolved.Add(left.Keys);
    }

    /// <summary>In place of finishing: gives the keys that are not settled to a later step.</summary>
    public void Abandon(DomainKeySet into)
    {
        into.Add(_guard.Held);
        into.Add(_deferred.Keys);
        into.Add(sideEffects.Keys);
    }

    /// <summary>Finishes, and also retries the conflicts that earlier sessions left, since a scan may have written the rows that they need.</summary>
    public Task FinishScanAsync(CancellationToken cancel)
    {
        _deferred.Keys.Add(unresolved);
        unresolved.Clear();
        return FinishAsync(cancel);
    }

    public void Dispose()
    {
        _guard.Dispose();
        _deferred.Dispose();
        sideEffects.Dispose();
    }

    private DeferredEntities TakeDeferred()
    {
        (DeferredEntities taken, _deferred) = (_deferred, new(pipelines, rules.Limits));
        return taken;
    }

    /// <summary>An entity that conflicts here goes to the error table, and leaves it if a later pass loads it.</summary>
    private async Task WriteDeferredAsync(CancellationToken cancel)
    {
        var reader = new GroupReader(pipelines, rules.Limits);
        for (int pass = 0; pass < MaxPasses && _deferred.Keys.Count + sideEffects.Keys.Count > 0; pass++)
        {
            using DeferredEntities due = TakeDeferred();
            due.Keys.Add(sideEffects.Keys);
            sideEffects.Keys.Clear();

            // A chain under a rule that the catalog does not show may run either way along the keys.
            await foreach (var batches in reader.ReadAsync(due.Sort(backwards: pass % 2 == 1), cancel))
                await WriteAsync(batches, threshold: null, round: 0, cancel);
            if (sideEffects.Keys.Count == 0 && _deferred.Repeats(due))
                return;
        }
    }

    /// <summary>An entity that the last pass has changed by way of a foreign key may differ from the source, so it must not pass as loaded.</summary>
    private async Task FailSideEffectsAsync(CancellationToken cancel)
    {
        foreach (EntityPipeline pipeline in pipelines)
        {
            foreach (Key[] keys in sideEffects.Keys[pipeline.Index].Read().Chunk(pipeline.Limits.BatchSize))
            {
                var error = new SyncException(
                    Fault.Conflict,
                    "A foreign key's SET NULL or ON UPDATE action changes one of its rows each time that the rows are written. "
                        + "Look for a trigger that changes the column to which the key refers."
                );
                EntityBatch failed = new(0, [], [.. keys.Select(key => new EntityFailure(key, error))]);
                await writer.WriteAsync([(pipeline, failed)], observers, threshold: null, cancel);
            }
        }
    }

    private Task WriteAllAsync(EntityPipeline pipeline, IEnumerable<Key> keys, CancellationToken cancel)
    {
        return keys.Any() ? KeyBatches.ForEachAsync(pipeline, keys, WriteKeysAsync, cancel) : Task.CompletedTask;

        async Task WriteKeysAsync(Key[] some, CancellationToken token)
        {
            await foreach (EntityBatch batch in pipeline.ReadAsync(some, token))
                await WriteFirstTryAsync(pipeline, batch, threshold: null, token);
        }
    }

    /// <returns>The entities that were deferred.</returns>
    private async Task<IEnumerable<Key>> WriteFirstTryAsync(
        EntityPipeline pipeline,
        EntityBatch batch,
        FailureThreshold? threshold,
        CancellationToken cancel
    ) => (await WriteAsync([(pipeline, batch with { IsFirstTry = true })], threshold, round: 0, cancel))[0].Conflicts;

    /// <param name="round">How often these entities have been read again because the target had a later version.</param>
    private async Task<IReadOnlyList<WriteResult>> WriteAsync(
        List<(EntityPipeline Pipeline, EntityBatch Batch)> batches,
        FailureThreshold? threshold,
        int round,
        CancellationToken cancel
    )
    {
        IReadOnlyList<WriteResult> results = await writer.WriteAsync(batches, observers, threshold, cancel);
        foreach (((EntityPipeline pipeline, _), WriteResult result) in batches.Zip(results))
        {
            await _deferred.AddAsync(pipeline, result, cancel);
            if (result.Superseded.Count > 0)
                await RewriteSupersededAsync(pipeline, result.Superseded, round, cancel);
        }

        return results;
    }

    /// <summary>The target has a later snapshot, or the clock was set back. A snapshot taken from now on is later than either.</summary>
    private async Task RewriteSupersededAsync(
        EntityPipeline pipeline,
        List<(Key Key, long Version)> superseded,
        int round,
        CancellationToken cancel
    )
    {
        if (round == MaxVersionRounds)
            throw new SyncException(
                Fault.Fatal,
                "Something else keeps writing newer versions of these documents. Give each index one writer."
            );

        long least = superseded.Max(item => item.Version) + 1;
        await foreach (EntityBatch again in pipeline.ReadAsync([.. superseded.Select(item => item.Key)], cancel))
            await WriteAsync(
                [(pipeline, again with { Version = Math.Max(again.Version, least) })],
                threshold: null,
                round + 1,
                cancel
            );
    }
}
