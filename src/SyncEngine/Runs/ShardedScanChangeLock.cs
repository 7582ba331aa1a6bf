using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Loading;

namespace SyncEngine.Runs;

/// <summary>
/// Turns among the shards of a backfill, through locks in the database. Each shares the turn while it scans. One of them
/// follows the changes, and announces when it wants the turn for itself.
/// </summary>
internal sealed class ShardedScanChangeLock(DomainLocks locks, IControlStore control) : ScanChangeLock
{
    private const string Turn = "turn";
    private const string Wanted = "turn wanted";
    private const string Follower = "follower";

    /// <summary>Call it before the first batch.</summary>
    public async Task JoinAsync(CancellationToken cancel)
    {
        // A backlog of changes may take the follower any time, and its locks end with it.
        await locks.WaitToShareAsync(Wanted, cancel);
        await locks.WaitToShareAsync(Turn, cancel);
        await locks.ReleaseAsync(Wanted, cancel);
    }

    public override async Task<bool> IsChangeFollowerAsync(CancellationToken cancel)
    {
        if (await control.TryLockAsync(Follower, shared: false, cancel))
            return true;

        if (await control.TryLockAsync(Wanted, shared: true, cancel))
            await locks.ReleaseAsync(Wanted, cancel);
        else
            await RunExclusiveAsync(GiveWayAsync, cancel);
        return false;

        async Task GiveWayAsync()
        {
            await locks.ReleaseAsync(Turn, cancel);
            await JoinAsync(cancel);
        }
    }

    public override Task LoadChangesAsync(Func<Task> work, CancellationToken cancel) =>
        RunExclusiveAsync(
            async () =>
            {
                await WaitAsync(Wanted, cancel);
                await locks.ReleaseAsync(Turn, cancel);
                await WaitAsync(Turn, cancel);
                await work();
                await locks.ReleaseAsync(Turn, cancel);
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
                "Another shard has kept its turn for longer than Sync:Timeout. Run this shard again."
            );
        }
    }
}
