using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Loading;

namespace SyncEngine.Runs;

/// <summary>
/// Extends <see cref="ScanChangeLock"/> across the processes of a sharded backfill, with database locks. Each shard
/// holds the scan lock shared. One shard is the change follower. To load changes it takes the request lock, which makes
/// the others release the scan lock, and then takes the scan lock exclusively.
/// </summary>
internal sealed class ShardedScanChangeLock(DomainLocks locks, IControlStore control) : ScanChangeLock
{
    private const string ScanLock = "turn";
    private const string RequestLock = "turn wanted";
    private const string FollowerLock = "follower";

    /// <summary>Takes the scan lock shared. Call it before the first batch.</summary>
    public async Task JoinAsync(CancellationToken cancel)
    {
        // There is no timeout, because the follower may need any time for a backlog. If the follower dies, the server
        // releases its locks.
        await locks.WaitToShareAsync(RequestLock, cancel);
        await locks.WaitToShareAsync(ScanLock, cancel);
        await locks.ReleaseAsync(RequestLock, cancel);
    }

    public override async Task<bool> IsChangeFollowerAsync(CancellationToken cancel)
    {
        if (await control.TryLockAsync(FollowerLock, shared: false, cancel))
            return true;

        if (await control.TryLockAsync(RequestLock, shared: true, cancel))
            await locks.ReleaseAsync(RequestLock, cancel);
        else
            await RunExclusiveAsync(GiveWayAsync, cancel);
        return false;

        async Task GiveWayAsync()
        {
            await locks.ReleaseAsync(ScanLock, cancel);
            await JoinAsync(cancel);
        }
    }

    public override Task LoadChangesAsync(Func<Task> work, CancellationToken cancel) =>
        RunExclusiveAsync(
            async () =>
            {
                await WaitAsync(RequestLock, cancel);
                await locks.ReleaseAsync(ScanLock, cancel);
                await WaitAsync(ScanLock, cancel);
                await work();
                await locks.ReleaseAsync(ScanLock, cancel);
                await JoinAsync(cancel);
            },
            cancel
        );

    private async Task WaitAsync(string name, CancellationToken cancel)
    {
        try
        {
            await locks.WaitForAsync(name, cancel);
        }
        catch (SyncException error) when (error.Fault == Fault.Busy)
        {
            throw new SyncException(
                Fault.Fatal,
                "Another shard has held the lock for loading changes for longer than Sync:Timeout. Run this shard again."
            );
        }
    }
}
