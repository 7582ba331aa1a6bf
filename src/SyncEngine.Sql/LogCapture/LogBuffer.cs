using System.Diagnostics.CodeAnalysis;
using SyncEngine.Configuration;

namespace SyncEngine.Sql.LogCapture;

/// <summary>The rows that some consecutive transactions have changed for one subscriber.</summary>
/// <param name="After">The log has to be kept from this position on, until the rows are loaded or stored.</param>
/// <param name="OpenedAt">The timestamp at which the first row was read.</param>
internal sealed record LogSegment(ulong After, long OpenedAt, LoggedRows Rows)
{
    public List<ulong> Transactions { get; } = [];
}

/// <summary>A domain for which a <see cref="LogReader"/> collects rows.</summary>
internal sealed class LogSubscriber(TimeProvider time)
{
    public IReadOnlyList<WatchedTable> Tables { get; set; } = [];

    /// <summary>The segment that the reader is filling; null if it has read nothing for the subscriber since the last one.</summary>
    public LogSegment? Open
    {
        get => Volatile.Read(ref field);
        set => Volatile.Write(ref field, value);
    }

    /// <summary>Notified when a segment is opened, and when the reader fails.</summary>
    public ChangeSignal Signal { get; } = new(time);
}

/// <summary>
/// Passes rows from the task that reads a log to its subscribers, in whole transactions. Transactions and positions are
/// numbers that the driver chooses. Positions grow.
/// </summary>
[SuppressMessage("Design", "CA1001", Justification = "The semaphore has no wait handle.")]
internal sealed class LogBuffer(SizeLimits limits, TimeProvider time)
{
    /// <summary>The reading task holds this from a transaction's start to its commit.</summary>
    private readonly SemaphoreSlim _gate = new(1);

    private readonly List<ulong> _committed = [];
    private ulong? _transaction;
    private ulong _position;

    /// <summary>The end of the last whole transaction that has been read.</summary>
    public ulong Position => Volatile.Read(ref _position);

    /// <summary>Counts the messages since a segment was last taken. A high count means that the reader is catching up.</summary>
    public int UntakenMessages { get; set; }

    /// <summary>Whether <see cref="TakeCommitted"/> is used.</summary>
    public bool ListsCommitted { get; init; }

    /// <summary>The transactions since the last call that have changed any table of the log, whether or not a subscriber watches it.</summary>
    public List<ulong> TakeCommitted()
    {
        lock (_committed)
        {
            List<ulong> committed = [.. _committed];
            _committed.Clear();
            return committed;
        }
    }

    /// <summary>Forgets the position, because a new reader begins before it.</summary>
    public void Rewind() => Volatile.Write(ref _position, 0);

    public async ValueTask BeginAsync(ulong transaction, CancellationToken cancel)
    {
        await _gate.WaitAsync(cancel);
        _transaction = transaction;
    }

    /// <inheritdoc cref="LoggedRows.Add" path="/param"/>
    public void Add(LogSubscriber subscriber, WatchedTable table, string row)
    {
        // Waking the subscriber at every commit would cost more than decoding the transaction.
        bool isFirst = subscriber.Open is null;
        LogSegment segment = subscriber.Open ?? new(_position, time.GetTimestamp(), new(limits.KeysInMemory));
        if (segment.Transactions is not [.., var last] || last != _transaction)
            segment.Transactions.Add(_transaction!.Value);
        segment.Rows.Add(table, row);
        if (!isFirst)
            return;

        subscriber.Open = segment;
        subscriber.Signal.Notify();
    }

    /// <param name="end">The position after the transaction.</param>
    /// <param name="hasChanges">False for a transaction that only moves the position on.</param>
    public void Commit(ulong end, bool hasChanges)
    {
        if (hasChanges && ListsCommitted)
        {
            lock (_committed)
                _committed.Add(_transaction!.Value);
        }

        Volatile.Write(ref _position, end);
        Abandon();
    }

    /// <summary>Ends the open transaction, if any, without moving the position. The next reader gets all of it again.</summary>
    public void Abandon()
    {
        if (_transaction is null)
            return;

        _transaction = null;
        _gate.Release();
    }

    /// <summary>Takes a subscriber's open segment, between two transactions.</summary>
    /// <returns>The segment, or null if there is none, and the position up to which the subscriber now has every row.</returns>
    public async Task<(LogSegment? Segment, ulong Position)> TakeAsync(
        LogSubscriber subscriber,
        CancellationToken cancel
    )
    {
        ulong position = Position;
        if (subscriber.Open is null)
            return (null, position);

        await _gate.WaitAsync(cancel);
        (LogSegment? segment, position) = (subscriber.Open, _position);
        (subscriber.Open, UntakenMessages) = (null, 0);
        _gate.Release();
        return (segment, position);
    }
}
