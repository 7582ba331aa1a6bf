using SyncEngine.Keys;

namespace SyncEngine.Loading;

/// <summary>Splits the work on a large set of keys into short turns, and does other work between two turns.</summary>
/// <param name="between">Called while no batch is in progress.</param>
internal sealed class LoadTurns(Func<Task> between, TimeProvider time)
{
    /// <summary>A turn takes no more keys after this time. It ends when the batches that it has begun are written.</summary>
    private static readonly TimeSpan Length = TimeSpan.FromMilliseconds(300);

    public async Task RunAsync(IEnumerable<Key> keys, int batchSize, Func<IEnumerable<Key>, Task> work)
    {
        using IEnumerator<Key> next = keys.GetEnumerator();
        bool hasNext = next.MoveNext();
        while (hasNext)
        {
            await work(Turn());
            if (hasNext)
                await between();
        }

        IEnumerable<Key> Turn()
        {
            long started = time.GetTimestamp();
            for (long taken = 1; hasNext; taken++)
            {
                yield return next.Current;
                hasNext = next.MoveNext();
                if (taken % batchSize == 0 && time.GetElapsedTime(started) > Length)
                    yield break;
            }
        }
    }
}
