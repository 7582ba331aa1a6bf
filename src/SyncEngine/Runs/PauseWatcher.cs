using SyncEngine.Configuration;
using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Values;

namespace SyncEngine.Runs;

/// <summary>Stops work when an operator pauses its domain or cancels it, from whichever process.</summary>
internal sealed class PauseWatcher : IAsyncDisposable
{
    private static readonly TimeSpan Interval = TimeSpan.FromSeconds(1);

    private readonly CancellationTokenSource _stop;
    private readonly Task _watching;

    /// <param name="read">On a connection of its own, so that the work's is never disturbed. Null for work that obeys no orders.</param>
    /// <param name="writes">Whether a pause stops the work too.</param>
    public PauseWatcher(
        Func<CancellationToken, Task<OperatorCommands>>? read,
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

    /// <summary><see cref="OperatorCommands.Paused"/> or <see cref="OperatorCommands.Cancelled"/>, once one has stopped the work.</summary>
    public string? StopReason { get; private set; }

    public async ValueTask DisposeAsync()
    {
        await _stop.CancelAsync();
        await _watching;
        _stop.Dispose();
    }

    private async Task WatchAsync(
        Func<CancellationToken, Task<OperatorCommands>> read,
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
                await Task.Delay(Interval, time, Token);
                OperatorCommands now = await read(Token);

                // Clocks are compared only the first time, since the order may come from another machine.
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
                // The work meets the same outage, and says so.
            }
        }
    }
}
