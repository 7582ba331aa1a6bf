using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Telemetry;

namespace SyncEngine.Loading;

/// <summary>
/// A table that the engine follows unasked also names rows that the domain has never had. What the target holds under
/// such a key may be somebody else's, so it is deleted only where a sweep would delete it.
/// </summary>
internal sealed class InferredKeyFilter(IReadOnlyList<EntityPipeline> pipelines, WarningList warnings)
{
    /// <summary>Adds to the keys those of their hints that are safe to load.</summary>
    public async Task AddSafeKeysAsync(DomainKeySet keys, SyncState syncState, CancellationToken cancel)
    {
        foreach (EntityPipeline pipeline in pipelines)
        {
            (KeySet declared, KeySet inferred, _) = keys.SinkOf(pipeline.Index);
            if (inferred.Count == 0)
                continue;

            using var accepted = new KeySet();
            foreach (Key[] batch in inferred.Except(declared).Chunk(pipeline.Limits.BatchSize))
            {
                IReadOnlyList<Key> unknown = await pipeline.FindNotInSourceAsync(batch, cancel);
                accepted.AddRange(batch.Except(unknown));
                if (unknown.Count > 0 && pipeline.Target.Deletes)
                    accepted.AddRange(await FindDeletableAsync(pipeline, unknown, syncState, cancel));
            }

            declared.AddRange(accepted.Read());
        }
    }

    private async Task<IReadOnlyList<Key>> FindDeletableAsync(
        EntityPipeline pipeline,
        IReadOnlyList<Key> unknown,
        SyncState syncState,
        CancellationToken cancel
    )
    {
        DeletePolicy policy = pipeline.DeletePolicy;
        List<Key> extras = [.. unknown.Except(await policy.FindOwnedByOthersAsync(unknown, cancel))];
        if (policy.MayDeleteExtras(syncState) && await policy.CanSearchEveryStoreAsync(cancel))
            return extras;

        if ((await pipeline.FindInTargetAsync(extras, cancel)).Count > 0)
            warnings.Add(
                "Some changed rows are not in this domain's query, and the target has entities under their keys. "
                    + "Those may be somebody else's, so they were kept. `syncengine verify --repair` deletes what no domain has."
            );
        return [];
    }
}
