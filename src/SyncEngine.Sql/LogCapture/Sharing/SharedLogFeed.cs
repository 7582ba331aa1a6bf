using SyncEngine.Sources;

namespace SyncEngine.Sql.LogCapture.Sharing;

/// <summary>The feed of one of the domains that share a log.</summary>
/// <param name="release">Tells the owner of the log that this feed no longer uses it.</param>
internal sealed class SharedLogFeed(SharedLog log, string domain, Subscription subscription, Func<Task> release)
    : ILogFeed
{
    private readonly SubscriberQueue _queue = log.Context.QueueOf(domain);

    /// <summary>Polls up to this one may have read the state before the domain subscribed.</summary>
    private readonly long _outdatedPolls = log.PollsBegun;

    private volatile bool _hasEnded;

    public string Domain => domain;

    public string Version { get; } = subscription.Version;

    public int WaitingTransactions => _queue.Subscriber.Open?.Transactions.Count ?? 0;

    public IdleTurn? IdleTurn =>
        !_queue.HasTakenRows && log.Context.Feeds.Keys is { Count: > 1 } domains
            ? new(domains.Count(other => string.CompareOrdinal(other, domain) < 0), domains.Count)
            : null;

    public IEnumerable<string> Tables => subscription.Tables.Select(table => table.Id);

    /// <summary>Takes the place of the domain's earlier feed, which a stream keeps open between its runs.</summary>
    public async Task AttachAsync()
    {
        if (log.Context.Feeds.TryGetValue(domain, out SharedLogFeed? earlier))
            earlier.End();
        log.Context.Feeds[domain] = this;
        await _queue.GiveBackAsync();
    }

    public void Observe(long poll, SharedLogState state)
    {
        _queue.Observe(state);
        if (
            poll > _outdatedPolls
            && (state.Epoch != subscription.Epoch || state.Active.GetValueOrDefault(domain) != Version)
        )
            End();
    }

    /// <summary>Ends the feed if one of its tables has had a gap. An idle stream would otherwise notice that only in its next run.</summary>
    public void ObserveTables(IReadOnlyDictionary<string, string> catalogEntries)
    {
        if (subscription.Tables.Any(table => catalogEntries.GetValueOrDefault(table.Id) != table.CatalogEntry))
            End();
    }

    public void ThrowIfFailed()
    {
        log.ThrowIfFailed();
        if (_hasEnded || _queue.Overflowed == subscription.Id)
            throw log.Context.Replaced();
    }

    public Task CatchUpAsync(CancellationToken cancel) => log.CatchUpAsync(this, cancel);

    public Task WaitAsync(TimeSpan wait, CancellationToken cancel) =>
        _queue.Subscriber.Signal.WaitAsync(() => _queue.HasUntakenRows || _hasEnded || log.HasFailed, wait, cancel);

    public async Task TakeAsync(LoggedRowSink sink, CancellationToken cancel)
    {
        ThrowIfFailed();
        List<ulong> transactions = [];
        await _queue.TakeAsync(subscription.Id, sink, transactions, cancel);
        ThrowIfFailed();
        await log.Context.Visibility.WaitAsync(transactions, cancel);
    }

    /// <summary>The leader stores the position, so the domain does not.</summary>
    public Task AcknowledgeAsync(Func<string, Task> store, CancellationToken cancel)
    {
        ThrowIfFailed();
        return _queue.AcknowledgeAsync(cancel);
    }

    public async ValueTask DisposeAsync()
    {
        if (log.Context.Feeds.GetValueOrDefault(domain) == this)
            await _queue.GiveBackAsync();
        log.Context.Feeds.TryRemove(new(domain, this));
        await release();
    }

    private void End()
    {
        _hasEnded = true;
        _queue.Subscriber.Signal.Notify();
    }
}
