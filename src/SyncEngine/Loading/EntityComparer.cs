using SyncEngine.Binding;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Targets;

namespace SyncEngine.Loading;

/// <summary>Reads keys as a load would, and compares them with the target instead of writing.</summary>
internal static class EntityComparer
{
    /// <param name="found">Called, from several threads, with each difference and the source's side of it.</param>
    public static Task RunAsync(
        EntityPipeline pipeline,
        IEnumerable<Key> keys,
        Action<Difference, Entity?> found,
        CancellationToken cancel
    ) => KeyBatches.ForEachAsync(pipeline, keys, (batch, token) => CompareAsync(pipeline, batch, found, token), cancel);

    /// <summary>The same for one batch.</summary>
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

            // An entity that cannot be read or transformed is not proven equal, whatever the target holds.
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
