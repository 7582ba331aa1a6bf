using SyncEngine.Binding;
using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Targets;

namespace SyncEngine.Loading;

/// <summary>
/// Holds back a load session's deletes until the session ends, so that the <see cref="DeletePolicy"/> can refuse a mass
/// delete by its total. It also holds back entities that would lose all rows of one child table. Calls may be
/// concurrent.
/// </summary>
internal sealed class DeleteGuard(int pipelines, SizeLimits limits) : IDisposable
{
    private readonly Dictionary<(EntityPipeline Pipeline, string Part), KeySet> _losses = [];

    public DomainKeySet Held { get; } = new(pipelines, limits.KeysInMemory);

    /// <returns>
    /// The keys of the batch's entities that would be deleted or lose a whole part. The caller must not write them yet.
    /// </returns>
    public async Task<HashSet<Key>> HoldAsync(EntityPipeline pipeline, EntityBatch batch, CancellationToken cancel)
    {
        HashSet<Key> gone = await pipeline.FindInTargetAsync([.. batch.Absent], cancel);
        List<EmptiedPart> losses =
        [
            .. gone.Select(key => new EmptiedPart(key, DeletePolicy.WholeEntity)),
            .. await pipeline.CallTargetAsync(target => target.FindEmptiedAsync(batch, cancel), cancel),
        ];
        lock (_losses)
        {
            foreach ((Key key, string part) in losses)
            {
                if (!_losses.TryGetValue((pipeline, part), out KeySet? keys))
                    _losses[(pipeline, part)] = keys = new(limits.KeysInMemory);
                keys.Add(key);
                Held[pipeline.Index].Add(key);
            }
        }

        return [.. losses.Select(loss => loss.Key)];
    }

    /// <exception cref="SyncException">The deletes that were held back add up to a mass delete.</exception>
    public async Task RefuseMassDeleteAsync(CancellationToken cancel)
    {
        foreach (((EntityPipeline pipeline, string part), KeySet keys) in _losses)
            await pipeline.DeletePolicy.RefuseMassDeleteAsync(part, keys.Count, cancel);
    }

    public void Dispose()
    {
        Held.Dispose();
        foreach (KeySet keys in _losses.Values)
            keys.Dispose();
    }
}
