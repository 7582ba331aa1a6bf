namespace SyncEngine.Sql.LogCapture.Sharing;

/// <summary>
/// Reads a shared log for all subscribers, in the one process that holds its reading lock. It stores the rows that are
/// not loaded soon, and then lets the server discard them. The log's polling loop calls <see cref="StoreAsync"/>, reads the state, and then calls
/// <see cref="AcknowledgeAsync"/>. In that order, the log is never acknowledged past a row of a domain that has just subscribed.
/// </summary>
internal sealed class SharedLogLeader(SharedLogContext log) : IAsyncDisposable
{
    /// <summary>How often the position is acknowledged while no table changes. That is done seldom, because storing a position itself adds to the log.</summary>
    private static readonly TimeSpan IdleAcknowledgeInterval = TimeSpan.FromSeconds(10);

    private readonly Dictionary<string, long> _requestedAt = [];
    private readonly CancellationTokenSource _stop = new();

    private volatile Reading? _reading;
    private (IReadOnlyDictionary<string, string> Requests, Task CaughtUp)? _answering;
    private bool _hasStoredRequested;

    /// <summary>Every row before this position is loaded or stored.</summary>
    private ulong _settled;

    /// <summary>The position after the last transaction that changed a table. Until it is acknowledged, every poll tries to.</summary>
    private ulong _lastChange;

    private long _acknowledgedAt;

    /// <summary>Whether some domain is loading in another process, which waits for its rows to be stored.</summary>
    public bool HasRemoteSubscribers =>
        _requestedAt.Keys.Any(domain => LocationOf(domain) == SubscriberLocation.OtherProcess);

    private TimeProvider Time => log.Time;

    /// <param name="domain">Null accepts any running reader.</param>
    /// <returns>The running reader, if it keeps rows for this version of the domain's subscription. Otherwise null.</returns>
    public LogReader? ReaderFor(string? domain, string? version) =>
        _reading is { } reading
        && (domain is null || reading.Subscriptions.GetValueOrDefault(domain)?.Version == version)
            ? reading.Reader
            : null;

    /// <summary>Whether the reader was stopped in order to start another.</summary>
    public bool HasReplaced(LogReader reader) => _reading?.Reader != reader;

    public void ThrowIfFailed()
    {
        if (_reading is { Reader: { HasFailed: true } reader } && !HasReplaced(reader))
            reader.ThrowIfFailed();
    }

    /// <param name="isLast">Whether the process is about to stop reading, so that every row has to be stored.</param>
    public async Task StoreAsync(bool isLast, CancellationToken cancel)
    {
        if (_reading is not { } reading)
            return;

        ThrowIfFailed();
        _hasStoredRequested = _answering is { CaughtUp.IsCompleted: true };
        if (_hasStoredRequested)
            await _answering!.Value.CaughtUp;

        // A domain that subscribes later loads from a snapshot. That snapshot has to see every acknowledged transaction.
        ulong settled = log.Buffer.Position;
        List<ulong> transactions = log.Buffer.TakeCommitted();
        _lastChange = transactions.Count > 0 ? settled : _lastChange;
        await log.Visibility.WaitAsync(transactions, cancel);

        foreach ((string domain, Subscription subscription) in reading.Subscriptions)
        {
            bool isRequested = _hasStoredRequested && _answering!.Value.Requests.Values.Contains(domain);
            if (await StoreIfDueAsync(domain, subscription, isLast || isRequested, cancel) is ulong heldAfter)
                settled = Math.Min(settled, heldAfter);
        }

        _settled = settled;
    }

    /// <param name="state">It has to be read after <see cref="StoreAsync"/>.</param>
    public async Task AcknowledgeAsync(SharedLogState state, bool isLast, CancellationToken cancel)
    {
        if (_reading is { } reading)
        {
            if (state.Epoch != reading.State.Epoch)
                throw log.Replaced();
            if (!state.Active.Except(reading.State.Active).Any())
                await AcknowledgeAndAnswerAsync(reading.Reader, isLast, cancel);
        }

        if (isLast)
            return;
        if (
            _reading is null
            || state.Active.Count != _reading.State.Active.Count
            || state.Active.Except(_reading.State.Active).Any()
        )
            await RestartAsync(state, cancel);
        if (_answering is null && !_hasStoredRequested && state.Requests.Count > 0)
            BeginAnswering(state.Requests);
    }

    public async ValueTask DisposeAsync()
    {
        await _stop.CancelAsync();
        await StopReadingAsync();
        await log.Store.UnlockReadingAsync();
        _stop.Dispose();
    }

    private SubscriberLocation LocationOf(string domain) =>
        StorePolicy.LocationOf(
            log.Feeds.ContainsKey(domain),
            _requestedAt.TryGetValue(domain, out long at) ? Time.GetElapsedTime(at) : null
        );

