using System.Diagnostics.CodeAnalysis;

namespace SyncEngine.Sql.LogCapture.Sharing;

/// <summary>
/// The rows that one subscriber of a shared log has not loaded yet. They are in this process's memory, or in the backlog in
/// the control tables. The domain takes them and the reader stores them, one at a time.
/// </summary>
[SuppressMessage("Design", "CA1001", Justification = "The semaphore has no wait handle.")]
internal sealed class SubscriberQueue(string domain, LogBuffer buffer, SharedLogStore store, TimeProvider time)
{
    private readonly SemaphoreSlim _gate = new(1);

    /// <summary>The segments that the domain has not taken, oldest first.</summary>
    private readonly List<LogSegment> _waiting = [];

    /// <summary>The segments that the domain is loading. They are kept, so that they can be stored if that takes long or fails.</summary>
    private readonly List<LogSegment> _taken = [];

    /// <summary>The backlog's items that the domain is loading.</summary>
    private readonly HashSet<BacklogItem> _takenItems = [];

    private volatile bool _mayHaveUntakenItems = true;
    private long _lastStored;
    private long _lastLoaded;

    /// <summary>An upper bound on the size of the backlog, and its last item's number; null until this process stores an item.</summary>
    private (long Size, long LastNumber)? _backlog;

    public LogSubscriber Subscriber { get; } = new(time);

    public bool HasUntakenRows => Subscriber.Open is not null || _waiting.Count > 0 || _mayHaveUntakenItems;

    public bool HasTakenRows => _taken.Count > 0 || _takenItems.Count > 0;

    /// <summary>The id of the subscription that this process has ended, because its backlog was too long or incomplete.</summary>
    public string? Overflowed { get; private set; }

    /// <summary>Notices that a reader in another process has added to the backlog.</summary>
    public void Observe(SharedLogState state)
    {
        long lastStored = state.LastStoredFor(domain);
        if (lastStored == _lastStored)
            return;

        (_lastStored, _mayHaveUntakenItems) = (lastStored, true);
        Subscriber.Signal.Notify();
    }

    /// <param name="transactions">Gets the transactions that have to be visible before the rows are loaded.</param>
    public Task TakeAsync(
        string subscription,
        LoggedRowSink sink,
        List<ulong> transactions,
        CancellationToken cancel
    ) =>
        AloneAsync(
            async () =>
            {
                if (_mayHaveUntakenItems)
                    await TakeBacklogAsync(subscription, sink, cancel);
                await CloseSegmentAsync(cancel);
                foreach (LogSegment segment in _waiting)
                {
                    segment.Rows.CopyTo(sink);
                    transactions.AddRange(segment.Transactions);
                }

                _taken.AddRange(_waiting);
                _waiting.Clear();
            },
            cancel
        );

    /// <summary>Discards the rows that the domain has taken, because it has loaded them.</summary>
    public Task AcknowledgeAsync(CancellationToken cancel) =>
        AloneAsync(
            async () =>
            {
                if (_takenItems.Count > 0)
                {
                    _lastLoaded = Math.Max(_lastLoaded, _takenItems.Max(item => item.Number));
                    await store.RemoveLoadedAsync(domain, _takenItems, _lastLoaded, cancel);
                }

                _takenItems.Clear();
                Discard(_taken);
            },
            cancel
        );

    /// <summary>Makes the rows that the domain has taken but not acknowledged available again.</summary>
    public Task GiveBackAsync() =>
        AloneAsync(
            () =>
            {
                _waiting.InsertRange(0, _taken);
                _taken.Clear();
                _takenItems.Clear();
                _mayHaveUntakenItems = true;
                return Task.CompletedTask;
            },
            CancellationToken.None
        );

    /// <returns>The oldest segment that is only in memory; null if there is none.</returns>
    public async Task<LogSegment?> FindOldestAsync(CancellationToken cancel)
    {
        LogSegment? oldest = null;

        // A reader that has started again repeats older transactions, so the first segment need not have the lowest position.
        await AloneAsync(
            () =>
                Task.FromResult(
                    oldest = _taken
                        .Concat(_waiting)
                        .Append(Subscriber.Open)
                        .OfType<LogSegment>()
                        .MinBy(segment => segment.After)
                ),
            cancel
        );
        return oldest;
    }

