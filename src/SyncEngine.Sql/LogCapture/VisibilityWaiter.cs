using SyncEngine.Faults;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.LogCapture;

/// <summary>
/// Waits until transactions of the log are visible. A commit reaches the log before other sessions can see it, and the gap
/// lasts as long as the commit waits for a synchronous standby. A load of its keys during that gap would read the old rows,
/// and the change would be lost.
/// </summary>
internal sealed class VisibilityWaiter(ILogTransport transport)
{
    private static readonly TimeSpan Pause = TimeSpan.FromMilliseconds(5);

    private readonly SharedCall<Predicate<ulong>> _snapshots = new();

    /// <summary>The test of the latest snapshot. Another subscriber may just have asked about the same transactions.</summary>
    private volatile Predicate<ulong> _isVisible = _ => false;

    private long _readAt;

    /// <param name="transactions">It is emptied.</param>
    public async Task WaitAsync(List<ulong> transactions, CancellationToken cancel)
    {
        TimeProvider time = transport.Database.Context.Time;
        long started = time.GetTimestamp();

        // Transaction ids may wrap around, so an old snapshot says nothing about a new transaction.
        if (time.GetElapsedTime(Interlocked.Read(ref _readAt)) < TimeSpan.FromSeconds(1))
            transactions.RemoveAll(_isVisible);
        while (transactions.Count > 0)
        {
            if (time.GetElapsedTime(started) > transport.Database.Context.Settings.Timeout)
                throw new SyncException(
                    Fault.Fatal,
                    MessageCode.LogStalled,
                    $"{transport.Database.Name}: transaction {transactions[0]} is in the log but not yet visible. It may be waiting for a synchronous standby."
                );

            _isVisible = await _snapshots
                .JoinAsync(() => transport.ReadVisibilityAsync(CancellationToken.None))
                .WaitAsync(cancel);
            Interlocked.Exchange(ref _readAt, time.GetTimestamp());
            transactions.RemoveAll(_isVisible);
            if (transactions.Count > 0)
                await Task.Delay(Pause, time, cancel);
        }
    }
}
