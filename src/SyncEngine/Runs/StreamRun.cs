using SyncEngine.Binding;
using SyncEngine.Changes;
using SyncEngine.Control;
using SyncEngine.Discovery;
using SyncEngine.Sources;

namespace SyncEngine.Runs;

/// <summary>
/// One run of a stream under <c>serve</c>: does an ordinary run, then loads each commit from the change log as it
/// arrives, for a limited time.
/// </summary>
/// <param name="hasHadWork">Whether the run has loaded anything, or the domain has failed entities to retry.</param>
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
    Func<DomainSignals> signals,
    Func<CancellationToken, Task> storeCounts,
    Func<bool> hasHadWork,
    TimeProvider time
)
{
    /// <summary>
    /// How often the stream checks the binding, acknowledges the log, stores the watermark, and loads requested keys
    /// and polled entries.
    /// </summary>
    private static readonly TimeSpan PassInterval = TimeSpan.FromSeconds(1);

    /// <summary>
    /// The length of a run while a transaction that wrote to a table before it was published is still open. Only the
    /// start of a run notices that the transaction has ended.
    /// </summary>
    private static readonly TimeSpan OpenWriterInterval = TimeSpan.FromSeconds(5);

    private const int PassesPerAudit = 3;

    /// <summary>
    /// Each run begins by reading the tables that the log cannot follow. It then lasts at least this many times as long, so
    /// that a large table does not keep the source busy.
    /// </summary>
    private const int FollowingPerFullRead = 9;

    /// <summary>Whether the run has ended early because another process is waiting for the domain's lock.</summary>
    public bool IsLockWanted { get; private set; }

    /// <summary>Whether the run has failed only for single tables, so that the stream should go on for the others.</summary>
    public bool HasOnlyLeftOutTables { get; private set; }

    private TimeSpan Now => time.GetElapsedTime(0);

    /// <param name="finish">Returns true when the stream should end, for example at shutdown.</param>
    public async Task RunAsync(TimeSpan length, Func<bool> finish, CancellationToken cancel)
    {
        concurrentFollower.Interruption = async token =>
        {
            if (await MustEndAsync(finish, token))
                throw new ScanPausedException();
        };
        try
        {
            await logReaders.CloseIfOutdatedAsync(bound, await bound.NameLogAsync(control, cancel));
            await sync.SyncAsync(cancel);
            if (length > TimeSpan.Zero && pendingScans.FullReadTime * FollowingPerFullRead is var rest && rest > length)
                length = rest;
            bool awaitsWriters = ProvisionalLogName.TransactionsIn(stateStore.State.Binding.Log) is [_, ..];
            await FollowAsync(
                awaitsWriters && length > OpenWriterInterval ? OpenWriterInterval : length,
                mayIdle: length > TimeSpan.Zero
                    && !awaitsWriters
                    && pendingScans is { ToLoad.Count: 0, HasLeftOutTables: false },
                finish,
                cancel
            );
        }
        catch (ScanPausedException)
        {
            // A scan was interrupted. Its checkpoint is stored, so the next run resumes it.
        }
        catch
        {
            await logReaders.DisposeAsync();
            throw;
        }

        // A replication slot allows only one reader, so close ours before another process takes the lock.
        if (IsLockWanted || finish())
            await logReaders.DisposeAsync();
        if (IsLockWanted)
            await control.WriteStateAsync(StateEntries.WantedName, null, cancel);
        await lifecycle.CompleteAsync(cancel);
        HasOnlyLeftOutTables = pendingScans.HasLeftOutTables;
        pendingScans.ThrowIfTablesLeftOut();
    }

    /// <param name="mayIdle">Whether the run may last longer while it is idle. False if the domain has work that only the start of a run does.</param>
    private async Task FollowAsync(TimeSpan length, bool mayIdle, Func<bool> finish, CancellationToken cancel)
    {
        TimeSpan started = Now;
        int passes = 0;
        do
        {
            await storeCounts(cancel);
            TimeSpan passed = Now;
            while (!finish() && !IsPassDue(passed))
                await follower.LoadCommitsAsync(PassInterval / 4, cancel);
            await follower.LoadChangesAsync(retryErrors: false, cancel);
            await pendingScans.RefreshAsync(cancel);
            if (bound.Discovery is { } discovery && await discovery.IsOutdatedAsync(cancel))
                throw DiscoveryPlan.Outdated();
            if (++passes % PassesPerAudit == 0)
                await pendingScans.AuditAsync(cancel);
        } while (!await MustEndAsync(finish, cancel) && (Now - started < length || IsIdleRunGoingOn()));

        bool IsPassDue(TimeSpan passed) =>
            Now - passed >= PassInterval
            && (
                length == TimeSpan.Zero
                || follower.Polls
                || signals() is { HasRequests: true } or { IsLockWanted: true }
                || !IsWaitingForTurn(turn => turn.PassInterval, passed)
            );

        bool IsIdleRunGoingOn() =>
            mayIdle && !hasHadWork() && IsWaitingForTurn(turn => turn.RunLength, started + length);
    }

    private bool IsWaitingForTurn(Func<IdleTurn, TimeSpan> periodOf, TimeSpan since) =>
        logReaders.IdleTurn is { } turn && !turn.HasCome(periodOf(turn), since, Now);

    /// <summary>The signal may be a second old, so the request for the lock is confirmed.</summary>
    private async Task<bool> MustEndAsync(Func<bool> finish, CancellationToken cancel)
    {
        IsLockWanted = signals().IsLockWanted && (await StateEntries.ReadAsync(control, cancel)).IsLockWanted;
        return IsLockWanted || finish();
    }

    private sealed class ScanPausedException : Exception;
}
