using System.Runtime.CompilerServices;
using SyncEngine.Binding;
using SyncEngine.Keys;

namespace SyncEngine.Loading;

/// <summary>Splits keys into batches.</summary>
internal static class KeyBatches
{
    /// <summary>Calls <paramref name="work"/> for each batch, with the pipeline's batch size and parallelism.</summary>
    public static Task ForEachAsync(
        EntityPipeline pipeline,
        IEnumerable<Key> keys,
        Func<Key[], CancellationToken, Task> work,
        CancellationToken cancel
    )
    {
        IAsyncEnumerable<Key[]> batches = keys.Chunk(pipeline.Limits.BatchSize).ToAsyncEnumerable();
        return WorkerPool.RunAsync(batches, pipeline.Limits.Parallelism, work, cancel);
    }

    /// <summary>Splits pages of keys into batches, and yields no more than <c>rate</c> keys a second.</summary>
    public static async IAsyncEnumerable<Key[]> Of(
        IAsyncEnumerable<IEnumerable<Key>> pages,
        int size,
        int? rate,
        TimeProvider time,
        [EnumeratorCancellation] CancellationToken cancel = default
    )
    {
        if (rate is int limit)
            size = Math.Clamp(limit / 4, 1, size);

        await foreach (IEnumerable<Key> page in pages.WithCancellation(cancel))
        {
            foreach (Key[] batch in page.Chunk(size))
            {
                // Each batch gets its own delay. Catching up after a slow target would cause the burst that the rate
                // limit is meant to prevent.
                Task delay = rate is null
                    ? Task.CompletedTask
                    : Task.Delay(TimeSpan.FromSeconds((double)batch.Length / rate.Value), time, cancel);
                yield return batch;
                await delay;
            }
        }
    }
}
