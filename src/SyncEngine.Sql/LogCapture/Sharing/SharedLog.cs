using System.Runtime.ExceptionServices;
using SyncEngine.Faults;
using SyncEngine.Telemetry;

namespace SyncEngine.Sql.LogCapture.Sharing;

/// <summary>
/// One process's use of a shared log. It polls the log's state in the control tables, and becomes the leader if no other
/// process is. Until then, its domains get their rows from the backlogs that the leader stores.
/// </summary>
internal sealed class SharedLog : IAsyncDisposable
{
    /// <summary>The interval of a leader whose subscribers are all in its own process, or not running.</summary>
    private static readonly TimeSpan SlowPoll = TimeSpan.FromSeconds(1);

    /// <summary>The interval while rows pass from one process to another. Each process's interval adds to their delay.</summary>
    private static readonly TimeSpan QuickPoll = TimeSpan.FromMilliseconds(200);

    private static readonly TimeSpan TableCheckInterval = TimeSpan.FromSeconds(15);

    private readonly CancellationTokenSource _abort = new();
    private readonly ChangeSignal _polled;
    private readonly Task _polling;

    private volatile SharedLogLeader? _leader;
    private volatile Poll? _lastPoll;
    private volatile ExceptionDispatchInfo? _failure;
    private volatile bool _isClosing;
    private long _pollsBegun;
    private long _lockTriedAt;
    private long _tablesCheckedAt;

    public SharedLog(SharedLogContext context)
    {
        (Context, _polled) = (context, new(context.Time));
        _tablesCheckedAt = Time.GetTimestamp();
        _polling = Task.Run(PollUntilClosedAsync);
    }

    public SharedLogContext Context { get; }

    public bool HasFailed => _failure is not null;

    /// <summary>A poll with a higher number reads the state as it is now, or later.</summary>
    public long PollsBegun => Interlocked.Read(ref _pollsBegun);

    private TimeProvider Time => Context.Time;

    public void ThrowIfFailed()
    {
        _failure?.Throw();
        _leader?.ThrowIfFailed();
    }

    /// <summary>Waits until the feed can take every transaction that was committed before this call.</summary>
    /// <param name="feed">Null only advances the log, and does nothing if another process is its leader.</param>
    public async Task CatchUpAsync(SharedLogFeed? feed, CancellationToken cancel)
    {
        while (true)
        {
            SharedLogLeader? leader = _leader;
            if (leader?.ReaderFor(feed?.Domain, feed?.Version) is { } reader)
            {
                try
                {
                    await reader.CatchUpAsync(cancel);
                    return;
                }
                catch (Exception) when (leader.HasReplaced(reader) && !cancel.IsCancellationRequested)
                {
                    // The next reader is asked again.
                }
            }
            else if (leader is null && _lastPoll is not null && !HasFailed)
            {
                if (feed is not null)
                    await AskLeaderAsync(feed, cancel);
                return;
            }

            await PollAgainAsync(feed, cancel);
        }
    }

    /// <summary>A leader first stores every row that it holds, and acknowledges.</summary>
    public async ValueTask DisposeAsync()
    {
        _isClosing = true;
        _abort.CancelAfter(Context.Transport.Database.Context.Settings.Timeout);
        Context.PollSoon();
        await _polling;
        await Context.DisposeAsync();
        _abort.Dispose();
    }

    private async Task AskLeaderAsync(SharedLogFeed feed, CancellationToken cancel)
    {
        string request = await Context.Store.RequestAsync(feed.Domain, cancel);
        long asked = PollsBegun;
        (string? position, long movedAt) = (null, Time.GetTimestamp());
        while (_lastPoll is { } poll && (poll.Number <= asked || poll.State.Requests.ContainsKey(request)))
        {
            if (poll.State.Acknowledged != position)
                (position, movedAt) = (poll.State.Acknowledged, Time.GetTimestamp());
            if (
                Time.GetElapsedTime(movedAt)
                > Context.Transport.Database.Context.Settings.Timeout * LogReader.TimeoutsWithoutProgress
            )
                throw new SyncException(
                    Fault.Fatal,
                    MessageCode.LogStalled,
                    $"{Context.Transport.Database.Name}: the process that reads the shared log {Context.Transport.Name} has made no progress for {LogReader.TimeoutsWithoutProgress} times Sync:Timeout."
                );

            await _polled.WaitAsync(() => _lastPoll != poll || HasFailed, SlowPoll, cancel);
            feed.ThrowIfFailed();
        }
    }

