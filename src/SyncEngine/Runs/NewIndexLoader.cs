using SyncEngine.Binding;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Sources;
using SyncEngine.Targets;

namespace SyncEngine.Runs;

/// <summary>Loads the index that a rebuild fills, and makes sure that it is fit to go live.</summary>
/// <param name="loaderFor">Gives a loader into it, which counts in a tally.</param>
/// <param name="counted">The run's tally. Catching up is not counted in it.</param>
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

    /// <summary>Loads these keys, and those that the live index has been sent meanwhile.</summary>
    /// <param name="readsAll">Whether any entity may have changed.</param>
    public async Task CatchUpAsync(DomainKeySet keys, bool readsAll, CancellationToken cancel)
    {
        // All that the new index holds is this domain's.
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

    /// <summary>Counts differ for good reasons too (later inserts, entities that a transform drops), so then the keys decide.</summary>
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
                $"The new index accepted {lost:N0} documents that it does not hold, so the live one was kept. Does an ingest pipeline drop or rename them?"
            );
    }

    /// <summary>Searches must not lose a document that they can find today.</summary>
    /// <param name="errors">The live index's.</param>
    public async Task RefuseLossAsync(EntityPipeline live, ErrorTable errors, CancellationToken cancel)
    {
        foreach (Key[] keys in Failed.Where(key => !errors.HasFailed(live, key)).Chunk(live.Limits.BatchSize))
        {
            if ((await live.FindInTargetAsync(keys, cancel)).ToList() is [Key key, ..])
                throw new SyncException(
                    Fault.Fatal,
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
