using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Targets;

namespace SyncEngine.Scans;

/// <summary>Compares every entity, and writes those that differ: a refresh or an audit.</summary>
/// <param name="recheck">Observes the load.</param>
internal sealed class RefreshStep(LoadSession session, PostWriteCheck recheck) : IScanStep
{
    public Drift? Drift => recheck.Drift;

    public FailureThreshold? Threshold => session.Threshold;

    public async Task<IReadOnlyList<Key>> VisitAsync(
        EntityPipeline pipeline,
        IReadOnlyList<Key> keys,
        CancellationToken cancel
    )
    {
        List<Key> left = [];
        await foreach (EntityBatch batch in pipeline.ReadAsync(keys, cancel))
        {
            HashSet<Key> differing =
            [
                .. (await pipeline.CompareAsync(batch, cancel)).Select(difference => difference.Key),
            ];
            EntityBatch due = batch with { Entities = [.. batch.Entities.Where(item => differing.Contains(item.Key))] };
            if (due.Entities.Count + due.Failures.Count > 0)
                left.AddRange(await session.AddAsync(pipeline, due, cancel));
        }

        return left;
    }

    public async Task FinishAsync(CancellationToken cancel)
    {
        session.TakeOverConflicts();
        await session.FinishAsync(cancel);
        await recheck.WarnAsync(cancel);
    }
}
