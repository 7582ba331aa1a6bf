using System.Globalization;
using System.Text.Json;
using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Runs;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using static SyncEngine.Sql.LogCapture.Sharing.SharedLogState;

namespace SyncEngine.Sql.LogCapture.Sharing;

/// <summary>
/// Reads and writes a shared log's rows in the control tables: its state, its subscriptions, and a backlog for each
/// subscriber. Its locks and its writes share one connection, so a reader that has lost its lock cannot store anything.
/// </summary>
internal sealed class SharedLogStore(SqlDatabase source, IControlStore control) : IAsyncDisposable
{
    /// <summary>An item counts as at least this many rows, so that the limit on a backlog also limits its items.</summary>
    private const int LeastItemSize = 10;

    private const int RowsPerItem = 5000;
    private const string ReadingLock = "reader";

    public IControlReader Reader => control;

    public static async Task<SharedLogStore> OpenAsync(SqlDatabase source, string log, CancellationToken cancel) =>
        new(source, await source.ControlHome.OpenControlAsync(OwnerOf(log), ControlAccess.Lock, cancel));

    /// <summary>Packs rows into the items of a backlog. An item's id ends in its size, and its content is a layout and then rows.</summary>
    public static IEnumerable<QueueItem> Pack(string layout, IEnumerable<string> rows) =>
        from some in rows.Chunk(RowsPerItem)
        select new QueueItem(
            FormattableString.Invariant($"{QueueItem.NewId()}-{Math.Max(some.Length, LeastItemSize)}"),
            [layout, .. some]
        );

    public static long SizeOf(IEnumerable<string> items) =>
        items.Sum(id => long.Parse(id.AsSpan(id.IndexOf('-') + 1), CultureInfo.InvariantCulture));

    public Task<SharedLogState> ReadStateAsync(CancellationToken cancel) => ReadAsync(control, cancel);

    /// <summary>Tries to become the one process that reads the log, until this store is disposed of.</summary>
    public Task<bool> TryLockReadingAsync(CancellationToken cancel) =>
        control.TryLockAsync(ReadingLock, shared: false, cancel);

    /// <summary>If the connection is broken, the lock is released anyway.</summary>
    public async Task UnlockReadingAsync() =>
        await control
            .UnlockAsync(ReadingLock, CancellationToken.None)
            .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);

    /// <summary>Waits to become the one process that changes the subscriptions and what the server logs.</summary>
    public async Task LockSetupAsync(CancellationToken cancel)
    {
        try
        {
            await new DomainLocks(control, source.Context.Settings.Timeout, source.Context.Time).WaitForAsync(
                DomainLocks.Setup,
                cancel
            );
        }
        catch (SyncException error) when (error.Fault == Fault.Busy)
        {
            throw new SyncException(
                Fault.Transient,
                $"{source.Name}: another process is still setting up the shared log."
            );
        }
    }

    /// <summary>Deletes every subscription and backlog. A process that is reading the log stops when it notices.</summary>
    public Task ForgetAsync(CancellationToken cancel) => control.ForgetAsync(kept: null, cancel);

    public Task SaveEpochAsync(string epoch, CancellationToken cancel) =>
        control.WriteStateAsync(EpochName, epoch, cancel);

    public Task SavePositionAsync(string position, CancellationToken cancel) =>
        control.WriteStateAsync(PositionName, position, cancel);

    /// <summary>The version is written last, because a reader loads the subscriptions when it sees a new version.</summary>
    public async Task SubscribeAsync(string domain, Subscription subscription, CancellationToken cancel)
    {
        var item = new QueueItem(
            domain,
            [JsonSerializer.Serialize(subscription, SubscriptionJsonContext.Default.Subscription)]
        );
        if (!await control.ReplaceAsync(SubscriptionQueue, item, cancel))
            await control.EnqueueAsync(SubscriptionQueue, item, cancel);
        await control.WriteStateAsync(NameOf(SubscriberPrefix, domain), subscription.Version, cancel);
    }

    public async Task UnsubscribeAsync(string domain, CancellationToken cancel)
    {
        foreach (string prefix in new[] { SubscriberPrefix, OverflowPrefix, StoredPrefix })
            await control.WriteStateAsync(NameOf(prefix, domain), null, cancel);
        await control.DequeueAsync(SubscriptionQueue, [domain], cancel);
        await RemoveFromBacklogAsync(domain, null, cancel);
    }

    /// <summary>Ends a subscription whose backlog is too long. That is stored before any row is deleted.</summary>
    public async Task OverflowAsync(string domain, string subscription, CancellationToken cancel)
    {
        await control.WriteStateAsync(NameOf(OverflowPrefix, domain), subscription, cancel);
        await RemoveFromBacklogAsync(domain, null, cancel);
    }

    public async Task AddToBacklogAsync(string domain, IReadOnlyList<QueueItem> items, CancellationToken cancel)
    {
        await control.EnqueueAllAsync(BacklogOf(domain), items, cancel);
        await control.WriteStateAsync(NameOf(StoredPrefix, domain), items[^1].Id, cancel);
    }

    public async Task<long> MeasureBacklogAsync(string domain, CancellationToken cancel) =>
        SizeOf(await control.ListQueuedIdsAsync(BacklogOf(domain), cancel));

    /// <param name="taken">The ids of the items to skip. It gets the ids of all others.</param>
    public Task ReadBacklogAsync(string domain, HashSet<string> taken, LoggedRowSink sink, CancellationToken cancel) =>
        control.ScanQueueAsync(
            BacklogOf(domain),
            id: null,
            (id, content) =>
            {
                if (taken.Add(id))
                    sink(content[0], content.Skip(1));
            },
            cancel
        );

    /// <param name="items">Null removes all items.</param>
    public Task RemoveFromBacklogAsync(string domain, IReadOnlyList<string>? items, CancellationToken cancel) =>
        control.DequeueAsync(BacklogOf(domain), items, cancel);

    /// <summary>Asks the reader to store every row of a domain that has been committed so far.</summary>
    /// <returns>The request's id.</returns>
    public async Task<string> RequestAsync(string domain, CancellationToken cancel)
    {
        string id = QueueItem.NewId();
        await control.WriteStateAsync(NameOf(RequestPrefix, id), domain, cancel);
        return id;
    }

    public Task AnswerAsync(string request, CancellationToken cancel) =>
        control.WriteStateAsync(NameOf(RequestPrefix, request), null, cancel);

    public ValueTask DisposeAsync() => control.DisposeAsync();

    private static string BacklogOf(string domain) => $"backlog of {domain}";
}
