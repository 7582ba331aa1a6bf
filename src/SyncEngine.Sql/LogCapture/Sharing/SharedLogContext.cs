using System.Collections.Concurrent;
using SyncEngine.Faults;
using SyncEngine.Telemetry;

namespace SyncEngine.Sql.LogCapture.Sharing;

/// <summary>What the polling loop, the leader and the feeds of one shared log have in common in a process.</summary>
internal sealed class SharedLogContext(ISharedLogTransport transport, SharedLogStore store) : IAsyncDisposable
{
    private readonly ConcurrentDictionary<string, SubscriberQueue> _queues = new();
    private readonly ChangeSignal _pollWanted = new(transport.Database.Context.Time);
    private volatile bool _isPollWanted;

    public ISharedLogTransport Transport => transport;

    public SharedLogStore Store => store;

    public TimeProvider Time => transport.Database.Context.Time;

    public LogBuffer Buffer { get; } =
        new(transport.Database.Context.Settings.Limits, transport.Database.Context.Time) { ListsCommitted = true };

    public VisibilityWaiter Visibility { get; } = new(transport);

    /// <summary>The feeds of the domains that are loading in this process.</summary>
    public ConcurrentDictionary<string, SharedLogFeed> Feeds { get; } = new();

    public static CodedMessage OverflowWarning(long limit) =>
        new(
            MessageCode.BacklogOverflowed,
            FormattableString.Invariant(
                $"The changes that were stored for the domain have been discarded, because there were more than MaxBacklog ({limit:N0}) or some were missing from data_sync_queue. A refresh takes their place."
            )
        );

    public SubscriberQueue QueueOf(string domain) => _queues.GetOrAdd(domain, _ => new(domain, Buffer, store, Time));

    /// <summary>The error that makes a run start over, so that it subscribes again.</summary>
    public SyncException Replaced() =>
        new(
            Fault.Transient,
            $"{transport.Database.Name}: the subscription to the shared log {transport.Name} has ended or changed."
        );

    /// <summary>Ends the polling loop's present or next wait.</summary>
    public void PollSoon()
    {
        _isPollWanted = true;
        _pollWanted.Notify();
    }

    public async Task WaitToPollAsync(TimeSpan interval, CancellationToken cancel)
    {
        await _pollWanted.WaitAsync(() => _isPollWanted, interval, cancel);
        _isPollWanted = false;
    }

    public async ValueTask DisposeAsync()
    {
        foreach (SubscriberQueue queue in _queues.Values)
            await queue.ClearAsync();
        await store.DisposeAsync();
    }
}
