using System.Runtime.ExceptionServices;
using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Telemetry;

namespace SyncEngine.Sql.LogCapture;

/// <summary>
/// Reads a database's log into a buffer in the background, so that the server's keepalives are answered however long a
/// load takes. It hands out whole transactions, once they are visible. A driver adds the protocol.
/// </summary>
/// <typeparam name="TTransaction">What the driver needs to find out whether a transaction is visible.</typeparam>
/// <typeparam name="TPosition">A place in the log. Positions are only compared for equality.</typeparam>
/// <param name="newChanges">Creates an empty set of changes.</param>
internal abstract class BufferedLogReader<TTransaction, TPosition>(SqlDatabase database, Func<LoggedChanges> newChanges)
    : IChangeLogReader
    where TPosition : struct, IEquatable<TPosition>
{
    /// <summary>
    /// A drain fails if the server answers but makes no progress for this many times <c>Sync:Timeout</c>.
    /// </summary>
    private const int TimeoutsWithoutProgress = 10;

    /// <summary>
    /// With more buffered messages than this, the reader is catching up, and throughput matters more than latency.
    /// </summary>
    private const int BacklogMessages = 1000;

    private static readonly TimeSpan DrainTick = TimeSpan.FromMilliseconds(50);
    private static readonly TimeSpan BacklogPause = TimeSpan.FromMilliseconds(2);

    private readonly CancellationTokenSource _stop = new();

    /// <summary>
    /// The reading task holds this from a transaction's start to its commit, so that no half transaction is taken.
    /// </summary>
    private readonly SemaphoreSlim _bufferLock = new(1);

    private Task _reading = Task.CompletedTask;
    private Buffer _buffer = new(newChanges());
    private bool _isInTransaction;
    private TaskCompletionSource _wakeUp = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private ExceptionDispatchInfo? _failure;
    private long _lastProgress;

    /// <summary>The end of the last transaction that was handed out.</summary>
    private TPosition _taken;

    protected TimeProvider Time => database.Context.Time;

    protected CancellationToken Stopping => _stop.Token;

    protected bool HasFailed => _failure is not null;

    /// <summary>Where the rows of the open transaction go.</summary>
    protected LoggedChanges Changes => _buffer.Changes;

    /// <summary>The default value until something is acknowledged.</summary>
    protected TPosition Acknowledged { get; private set; }

    /// <summary>How far the server says that it has read, including what it had no need to send.</summary>
    protected abstract TPosition ServerPosition { get; }

    /// <summary>Whether the buffer has received everything before the last <see cref="MarkEndAsync"/>.</summary>
    protected abstract bool HasReachedEnd { get; }

    private SyncSettings Settings => database.Context.Settings;

    /// <summary>Begins to read in the background.</summary>
    public IChangeLogReader Start()
    {
        _reading = Task.Run(ReadUntilFailureAsync);
        return this;
    }

    public async Task<DomainKeySet> DrainAsync(Func<DomainKeySet, Task>? takeEarly, CancellationToken cancel)
    {
        await MarkEndAsync(cancel);
        RecordProgress();
        TPosition lastSeen = default;
        while (!await WaitAsync(() => HasReachedEnd, DrainTick, cancel))
        {
            if (takeEarly is not null && _buffer.Transactions.Count >= Settings.Limits.TransactionsPerBacklogPart)
            {
                using DomainKeySet early = await TakeBufferAsync(cancel);
                await takeEarly(early);
                RecordProgress();
            }

            // A server that is skipping other tables' changes sends no rows, but its position still moves.
            if (!lastSeen.Equals(ServerPosition))
                RecordProgress();
            lastSeen = ServerPosition;
            if (Time.GetElapsedTime(Interlocked.Read(ref _lastProgress)) > Settings.Timeout * TimeoutsWithoutProgress)
                throw new SyncException(
                    Fault.Fatal,
                    MessageCode.LogStalled,
                    $"{database.Name}: the server has sent nothing new from its log for {TimeoutsWithoutProgress} times Sync:Timeout."
                );
        }

        return await TakeBufferAsync(cancel);
    }

    public async Task<DomainKeySet> TakeAsync(TimeSpan wait, CancellationToken cancel)
    {
        await WaitAsync(() => _buffer.Transactions.Count > 0, wait, cancel);
        return await TakeBufferAsync(cancel);
    }

    public async Task AcknowledgeAsync(Func<string, Task> store, CancellationToken cancel)
    {
        if (_taken.Equals(Acknowledged))
            return;

        await store(Format(_taken));
        _failure?.Throw();
        Acknowledged = _taken;
        await SendAcknowledgementAsync(cancel);
    }

    public virtual async ValueTask DisposeAsync()
    {
        await _stop.CancelAsync();
        await _reading;
        Changes.DisposeRows();
        Changes.Keys.Dispose();
        _stop.Dispose();
        _bufferLock.Dispose();
    }

    /// <summary>
    /// Reads the log until the stream ends or <see cref="Stopping"/> is cancelled. For each transaction it calls
    /// <see cref="BeginAsync"/>, adds the rows to <see cref="Changes"/>, and calls <see cref="Commit"/>.
    /// </summary>
    protected abstract Task ReadLogAsync();

    /// <summary>
    /// Notes the present end of the log. Call <see cref="WakeConsumer"/> when the reading gets there.
    /// </summary>
    protected abstract Task MarkEndAsync(CancellationToken cancel);

    /// <summary>Removes from the list each transaction that a new snapshot would see.</summary>
    protected abstract Task RemoveVisibleAsync(List<TTransaction> transactions, CancellationToken cancel);

    /// <summary>The position as it is stored in the control tables.</summary>
    protected abstract string Format(TPosition position);

    /// <summary>Tells the server that it may discard its log up to <see cref="Acknowledged"/>.</summary>
    protected abstract Task SendAcknowledgementAsync(CancellationToken cancel);

    /// <summary>
    /// Moves to the next message. During a backlog it pauses whenever it has caught up with the server, because being
    /// woken for every single message costs both sides more than decoding it.
    /// </summary>
    protected async ValueTask<bool> MoveNextAsync<TMessage>(IAsyncEnumerator<TMessage> messages)
    {
        ValueTask<bool> next = messages.MoveNextAsync();
        bool pauses = ++_buffer.Messages > BacklogMessages && !next.IsCompleted;
        bool hasNext = await next;
        if (pauses)
            await Task.Delay(BacklogPause, Time, Stopping);
        RecordProgress();
        return hasNext;
    }

    protected async ValueTask BeginAsync()
    {
        await _bufferLock.WaitAsync(Stopping);
        _isInTransaction = true;
    }

    /// <param name="end">The position after the transaction.</param>
    /// <param name="hasChanges">False for a transaction that only moves the position on.</param>
    protected void Commit(TTransaction transaction, TPosition end, bool hasChanges)
    {
        // Waking the consumer at every commit would cost more than decoding the transaction.
        bool isFirstChange = hasChanges && _buffer.Transactions.Count == 0;
        if (hasChanges)
            _buffer.Transactions.Add(transaction);
        (_buffer.Position, _isInTransaction) = (end, false);
        _bufferLock.Release();
        if (isFirstChange)
            WakeConsumer();
    }

    protected void WakeConsumer() =>
        Interlocked.Exchange(ref _wakeUp, new(TaskCreationOptions.RunContinuationsAsynchronously)).SetResult();

    private void RecordProgress() => Interlocked.Exchange(ref _lastProgress, Time.GetTimestamp());

    private async Task ReadUntilFailureAsync()
    {
        try
        {
            await ReadLogAsync();
            throw new SyncException(Fault.Transient, $"{database.Name}: the server ended the replication stream.");
        }
        catch (Exception error)
        {
            // The failure is set before the lock is released, so a consumer that takes a half transaction throws.
            _failure = ExceptionDispatchInfo.Capture(database.Translate(error) ?? error);
            if (_isInTransaction)
                _bufferLock.Release();
            WakeConsumer();
        }
    }

    /// <returns>Whether the condition came true in time.</returns>
    private async Task<bool> WaitAsync(Func<bool> condition, TimeSpan wait, CancellationToken cancel)
    {
        long started = Time.GetTimestamp();
        while (true)
        {
            Task wakeUp = Volatile.Read(ref _wakeUp).Task;
            _failure?.Throw();
            TimeSpan left = wait - Time.GetElapsedTime(started);
            if (condition() || left <= TimeSpan.Zero)
                return condition();

            await wakeUp.WaitAsync(left, Time, cancel).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            cancel.ThrowIfCancellationRequested();
        }
    }

    private async Task<DomainKeySet> TakeBufferAsync(CancellationToken cancel)
    {
        await _bufferLock.WaitAsync(cancel);
        Buffer taken = _buffer;
        _buffer = new(newChanges()) { Position = taken.Position };
        _bufferLock.Release();
        try
        {
            _failure?.Throw();
            await WaitUntilVisibleAsync(taken.Transactions, cancel);
            await taken.Changes.ResolveRowsAsync(cancel);
            _taken = taken.Position;
            return taken.Changes.Keys;
        }
        catch
        {
            taken.Changes.Keys.Dispose();
            throw;
        }
        finally
        {
            taken.Changes.DisposeRows();
        }
    }

    /// <summary>
    /// A commit reaches the log before other sessions can see it, and the gap lasts as long as the commit waits for a
    /// synchronous standby. A load of its keys during that gap would read the old rows, and the change would be lost.
    /// </summary>
    private async Task WaitUntilVisibleAsync(List<TTransaction> transactions, CancellationToken cancel)
    {
        long started = Time.GetTimestamp();
        while (transactions.Count > 0)
        {
            if (Time.GetElapsedTime(started) > Settings.Timeout)
                throw new SyncException(
                    Fault.Fatal,
                    MessageCode.LogStalled,
                    $"{database.Name}: transaction {transactions[0]} is in the log but not yet visible. It may be waiting for a synchronous standby."
                );

            await RemoveVisibleAsync(transactions, cancel);
            await Task.Delay(TimeSpan.FromMilliseconds(transactions.Count > 0 ? 5 : 0), Time, cancel);
        }
    }

    /// <summary>What has been read from the log since the consumer last took anything.</summary>
    private sealed record Buffer(LoggedChanges Changes)
    {
        /// <summary>The committed transactions that changed a published table.</summary>
        public List<TTransaction> Transactions { get; } = [];

        /// <summary>The end of the last whole transaction.</summary>
        public TPosition Position { get; set; }

        public long Messages { get; set; }
    }
}
