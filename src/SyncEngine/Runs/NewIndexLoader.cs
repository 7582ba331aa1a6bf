using SyncEngine.Binding;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Sources;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Runs;

/// <summary>
/// Loads the new index of a rebuild, and checks that it is complete enough to replace the live index.
/// </summary>
/// <param name="loaderFor">Creates a loader that writes to the new index and adds to the given counters.</param>
/// <param name="counted">The run's counters. Only the first filling is counted there, and not the catching up.</param>
internal sealed class NewIndexLoader(
    EntityPipeline pipeline,
    Func<RunCounters, KeyLoader> loaderFor,
    RunCounters counted,
    RebuildFailureRecorder failureRecorder,
    KeyQueue journal,
    LookupCache lookups,
    bool allowMassDelete
)
{
    public EntityPipeline Pipeline => pipeline;

    public IEnumerable<Key> Failed => failureRecorder.Failures.Keys;

    public KeyLoader CreateFillingLoader() => loaderFor(counted);

    /// <summary>
    /// Loads the given keys, and the keys in the journal, which other runs have written to the live index since the
    /// rebuild began.
    /// </summary>
    /// <param name="readsAll">
    /// Whether changes may have been missed, so that every entity has to be loaded again.
    /// </param>
    public async Task CatchUpAsync(DomainKeySet keys, bool readsAll, CancellationToken cancel)
    {
        // No other application writes the new index, so it is safe to load every inferred key.
        keys.AcceptInferredKeys();
        IReadOnlyList<string> noted = await journal.ReadAsync(keys, cancel);
        if (readsAll || keys.Everything.Count > 0)
        {
            await ExtraEntityFinder.FindAsync(pipeline, keys[0], warnings: null, cancel);
            await pipeline.AddKeysAsync(KeyRange.All, keys[0], cancel);
        }

        lookups.Invalidate();
        await loaderFor(counted.Unreported()).LoadAsync(keys, cancel);
        await journal.RemoveAsync(noted, cancel);
    }

    /// <summary>
    /// Checks that the new index has not silently dropped documents. Its count can differ from the source's for good
    /// reasons, such as later inserts. In that case the missing keys are loaded again, and the count must rise by as
    /// many as were written.
    /// </summary>
    public async Task RequireWholeAsync(CancellationToken cancel)
    {
        long before = await pipeline.Target.CountAsync(cancel);
        if (before == await pipeline.EstimateAsync(cancel))
            return;

        using var absent = new DomainKeySet(1);
        await foreach (IReadOnlyList<Key> page in pipeline.ListKeysAsync(KeyRange.All, null, cancel))
        {
            foreach (Key[] keys in page.Chunk(pipeline.Limits.BatchSize))
                absent[0].AddRange(keys.Except(await pipeline.FindInTargetAsync(keys, cancel)));
        }

        RunCounters added = counted.Unreported();
        await loaderFor(added).LoadAsync(absent, cancel);
        if (before + added.Counts.Written - await pipeline.Target.CountAsync(cancel) is > 0 and long lost)
            throw new SyncException(
                Fault.Fatal,
                MessageCode.RebuildRefused,
                $"The new index accepted {lost:N0} documents that it does not hold, so the live one was kept. Does an ingest pipeline drop or rename them?"
            );
    }

    /// <summary>
    /// Refuses the swap if it would lose documents that searches find today: documents that only the new index rejects,
    /// or a mass delete.
    /// </summary>
    /// <param name="errors">The live index's error table.</param>
    public async Task RefuseLossAsync(EntityPipeline live, ErrorTable errors, CancellationToken cancel)
    {
        foreach (Key[] keys in Failed.Where(key => !errors.HasFailed(live, key)).Chunk(live.Limits.BatchSize))
        {
            if ((await live.FindInTargetAsync(keys, cancel)).ToList() is [Key key, ..])
                throw new SyncException(
                    Fault.Fatal,
                    MessageCode.RebuildRefused,
                    $"The new index refuses documents that the live one holds, so the live one was kept. For {live.IdOf(key)}: {failureRecorder.Failures[key]}"
                );
        }

        if (allowMassDelete)
            return;

        DeletePolicy policy = live.DeletePolicy;
        long total = await live.Target.CountAsync(cancel);
        policy.RefuseMassDelete(DeletePolicy.WholeEntity, total - await pipeline.Target.CountAsync(cancel), total);
        foreach (string part in ((IRebuildableTarget)live.Target).PartNames)
        {
            long having = await live.Target.CountHavingAsync(part, cancel);
            policy.RefuseMassDelete(part, having - await pipeline.Target.CountHavingAsync(part, cancel), having);
        }
    }
}
