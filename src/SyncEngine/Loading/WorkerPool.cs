using System.Runtime.ExceptionServices;
using System.Threading.Channels;

namespace SyncEngine.Loading;

/// <summary>
/// Processes items in parallel behind a bounded channel, so that reading, transforming and writing overlap.
/// </summary>
internal static class WorkerPool
{
    /// <summary>Stops at the first error, and throws it once every worker has ended.</summary>
    /// <param name="onCompleted">
    /// Gets finished items in their original order, and only when all earlier items have finished too. A scan stores
    /// its checkpoint there.
    /// </param>
    public static async Task RunAsync<T>(
        IAsyncEnumerable<T> items,
        int workers,
        Func<T, CancellationToken, Task> work,
        CancellationToken cancel,
        Func<List<T>, Task>? onCompleted = null
    )
    {
        using var stop = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        var waiting = Channel.CreateBounded<(T Item, TaskCompletionSource Done)>(workers);

        // Limits how far the other workers can run ahead of one slow item.
        var inOrder = Channel.CreateBounded<(T Item, Task Done)>(workers * 8);
        ExceptionDispatchInfo? failure = null;

        await Task.WhenAll([
            Guard(ProduceAsync),
            Guard(ReportInOrderAsync),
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

        async Task ReportInOrderAsync()
        {
            await foreach ((T item, Task done) in inOrder.Reader.ReadAllAsync(stop.Token))
            {
                await done.WaitAsync(stop.Token);

                // All items that have finished by now are reported in one call, so that a slow checkpoint write does
                // not limit the throughput.
                List<T> ready = [item];
                while (inOrder.Reader.TryPeek(out var next) && next.Done.IsCompleted && inOrder.Reader.TryRead(out _))
                    ready.Add(next.Item);
                if (onCompleted is not null)
                    await onCompleted(ready);
            }
        }
    }
}
