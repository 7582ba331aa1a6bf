using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Targets;

namespace SyncEngine.Scans;

/// <summary>The step of a scan that loads entities. A first load, a backfill and a rebuild write every entity.</summary>
/// <param name="check">Given by a refresh or an audit, which write only the entities that differ, and then compare them again.</param>
internal sealed class LoadStep(LoadSession session, PostWriteCheck? check = null) : IScanStep
{
    public Drift? Drift => check?.Drift;

    public FailureThreshold? Threshold => session.Threshold;

    public async Task<IReadOnlyList<Key>> VisitAsync(
        EntityPipeline pipeline,
        IReadOnlyList<Key> keys,
        CancellationToken cancel
    )
    {
        if (check is null)
            return await session.AddAsync(pipeline, keys, cancel);

        List<Key> deferred = [];
        await foreach (EntityBatch batch in pipeline.ReadAsync(keys, cancel))
        {
            var differing = (await pipeline.CompareAsync(batch, cancel)).Select(found => found.Key).ToHashSet();
            EntityBatch due = batch with { Entities = [.. batch.Entities.Where(item => differing.Contains(item.Key))] };
            if (due.Entities.Count + due.Failures.Count > 0)
                deferred.AddRange(await session.AddAsync(pipeline, due, cancel));
        }

        return deferred;
    }

    public async Task FinishAsync(CancellationToken cancel)
    {
        await session.FinishScanAsync(cancel);
        if (check is not null)
            await check.WarnAsync(cancel);
    }
}
