using SyncEngine.Binding;
using SyncEngine.Changes;
using SyncEngine.Control;
using SyncEngine.Sources;

namespace SyncEngine.Runs;

/// <summary>One run of a stream: loads each commit as it arrives, for a while.</summary>
internal sealed class StreamRun(
    BoundDomain bound,
    LogReaderCache logReaders,
    RunLifecycle lifecycle,
    IncrementalRun sync,
    ChangeFollower follower,
    PendingScans pendingScans,
    ConcurrentChangeFollower concurrentFollower,
    SyncStateStore stateStore,
    IControlStore control,
    Func<CancellationToken, Task> storeCounts,
    TimeProvider time
)
{
    /// <summary>How often the shape and the log are confirmed, and requests, polled entries and the watermark seen to.</summary>
    private static readonly TimeSpan PassInterval = TimeSpan.FromSeconds(1);

    /// <summary>Only the start of a run learns that a transaction whose writes the log lacks has ended, so runs are short meanwhile.</summary>
    private static readonly TimeSpan OpenWriterInterval = TimeSpan.FromSeconds(5);

    private const int PassesPerAudit = 3;

    private bool _stepsAside;

    /// <param name="finish">Says whether to end at the next pause.</param>
    /// <returns>Whether it ended early because another process waits for the lock.</returns>
    public async Task<bool> RunAsync(TimeSpan length, Func<bool> finish, CancellationToken cancel)
    {
        concurrentFollower.Interruption = async token =>
        {
            if (await MustEndAsync(finish, token))
                throw new ScanPausedException();
        };
        try
        {
            await logReaders.CloseUnlessAsync(bound, await bound.NameLogAsync(control, cancel));
            await sync.RunAsync(cancel);
            bool awaitsWriters = ProvisionalLogName.TransactionsIn(stateStore.State.Binding.Log) is [_, ..];
            await FollowAsync(
                awaitsWriters && length > OpenWriterInterval ? OpenWriterInterval : length,
                finish,
                cancel
            );
        }
        catch (ScanPausedException)
        {
            // Its checkpoint is stored, and whoever runs next resumes it.
        }
        catch
        {
            await logReaders.DisposeAsync();
            throw;
        }

        // Whoever takes the lock next needs the slot too.
        if (_stepsAside || finish())
            await logReaders.DisposeAsync();
        if (_stepsAside)
            await control.WriteStateAsync(StateEntries.WantedName, null, cancel);
        await lifecycle.CompleteAsync(cancel);
        return _stepsAside;
    }

    private async Task FollowAsync(TimeSpan length, Func<bool> finish, CancellationToken cancel)
    {
        long started = time.GetTimestamp();
        int passes = 0;
        do
        {
            await storeCounts(cancel);
            long passed = time.GetTimestamp();
            while (time.GetElapsedTime(passed) < PassInterval && !finish())
                await follower.LoadCommitsAsync(PassInterval / 4, cancel);
            await follower.LoadChangesAsync(retryErrors: false, cancel);
            await pendingScans.RefreshAsync(cancel);
            if (++passes % PassesPerAudit == 0)
                await pendingScans.AuditAsync(cancel);
        } while (!await MustEndAsync(finish, cancel) && time.GetElapsedTime(started) < length);
    }

    private async Task<bool> MustEndAsync(Func<bool> finish, CancellationToken cancel)
    {
        _stepsAside = (await StateEntries.ReadAsync(control, cancel)).IsLockWanted;
        return _stepsAside || finish();
    }

    private sealed class ScanPausedException : Exception;
}
