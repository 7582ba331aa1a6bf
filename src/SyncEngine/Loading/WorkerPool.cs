using System.Runtime.ExceptionServices;
using System.Threading.Channels;

namespace SyncEngine.Loading;

/// <summary>Works through items with a few workers behind a bounded channel, so that reading, transforming and writing overlap.</summary>
internal static class WorkerPool
{
    /// <summary>Stops at the first error, and throws it once every worker has ended.</summary>
    /// <param name="settled">Gets, one call at a time and in order, the items that are done along with all before them.</param>
    public static async Task RunAsync<T>(
        IAsyncEnumerable<T> items,
        int workers,
        Func<T, CancellationToken, Task> work,
        CancellationToken cancel,
        Func<List<T>, Task>? settled = null
    )
    {
        using var stop = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        var waiting = Channel.CreateBounded<(T Item, TaskCompletionSource Done)>(workers);

        // Bounds how far the others run ahead of one slow item.
        var inOrder = Channel.CreateBounded<(T Item, Task Done)>(workers * 8);
        ExceptionDispatchInfo? failure = null;

        await Task.WhenAll([
            Guard(ProduceAsync),
            Guard(SettleAsync),
            .. Enumerable.Range(0, workers).Select(_ => Guard(ConsumeAsync)),
        ]);
        failure?.Throw();

        Task Guard(Func<Task> part) =>
            Task.Run(
                async () =>
                {
                    try
                    {
                        await part();
                    }
                    catch (Exception error)
                    {
                        Interlocked.CompareExchange(ref failure, ExceptionDispatchInfo.Capture(error), null);
                        await stop.CancelAsync();
                    }
                },
                CancellationToken.None
            );

        async Task ProduceAsync()
        {
            await foreach (T item in items.WithCancellation(stop.Token))
            {
                var done = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
                await inOrder.Writer.WriteAsync((item, done.Task), stop.Token);
                await waiting.Writer.WriteAsync((item, done), stop.Token);
            }

            waiting.Writer.Complete();
            inOrder.Writer.Complete();
        }

        async Task ConsumeAsync()
        {
            await foreach ((T item, TaskCompletionSource done) in waiting.Reader.ReadAllAsync(stop.Token))
            {
                stop.Token.ThrowIfCancellationRequested();
                await work(item, stop.Token);
                done.SetResult();
            }
        }

        async Task SettleAsync()
        {
            await foreach ((T item, Task done) in inOrder.Reader.ReadAllAsync(stop.Token))
            {
                await done.WaitAsync(stop.Token);

                // Those that were done meanwhile share one call, so that a slow one does not set the pace.
                List<T> ready = [item];
                while (inOrder.Reader.TryPeek(out var next) && next.Done.IsCompleted && inOrder.Reader.TryRead(out _))
                    ready.Add(next.Item);
                if (settled is not null)
                    await settled(ready);
            }
        }
    }
}
