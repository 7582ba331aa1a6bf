using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Loading;

namespace SyncEngine.Scans;

/// <summary>Writes every entity: a first load, a backfill or a rebuild.</summary>
internal sealed class WriteStep(Load load) : IScanStep
{
    public FailureThreshold? Threshold => load.Threshold;

    public Task<IReadOnlyList<Key>> VisitAsync(
        EntityPipeline pipeline,
        IReadOnlyList<Key> keys,
        CancellationToken cancel
    ) => load.AddAsync(pipeline, keys, cancel);

    public Task FinishAsync(CancellationToken cancel)
    {
        load.TakeOverConflicts();
        return load.FinishAsync(cancel);
    }
}
