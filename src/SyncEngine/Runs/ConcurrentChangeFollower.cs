using SyncEngine.Binding;
using SyncEngine.Changes;
using SyncEngine.Control;
using SyncEngine.Loading;

namespace SyncEngine.Runs;

/// <summary>Loads new changes while a long scan runs, so that the scan does not make the target lag.</summary>
/// <param name="began">When the run began.</param>
internal sealed class ConcurrentChangeFollower(
    DateTime began,
    ChangeFollower follower,
    ScanChangeLock scanLock,
    SyncStateStore stateStore,
    Func<CancellationToken, Task> storeCounts,
    TimeProvider time
)
{
    private static readonly TimeSpan ShortestPause = TimeSpan.FromSeconds(1);
    private static readonly TimeSpan Tick = TimeSpan.FromMilliseconds(100);

    /// <summary>
    /// How often a full poll is made, which stores the watermark. It reads the overlap again, so the polls in between
    /// skip that.
    /// </summary>
    private static readonly TimeSpan FullPollInterval = TimeSpan.FromSeconds(15);

    /// <summary>Called after each poll for changes. It can stop the scan by throwing.</summary>
    public Func<CancellationToken, Task>? Interruption { get; set; }

    /// <summary>Runs the scan, and loads changes until the scan ends.</summary>
    /// <param name="start">The watermark from when the scan first began, which may have been in an earlier run.</param>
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
        // If this run has not stored a watermark yet, the stored one may be old, so the first poll is a full one.
        long? lastFullPoll = stateStore.Watermark.WorkerTime < began ? null : time.GetTimestamp();
        await WaitAsync(scanning, ShortestPause, cancel);
        while (!scanning.IsCompleted)
        {
            if (!await scanLock.IsChangeFollowerAsync(cancel))
            {
                await WaitAsync(scanning, Tick, cancel);
                continue;
            }

            long pollStart = time.GetTimestamp();
            if (lastFullPoll is long last && time.GetElapsedTime(last) < FullPollInterval)
            {
                await follower.LoadRecentChangesAsync(
                    start.Time > stateStore.Watermark.Time ? start : stateStore.Watermark,
                    cancel
                );
            }
            else
            {
                await follower.LoadChangesAsync(retryErrors: false, cancel);
                lastFullPoll = time.GetTimestamp();
            }

            await storeCounts(cancel);
            await (Interruption?.Invoke(cancel) ?? Task.CompletedTask);

            // Wait at least as long as the poll took, so that the scan gets half of the time however many changes
            // arrive.
            TimeSpan took = time.GetElapsedTime(pollStart);
            await PauseAsync(scanning, took > ShortestPause ? took : ShortestPause, cancel);
        }
    }

    /// <summary>
    /// Waits until the next poll. Commits from the change log need no query to find, so they are loaded during the
    /// wait.
    /// </summary>
    private async Task PauseAsync(Task scanning, TimeSpan pause, CancellationToken cancel)
    {
        long pauseStart = time.GetTimestamp();
        while (!scanning.IsCompleted && time.GetElapsedTime(pauseStart) < pause)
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
