using SyncEngine.Binding;
using SyncEngine.Changes;
using SyncEngine.Control;
using SyncEngine.Loading;

namespace SyncEngine.Runs;

/// <summary>Follows the changes for as long as a scan runs, so that lag stays low.</summary>
/// <param name="began">When the run did.</param>
internal sealed class ConcurrentChangeFollower(
    DateTime began,
    ChangeFollower follower,
    ScanChangeLock scanLock,
    SyncStateStore stateStore,
    Func<CancellationToken, Task> storeCounts,
    TimeProvider time
)
{
    private static readonly TimeSpan LeastRest = TimeSpan.FromSeconds(1);
    private static readonly TimeSpan Tick = TimeSpan.FromMilliseconds(100);

    /// <summary>A pass reads the overlap again, so the watermark is moved only when it is this old.</summary>
    private static readonly TimeSpan PassInterval = TimeSpan.FromSeconds(15);

    /// <summary>Called after each look at the changes. What it throws ends the scan.</summary>
    public Func<CancellationToken, Task>? Interruption { get; set; }

    /// <param name="start">When the scan first began.</param>
    public async Task RunAsync(Watermark start, Func<CancellationToken, Task> scan, CancellationToken cancel)
    {
        using var stop = CancellationTokenSource.CreateLinkedTokenSource(cancel);

        Task scanning = Task.Run(() => scan(stop.Token), CancellationToken.None);
        try
        {
            await FollowAsync(start, scanning, cancel);
            await scanning;
        }
        finally
        {
            await stop.CancelAsync();
            await scanning.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }

    private async Task FollowAsync(Watermark start, Task scanning, CancellationToken cancel)
    {
        // What changed before this run began is far behind already.
        long? passed = stateStore.Watermark.WorkerTime < began ? null : time.GetTimestamp();
        await WaitAsync(scanning, LeastRest, cancel);
        while (!scanning.IsCompleted)
        {
            if (!await scanLock.IsChangeFollowerAsync(cancel))
            {
                await WaitAsync(scanning, Tick, cancel);
                continue;
            }

            long looked = time.GetTimestamp();
            if (passed is long last && time.GetElapsedTime(last) < PassInterval)
            {
                await follower.LoadRecentChangesAsync(
                    start.Time > stateStore.Watermark.Time ? start : stateStore.Watermark,
                    cancel
                );
            }
            else
            {
                await follower.LoadChangesAsync(retryErrors: false, cancel);
                passed = time.GetTimestamp();
            }

            await storeCounts(cancel);
            await (Interruption?.Invoke(cancel) ?? Task.CompletedTask);

            // However many changes there are, the scan gets half of the time.
            TimeSpan took = time.GetElapsedTime(looked);
            await RestAsync(scanning, took > LeastRest ? took : LeastRest, cancel);
        }
    }

    /// <summary>Commits in the log cost nothing to find, so they are loaded as they come.</summary>
    private async Task RestAsync(Task scanning, TimeSpan rest, CancellationToken cancel)
    {
        long resting = time.GetTimestamp();
        while (!scanning.IsCompleted && time.GetElapsedTime(resting) < rest)
        {
            await follower.LoadCommitsAsync(TimeSpan.Zero, cancel);
            await WaitAsync(scanning, Tick, cancel);
        }
    }

    private async Task WaitAsync(Task scanning, TimeSpan wait, CancellationToken cancel)
    {
        await scanning.WaitAsync(wait, time, cancel).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        cancel.ThrowIfCancellationRequested();
    }
}
