using System.Diagnostics;
using SyncEngine.Binding;
using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Loading;

/// <summary>The safety checks that apply to one load session.</summary>
/// <param name="Guarded">The pipelines whose deletes the <see cref="DeleteGuard"/> holds back.</param>
/// <param name="AllowsMassDelete">Whether <c>--allow-mass-delete</c> was given.</param>
/// <param name="Threshold">
/// Only a scan has one. A set of changes may all fail because of one bad row, so changes never stop a run.
/// </param>
internal sealed record LoadRules(
    IReadOnlyCollection<EntityPipeline> Guarded,
    bool AllowsMassDelete,
    SizeLimits Limits,
    FailureThreshold? Threshold
);

/// <summary>
/// Loads one set of keys: it reads, transforms and writes each batch, and records the outcome. Every write to a target
/// goes through this class. Batches may be added concurrently. An entity that conflicts with rows outside its batch is
/// deferred to <see cref="FinishAsync"/>, which sorts all such entities by their dependencies and writes them in that
/// order. No batch may be in progress while the session finishes.
/// </summary>
/// <param name="sideEffects">It must also be among the observers.</param>
/// <param name="unresolved">Receives the entities that still conflict at the end, for a later scan to retry.</param>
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
    /// One pass resolves every dependency that the target's catalog shows. Further passes handle what only a write
    /// reveals: a rule that a trigger enforces, a row that a foreign key has changed, or a source that has changed
    /// again.
    /// </summary>
    private const int MaxPasses = 50;

    /// <summary>
    /// The passes stop after this many in a row have reported the same conflicts and the same side effects. One such pass is
    /// not enough, because a foreign key's action may reach another row of those entities each time.
    /// </summary>
    private const int MaxRepeatsWithSideEffects = 4;

    private const int MaxVersionRounds = 5;

    private readonly DeleteGuard _guard = new(pipelines.Count, rules.Limits);
    private DeferredEntities _deferred = new(pipelines, rules.Limits);

    public FailureThreshold? Threshold => rules.Threshold;

    /// <summary>How many entities the delete guard is holding back.</summary>
    public long HeldCount => _guard.Held.Count;

    /// <summary>Splits the keys into batches, and adds several batches at a time.</summary>
    public Task AddAllAsync(EntityPipeline pipeline, IEnumerable<Key> keys, CancellationToken cancel) =>
        KeyBatches.ForEachAsync(pipeline, keys, (batch, token) => AddAsync(pipeline, batch, token), cancel);

    /// <summary>Reads one batch of keys from the source, and writes it.</summary>
    /// <returns>
    /// The keys that are deferred, and so are neither loaded nor in the error table until the session finishes.
    /// </returns>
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

    /// <summary>Writes a batch that the caller has already read.</summary>
    /// <returns>The keys that are deferred until the session finishes.</returns>
    public async Task<IReadOnlyList<Key>> AddAsync(EntityPipeline pipeline, EntityBatch batch, CancellationToken cancel)
    {
        bool isGuarded = pipeline.Target.Deletes && rules.Guarded.Contains(pipeline);
        HashSet<Key> held = isGuarded ? await _guard.HoldAsync(pipeline, batch, cancel) : [];
        return [.. held, .. await WriteFirstTryAsync(pipeline, batch.Without(held), Threshold, cancel)];
    }

    /// <summary>
    /// Deletes entities that the source no longer has, child tables first. It refuses a mass delete before it deletes
    /// anything.
    /// </summary>
    /// <param name="replaced">For each pipeline, how many new entities take the place of deleted ones.</param>
    public async Task DeleteAsync(DomainKeySet gone, CancellationToken cancel, long[]? replaced = null)
    {
        foreach (EntityPipeline pipeline in rules.AllowsMassDelete ? [] : pipelines)
            await pipeline.DeletePolicy.RefuseMassDeleteAsync(
                DeletePolicy.WholeEntity,
                gone[pipeline.Index].Count - (replaced?[pipeline.Index] ?? 0),
                cancel
            );
        foreach (EntityPipeline pipeline in pipelines.Reverse())
            await WriteAllAsync(pipeline, gone[pipeline.Index].Read(), cancel);
    }

    /// <summary>
    /// Writes what was deferred. When it returns, every key that was added is either loaded or in the error table.
    /// </summary>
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

    /// <summary>
    /// Ends the session without writing what was deferred, and hands those keys to the caller for a later session.
    /// </summary>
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

    /// <summary>
    /// Writes the deferred entities in dependency order. An entity that still conflicts goes to the error table, and is
    /// cleared from it if a later pass loads it.
    /// </summary>
    private async Task WriteDeferredAsync(CancellationToken cancel)
    {
        var reader = new DeferredGroupReader(pipelines, rules.Limits);
        (int repeats, int affectedBefore) = (0, 0);
        for (int pass = 0; pass < MaxPasses && _deferred.Keys.Count + sideEffects.Keys.Count > 0; pass++)
        {
            using DeferredEntities due = TakeDeferred();
            due.Keys.Add(sideEffects.Keys);
            sideEffects.Keys.Clear();

            // The catalog does not show a rule that a trigger enforces. A chain under such a rule may follow ascending
            // or descending keys, so the passes alternate.
            await foreach (var batches in reader.ReadAsync(due.Sort(backwards: pass % 2 == 1), cancel))
                await WriteAsync(batches, threshold: null, round: 0, cancel);
            int affected = sideEffects.Fingerprint;
            repeats =
                _deferred.Repeats(due) && (sideEffects.Keys.Count == 0 || affected == affectedBefore) ? repeats + 1 : 0;
            if (repeats >= (sideEffects.Keys.Count == 0 ? 1 : MaxRepeatsWithSideEffects))
                return;
            affectedBefore = affected;
        }
    }

    /// <summary>
    /// Fails the entities that a foreign key's action changed again during the last pass. They may differ from the
    /// source, so they must not count as loaded.
    /// </summary>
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
    )
    {
        EntityBatch first = batch with { IsFirstTry = true, RefuseMassDelete = rules.AllowsMassDelete ? null : Refuse };
        return (await WriteAsync([(pipeline, first)], threshold, round: 0, cancel))[0].Conflicts;

        void Refuse(long lost, long total) =>
            pipeline.DeletePolicy.RefuseMassDelete(DeletePolicy.WholeEntity, lost, total);
    }

    /// <param name="round">
    /// How many times these entities have been read again because the target held a newer version.
    /// </param>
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

    /// <summary>
    /// Reads and writes entities again after the index refused them as older than its documents. Either a later read
    /// was written first, or the source's clock was set back. The new read gets a version above the stored one.
    /// </summary>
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
                MessageCode.AnotherWriter,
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
