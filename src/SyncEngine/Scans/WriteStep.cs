using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Loading;

namespace SyncEngine.Scans;

/// <summary>Writes every entity: a first load, a backfill or a rebuild.</summary>
internal sealed class WriteStep(LoadSession session) : IScanStep
{
    public FailureThreshold? Threshold => session.Threshold;

    public Task<IReadOnlyList<Key>> VisitAsync(
        EntityPipeline pipeline,
        IReadOnlyList<Key> keys,
        CancellationToken cancel
    ) => session.AddAsync(pipeline, keys, cancel);

    public Task FinishAsync(CancellationToken cancel)
    {
        session.TakeOverConflicts();
        return session.FinishAsync(cancel);
    }
}
