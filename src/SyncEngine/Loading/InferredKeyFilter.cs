using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Telemetry;

namespace SyncEngine.Loading;

/// <summary>
/// Filters inferred keys, which come from tables that the engine follows although the files do not name them, such as
/// the table behind a query. A changed row there may lie outside the query, so its key may never have been this
/// domain's. Loading that key would delete what another application wrote under it, so the key is treated as an extra
/// under the <see cref="DeletePolicy"/>.
/// </summary>
internal sealed class InferredKeyFilter(IReadOnlyList<EntityPipeline> pipelines, WarningList warnings)
{
    /// <summary>Moves the inferred keys that are safe to load into the set's ordinary keys.</summary>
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
                MessageCode.ExtrasKept,
                "Some changed rows are not in this domain's query, and the target has entities under their keys. "
                    + "Another writer may own those entities, so they were kept. `syncengine verify --repair` deletes those that no domain writes."
            );
        return [];
    }
}