    private async Task PollAgainAsync(SharedLogFeed? feed, CancellationToken cancel)
    {
        Poll? last = _lastPoll;
        if (last is not null)
            Context.PollSoon();
        await _polled.WaitAsync(() => _lastPoll != last || HasFailed, SlowPoll, cancel);
        ThrowIfFailed();
        feed?.ThrowIfFailed();
    }

    private async Task PollUntilClosedAsync()
    {
        try
        {
            while (true)
            {
                bool isLast = _isClosing;
                await KeepLockDuringAsync(PollAsync(isLast, _abort.Token));
                if (isLast)
                    break;
                await Context.WaitToPollAsync(
                    _leader is { HasRemoteSubscribers: false } ? SlowPoll : QuickPoll,
                    _abort.Token
                );
            }
        }
        catch (Exception error)
        {
            // The domains that are loading report the failure. If there are none, nothing else would tell that the log did not advance.
            _failure = ExceptionDispatchInfo.Capture(error);
            if (_isClosing && error is SyncException known)
                Context.Transport.Database.Context.Warn(Context.Transport.Name, new(known.Code, known.Message));
        }

        _polled.Notify();
        foreach (string domain in Context.Feeds.Keys)
            Context.QueueOf(domain).Subscriber.Signal.Notify();
        if (_leader is { } leader)
            await leader.DisposeAsync();
    }

    /// <summary>A leader's poll may wait for a large transaction to be read, for longer than its connection may be silent.</summary>
    private async Task KeepLockDuringAsync(Task poll)
    {
        while (!poll.IsCompleted)
        {
            await poll.WaitAsync(Context.Store.LongestSilence / 4, Time)
                .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);

            // If the lock is lost, the poll meets the same fault.
            if (!poll.IsCompleted && _leader is not null)
                await Context
                    .Store.ConfirmLockAsync(_abort.Token)
                    .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }

        await poll;
    }

    private async Task PollAsync(bool isLast, CancellationToken cancel)
    {
        if (_leader is null && isLast)
            return;
        if (_leader is null && IsLockWorthTrying())
        {
            _lockTriedAt = Time.GetTimestamp();
            _leader = await Context.Store.TryLockReadingAsync(cancel) ? new(Context) : null;
        }

        await (_leader?.StoreAsync(isLast, cancel) ?? Task.CompletedTask);
        List<SharedLogFeed> feeds = [.. Context.Feeds.Values];
        var poll = new Poll(Interlocked.Increment(ref _pollsBegun), await Context.Store.ReadStateAsync(cancel));
        foreach (SharedLogFeed feed in Context.Feeds.Values)
            feed.Observe(poll.Number, poll.State);
        await (_leader?.AcknowledgeAsync(poll.State, isLast, cancel) ?? Task.CompletedTask);
        _lastPoll = poll;
        _polled.Notify();
        if (feeds.Count > 1 && Time.GetElapsedTime(_tablesCheckedAt) > TableCheckInterval)
            await CheckTablesAsync(poll.State, feeds, cancel);
    }

    private bool IsLockWorthTrying() =>
        _lastPoll is not { State.Requests.Count: 0 } || Time.GetElapsedTime(_lockTriedAt) > SlowPoll;

    private async Task CheckTablesAsync(SharedLogState state, List<SharedLogFeed> feeds, CancellationToken cancel)
    {
        _tablesCheckedAt = Time.GetTimestamp();
        IReadOnlyDictionary<string, string> entries = await Context.Transport.ReadCatalogEntriesAsync(
            state.Epoch,
            [.. feeds.SelectMany(feed => feed.Tables).Distinct()],
            cancel
        );
        feeds.ForEach(feed => feed.ObserveTables(entries));
    }

    private sealed record Poll(long Number, SharedLogState State);
}
