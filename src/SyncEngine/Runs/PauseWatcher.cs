using SyncEngine.Configuration;
using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Values;

namespace SyncEngine.Runs;

/// <summary>
/// Polls the control tables, and cancels running work when an operator pauses or cancels its domain from any process.
/// </summary>
internal sealed class PauseWatcher : IAsyncDisposable
{
    private static readonly TimeSpan FailurePause = TimeSpan.FromMilliseconds(100);

    private readonly CancellationTokenSource _stop;
    private readonly Task _watching;

    /// <param name="read">
    /// Waits for the next poll, which uses a separate connection. Null for work that cannot be paused or cancelled.
    /// </param>
    /// <param name="writes">Whether the work writes to the target. A pause does not stop work that only reads.</param>
    public PauseWatcher(
        Func<CancellationToken, Task<DomainSignals>>? read,
        bool writes,
        DateTime began,
        TimeProvider time,
        CancellationToken cancel
    )
    {
        _stop = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        _watching = read is null ? Task.CompletedTask : WatchAsync(read, writes, began, time);
    }

    public CancellationToken Token => _stop.Token;

    /// <summary>As of the last poll.</summary>
    public DomainSignals Signals { get; private set; } = DomainSignals.None;

    /// <summary>
    /// <see cref="OperatorCommands.Paused"/> or <see cref="OperatorCommands.Cancelled"/>, if one of them has stopped
    /// the work.
    /// </summary>
    public string? StopReason { get; private set; }

    public async ValueTask DisposeAsync()
    {
        await _stop.CancelAsync();
        await _watching;
        _stop.Dispose();
    }

    private async Task WatchAsync(
        Func<CancellationToken, Task<DomainSignals>> read,
        bool writes,
        DateTime began,
        TimeProvider time
    )
    {
        OperatorCommands? before = null;
        while (!Token.IsCancellationRequested)
        {
            try
            {
                Signals = await read(Token);
                OperatorCommands now = Signals.Commands;

                // The cancel may come from a machine with a different clock. So times are compared only on the first
                // poll, and after that any new value counts as a cancel.
                bool isCancelled = before is null
                    ? now.CancelledAt > began && now.CancelledAt <= time.UtcNow()
                    : now.CancelledAt != before.CancelledAt && now.CancelledAt is not null;
                before = now;
                if (isCancelled || (writes && now.PausedAt is not null))
                {
                    StopReason = isCancelled ? OperatorCommands.Cancelled : OperatorCommands.Paused;
                    await _stop.CancelAsync();
                }
            }
            catch (Exception error)
                when (error is SyncException or ConfigurationException or OperationCanceledException or IOException)
            {
                // The work itself meets the same outage and reports it, so the watcher only keeps polling.
                await Task.Delay(FailurePause, time, Token).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            }
        }
    }
}