    /// <returns>The position from which the subscriber still needs the log; null if it needs none.</returns>
    private async Task<ulong?> StoreIfDueAsync(
        string domain,
        Subscription subscription,
        bool isForced,
        CancellationToken cancel
    )
    {
        SubscriberQueue queue = log.QueueOf(domain);
        if (queue.Overflowed == subscription.Id || await queue.FindOldestAsync(cancel) is not { } oldest)
            return null;

        SubscriberLocation location = LocationOf(domain);
        if (!isForced && !StorePolicy.IsDue(location, Time.GetElapsedTime(oldest.OpenedAt)))
            return oldest.After;
        if (await queue.TryStoreAsync(log.Transport.BacklogLimit, log.Visibility, cancel))
            return null;

        // The rows do not fit in the backlog. If the domain is loading them, it may finish, which costs less than a refresh.
        if (location == SubscriberLocation.ThisProcess && !isForced)
            return oldest.After;

        await queue.OverflowAsync(subscription.Id, cancel);
        log.Transport.Database.Context.Warn(domain, SharedLogContext.OverflowWarning(log.Transport.BacklogLimit));
        return null;
    }

    private async Task AcknowledgeAndAnswerAsync(LogReader reader, bool isLast, CancellationToken cancel)
    {
        bool isDue =
            isLast
            || _lastChange > reader.Acknowledged
            || Time.GetElapsedTime(_acknowledgedAt) > IdleAcknowledgeInterval;
        if (isDue && _settled > reader.Acknowledged)
        {
            await reader.AcknowledgeAsync(_settled, position => log.Store.SavePositionAsync(position, cancel), cancel);
            _acknowledgedAt = Time.GetTimestamp();
        }

        if (!_hasStoredRequested)
            return;

        foreach (string request in _answering!.Value.Requests.Keys)
            await log.Store.AnswerAsync(request, cancel);
        _answering = null;
        log.PollSoon();
    }

    private void BeginAnswering(IReadOnlyDictionary<string, string> requests)
    {
        foreach (string domain in requests.Values)
            _requestedAt[domain] = Time.GetTimestamp();
        Task caughtUp = _reading!.Reader.CatchUpAsync(_stop.Token);
        _answering = (requests, caughtUp);
        _ = caughtUp.ContinueWith(_ => log.PollSoon(), TaskScheduler.Default);
    }

    /// <summary>Reads again from the acknowledged position, for the present subscribers. Rows that are in memory stay there.</summary>
    private async Task RestartAsync(SharedLogState state, CancellationToken cancel)
    {
        Dictionary<string, Subscription> before = _reading?.Subscriptions ?? [];
        await StopReadingAsync();

        // This reader may just have acknowledged a later position than the given state has.
        SharedLogState latest = await log.Store.ReadStateAsync(cancel);
        if (latest.Epoch != state.Epoch || !await log.Transport.IsUnbrokenAsync(latest, cancel))
            throw log.Replaced();

        Dictionary<string, Subscription> subscriptions = (
            await SharedLogState.ReadSubscriptionsAsync(log.Store.Reader, null, cancel)
        )
            .Where(subscription => latest.IsUnbroken(subscription.Key, subscription.Value))
            .ToDictionary();
        foreach (
            (string domain, _) in before.Where(ended =>
                subscriptions.GetValueOrDefault(ended.Key)?.Id != ended.Value.Id
            )
        )
            await log.QueueOf(domain).ClearAsync();
        foreach (string domain in before.Keys.Except(latest.Subscribers))
            await log.Store.ClearBacklogAsync(domain, cancel);
        foreach ((string domain, Subscription subscription) in subscriptions)
            await log.QueueOf(domain).WatchAsync(subscription.Watches);

        log.Buffer.Rewind();
        LogReader reader = log.Transport.CreateReader(
            log.Buffer,
            [.. subscriptions.Keys.Select(domain => log.QueueOf(domain).Subscriber)]
        );
        (_reading, _settled) = (new(reader.Start(), latest, subscriptions), 0);
        _ = reader.Stopped.ContinueWith(_ => log.PollSoon(), TaskScheduler.Default);
    }

    private async Task StopReadingAsync()
    {
        (Reading? reading, _reading) = (_reading, null);
        if (reading is not null)
            await reading.Reader.DisposeAsync();
        await (_answering?.CaughtUp ?? Task.CompletedTask).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        (_answering, _hasStoredRequested) = (null, false);
    }

    /// <summary>A running reader, with the state and the subscriptions for which it was started.</summary>
    private sealed record Reading(
        LogReader Reader,
        SharedLogState State,
        Dictionary<string, Subscription> Subscriptions
    );
}
