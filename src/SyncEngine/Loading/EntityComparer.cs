using SyncEngine.Binding;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Targets;

namespace SyncEngine.Loading;

/// <summary>
/// Reads and transforms entities as a load does, then compares them with the target instead of writing them.
/// </summary>
internal static class EntityComparer
{
    /// <summary>Compares any number of keys, in parallel batches.</summary>
    /// <param name="found">
    /// Called from several threads with each difference, and with the source's entity if there is one.
    /// </param>
    public static Task RunAsync(
        EntityPipeline pipeline,
        IEnumerable<Key> keys,
        Action<Difference, Entity?> found,
        CancellationToken cancel
    ) => KeyBatches.ForEachAsync(pipeline, keys, (batch, token) => CompareAsync(pipeline, batch, found, token), cancel);

    /// <summary>Compares one batch of keys.</summary>
    public static async Task CompareAsync(
        EntityPipeline pipeline,
        IReadOnlyList<Key> keys,
        Action<Difference, Entity?> found,
        CancellationToken cancel
    )
    {
        await foreach (EntityBatch batch in pipeline.ReadAsync(keys, cancel))
        {
            if (await pipeline.CompareAsync(batch, cancel) is { Count: > 0 } differences)
            {
                Dictionary<Key, Entity?> entities = batch.Entities.ToDictionary(item => item.Key, item => item.Entity);
                foreach (Difference difference in differences)
                    found(difference, entities[difference.Key]);
            }

            // An entity that cannot be read or transformed cannot be shown to be equal, so it is always reported as a
            // difference.
            HashSet<Key> held = await pipeline.FindInTargetAsync(
                [.. batch.Failures.Select(failure => failure.Key)],
                cancel
            );
            foreach ((Key key, SyncException error) in batch.Failures)
            {
                bool isMissing = pipeline.Target.Deletes && !held.Contains(key);
                found(
                    new(key, isMissing ? DifferenceKind.Missing : DifferenceKind.Different, []) { Error = error },
                    null
                );
            }
        }
    }
}