    /// <summary>Moves the rows in memory to the backlog, unless the backlog would then be longer than the limit.</summary>
    /// <returns>Whether they have been moved.</returns>
    public async Task<bool> TryStoreAsync(long limit, VisibilityWaiter visibility, CancellationToken cancel)
    {
        bool fits = false;
        await AloneAsync(
            async () =>
            {
                await CloseSegmentAsync(cancel);
                List<LogSegment> segments = [.. _taken, .. _waiting];
                long size = segments.Sum(segment => segment.Rows.Count);
                if (_backlog is null || (size <= limit && _backlog.Value.Size + size > limit))
                    _backlog = await store.MeasureBacklogAsync(domain, cancel);
                (long stored, long last) = _backlog.Value;
                fits = stored + size <= limit;
                if (!fits || segments.Count == 0)
                    return;

                // The taken rows get the lower numbers, because a domain loads its items in order.
                await visibility.WaitAsync([.. segments.SelectMany(segment => segment.Transactions)], cancel);
                (List<string[]> taken, List<string[]> waiting) = (Pack(_taken), Pack(_waiting));
                List<(BacklogItem Item, string[])> items =
                [
                    .. taken
                        .Concat(waiting)
                        .Select((content, i) => (BacklogItem.Of(last + 1 + i, content.Length - 1), content)),
                ];
                await store.AddToBacklogAsync(domain, items, cancel);
                _takenItems.UnionWith(items.Take(taken.Count).Select(item => item.Item));
                _mayHaveUntakenItems |= waiting.Count > 0;
                _lastStored = last + items.Count;
                _backlog = (stored + items.Sum(item => (long)item.Item.Size), _lastStored);
                Discard(_taken);
                Discard(_waiting);
            },
            cancel
        );
        return fits;
    }

    /// <summary>Ends the subscription, and deletes its backlog. The domain's next run subscribes again, and does a refresh.</summary>
    public Task OverflowAsync(string subscription, CancellationToken cancel) =>
        AloneAsync(() => EndAsync(subscription, cancel), cancel);

    /// <summary>Prepares for a new reader. Its rows go into a new segment, because they may be older than those of the open one.</summary>
    public Task WatchAsync(IReadOnlyList<WatchedTable> tables) =>
        AloneAsync(
            () =>
            {
                Subscriber.Tables = tables;
                return CloseSegmentAsync(CancellationToken.None);
            },
            CancellationToken.None
        );

    /// <summary>Discards every row in memory. Call it only while no reader is running.</summary>
    public Task ClearAsync() =>
        AloneAsync(
            async () =>
            {
                await CloseSegmentAsync(CancellationToken.None);
                _backlog = null;
                Discard(_taken);
                Discard(_waiting);
            },
            CancellationToken.None
        );

    /// <summary>The segments of a busy stream have few rows each, so those of one layout share items.</summary>
    private static List<string[]> Pack(List<LogSegment> segments)
    {
        Dictionary<string, HashSet<string>> byLayout = [];
        foreach (LogSegment segment in segments)
            segment.Rows.CopyTo(
                (layout, rows) =>
                {
                    byLayout.TryAdd(layout, []);
                    byLayout[layout].UnionWith(rows);
                }
            );
        return
        [
            .. from layout in byLayout
            from rows in layout.Value.Chunk(BacklogItem.MostRows)
            select (string[])[layout.Key, .. rows],
        ];
    }

    private static void Discard(List<LogSegment> segments)
    {
        segments.ForEach(segment => segment.Rows.Dispose());
        segments.Clear();
    }

    /// <summary>Ends the subscription if an item is missing, as when somebody has restored or cleaned up the queue table.</summary>
    private async Task TakeBacklogAsync(string subscription, LoggedRowSink sink, CancellationToken cancel)
    {
        _mayHaveUntakenItems = false;
        SharedLogState before = await store.ReadStateAsync(cancel);
        await store.ReadBacklogAsync(domain, _takenItems, sink, cancel);
        (long lastStored, _lastLoaded) = (before.LastStoredFor(domain), before.LastLoadedBy(domain));
        if (!BacklogItem.IsAnyMissing(_takenItems, _lastLoaded, lastStored))
            return;

        // Another process may have loaded the item just now.
        _lastLoaded = (await store.ReadStateAsync(cancel)).LastLoadedBy(domain);
        if (BacklogItem.IsAnyMissing(_takenItems, _lastLoaded, lastStored))
            await EndAsync(subscription, cancel);
    }

    private async Task EndAsync(string subscription, CancellationToken cancel)
    {
        (Overflowed, _backlog) = (subscription, null);
        await store.OverflowAsync(domain, subscription, cancel);
    }

    private async Task CloseSegmentAsync(CancellationToken cancel)
    {
        if ((await buffer.TakeAsync(Subscriber, cancel)).Segment is { } segment)
            _waiting.Add(segment);
    }

    private async Task AloneAsync(Func<Task> work, CancellationToken cancel)
    {
        await _gate.WaitAsync(cancel);
        try
        {
            await work();
        }
        finally
        {
            _gate.Release();
        }
    }
}
