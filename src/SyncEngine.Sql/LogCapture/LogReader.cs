using System.Runtime.ExceptionServices;
using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Telemetry;

namespace SyncEngine.Sql.LogCapture;

/// <summary>
/// Reads a database's log for its subscribers. It reads in the background, so that the server's keepalives are answered
/// however long a load takes. A driver adds the protocol.
/// </summary>
internal abstract class LogReader(SqlDatabase database, LogBuffer buffer, IReadOnlyList<LogSubscriber> subscribers)
    : IAsyncDisposable
{
    /// <summary>
    /// Catching up fails if the server answers but makes no progress for this many times <c>Sync:Timeout</c>.
    /// </summary>
    public const int TimeoutsWithoutProgress = 10;

    /// <summary>
    /// With more buffered messages than this, the reader is catching up, and throughput matters more than latency.
    /// </summary>
    private const int BacklogMessages = 1000;

    private static readonly TimeSpan ProgressInterval = TimeSpan.FromMilliseconds(250);
    private static readonly TimeSpan BacklogPause = TimeSpan.FromMilliseconds(2);

    private readonly CancellationTokenSource _stop = new();
    private volatile ExceptionDispatchInfo? _failure;
    private long _messages;

    /// <summary>Completes when the reader has failed or has been disposed of.</summary>
    public Task Stopped { get; private set; } = Task.CompletedTask;

    public bool HasFailed => _failure is not null;

    /// <summary>Zero until something is acknowledged.</summary>
    public ulong Acknowledged { get; private set; }

    protected TimeProvider Time => database.Context.Time;

    protected CancellationToken Stopping => _stop.Token;

    protected LogBuffer Buffer => buffer;

    protected IReadOnlyList<LogSubscriber> Subscribers => subscribers;

    /// <summary>How far the server says that it has read, including what it had no need to send.</summary>
    protected abstract ulong ServerPosition { get; }

    public LogReader Start()
    {
        Stopped = Task.Run(ReadUntilFailureAsync);
        return this;
    }

    public void ThrowIfFailed() => _failure?.Throw();

    /// <summary>Waits until the buffer has every transaction that was committed before this call.</summary>
    public async Task CatchUpAsync(CancellationToken cancel)
    {
        Task reached = await MarkEndAsync(cancel);
        Task ended = Task.WhenAny(reached, Stopped);
        ((long, ulong) progress, long progressAt) = (default, Time.GetTimestamp());
        while (!reached.IsCompleted)
        {
            await ended
                .WaitAsync(ProgressInterval, Time, cancel)
                .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            cancel.ThrowIfCancellationRequested();
            ThrowIfFailed();

            // A server that is skipping other tables' changes sends no rows, but its position still moves.
            (long, ulong) now = (Interlocked.Read(ref _messages), ServerPosition);
            if (now != progress)
                (progress, progressAt) = (now, Time.GetTimestamp());
            if (Time.GetElapsedTime(progressAt) > database.Context.Settings.Timeout * TimeoutsWithoutProgress)
                throw new SyncException(
                    Fault.Fatal,
                    MessageCode.LogStalled,
                    $"{database.Name}: the server has sent nothing new from its log for {TimeoutsWithoutProgress} times Sync:Timeout."
                );
        }
    }

    /// <summary>Lets the server discard its log up to a position.</summary>
    /// <param name="store">Saves the position. It is called before the server is told.</param>
    public async Task AcknowledgeAsync(ulong position, Func<string, Task> store, CancellationToken cancel)
    {
        if (position <= Acknowledged)
            return;

        await store(Format(position));
        ThrowIfFailed();
        Acknowledged = position;
        await SendAcknowledgementAsync(cancel);
    }

    public virtual async ValueTask DisposeAsync()
    {
        await _stop.CancelAsync();
        await Stopped;
        _stop.Dispose();
    }

    /// <summary>Passes transactions to the <see cref="Buffer"/> until the stream ends or <see cref="Stopping"/> is cancelled.</summary>
    protected abstract Task ReadLogAsync();

    /// <summary>Notes the present end of the log. Calls may overlap.</summary>
    /// <returns>A task that completes when the reading gets there.</returns>
    protected abstract Task<Task> MarkEndAsync(CancellationToken cancel);

    /// <summary>The position as it is stored in the control tables.</summary>
    protected abstract string Format(ulong position);

    /// <summary>Tells the server that it may discard its log up to <see cref="Acknowledged"/>.</summary>
    protected abstract Task SendAcknowledgementAsync(CancellationToken cancel);

    /// <summary>
    /// Moves to the next message. During a backlog it pauses whenever it has caught up with the server, because being
    /// woken for every single message costs both sides more than decoding it.
    /// </summary>
    protected async ValueTask<bool> MoveNextAsync<TMessage>(IAsyncEnumerator<TMessage> messages)
    {
        ValueTask<bool> next = messages.MoveNextAsync();
        bool pauses = ++buffer.UntakenMessages > BacklogMessages && !next.IsCompleted;
        bool hasNext = await next;
        if (pauses)
            await Task.Delay(BacklogPause, Time, Stopping);
        Interlocked.Increment(ref _messages);
        return hasNext;
    }

    private async Task ReadUntilFailureAsync()
    {
        try
        {
            await ReadLogAsync();
            throw new SyncException(Fault.Transient, $"{database.Name}: the server ended the replication stream.");
        }
        catch (Exception error)
        {
            // The failure is set before the transaction is abandoned, so a subscriber that takes half of it throws.
            _failure = ExceptionDispatchInfo.Capture(database.Translate(error) ?? error);
            buffer.Abandon();
            foreach (LogSubscriber subscriber in subscribers)
                subscriber.Signal.Notify();
        }
    }
}
