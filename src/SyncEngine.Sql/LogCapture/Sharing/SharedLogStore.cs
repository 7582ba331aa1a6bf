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
    private const string ReadingLock = "reader";

    public IControlReader Reader => control;

    public static async Task<SharedLogStore> OpenAsync(SqlDatabase source, string log, CancellationToken cancel) =>
        new(source, await source.ControlHome.OpenControlAsync(OwnerOf(log), ControlAccess.Lock, cancel));

    public Task<SharedLogState> ReadStateAsync(CancellationToken cancel) => ReadAsync(control, cancel);

    /// <summary>A leader that sends nothing for this long loses its lock, so that a frozen process does not hold up every domain.</summary>
    public TimeSpan LongestSilence =>
        TimeSpan.FromSeconds(Math.Clamp(source.Context.Settings.Timeout.TotalSeconds, 5, 60));

    /// <summary>Tries to become the one process that reads the log. The caller then has to use this store within each <see cref="LongestSilence"/>.</summary>
    public async Task<bool> TryLockReadingAsync(CancellationToken cancel)
    {
        if (!await control.TryLockAsync(ReadingLock, shared: false, cancel))
            return false;

        await control.ReleaseLocksIfSilentAsync(LongestSilence, cancel);
        return true;
    }

    public Task ConfirmLockAsync(CancellationToken cancel) => control.EnsureLocksHeldAsync(cancel);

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
        foreach (string prefix in new[] { SubscriberPrefix, OverflowPrefix, StoredPrefix, LoadedPrefix })
            await control.WriteStateAsync(NameOf(prefix, domain), null, cancel);
        await control.DequeueAsync(SubscriptionQueue, [domain], cancel);
        await ClearBacklogAsync(domain, cancel);
    }

    /// <summary>Ends a subscription whose backlog is too long or incomplete. That is stored before any row is deleted.</summary>
    public async Task OverflowAsync(string domain, string subscription, CancellationToken cancel)
    {
        await control.WriteStateAsync(NameOf(OverflowPrefix, domain), subscription, cancel);
        await ClearBacklogAsync(domain, cancel);
    }

    /// <param name="items">In order. The content of each is a layout and then rows.</param>
    public async Task AddToBacklogAsync(
        string domain,
        IReadOnlyList<(BacklogItem Item, string[] Content)> items,
        CancellationToken cancel
    )
    {
        await control.EnqueueAllAsync(
            BacklogOf(domain),
            [.. items.Select(item => new QueueItem(item.Item.Id, item.Content))],
            cancel
        );
        await SaveNumberAsync(StoredPrefix, domain, items[^1].Item.Number, cancel);
    }

    /// <returns>The backlog's size, and the highest number that any of its items has had.</returns>
    public async Task<(long Size, long LastNumber)> MeasureBacklogAsync(string domain, CancellationToken cancel)
    {
        // The state is read second, because it records an item as loaded before that item is removed.
        List<BacklogItem> items =
        [
            .. (await control.ListQueuedIdsAsync(BacklogOf(domain), cancel)).Select(BacklogItem.Parse),
        ];
        SharedLogState state = await ReadStateAsync(cancel);
        long[] numbers =
        [
            state.LastStoredFor(domain),
            state.LastLoadedBy(domain),
            .. items.Select(item => item.Number),
        ];
        return (items.Sum(item => (long)item.Size), numbers.Max());
    }

    /// <param name="taken">The items to skip. It gets all others.</param>
    public Task ReadBacklogAsync(
        string domain,
        HashSet<BacklogItem> taken,
        LoggedRowSink sink,
        CancellationToken cancel
    ) =>
        control.ScanQueueAsync(
            BacklogOf(domain),
            id: null,
            (id, content) =>
            {
                if (taken.Add(BacklogItem.Parse(id)))
                    sink(content[0], content.Skip(1));
            },
            cancel
        );

    /// <param name="lastLoaded">The highest number that has been loaded so far, by these items or earlier ones.</param>
    public async Task RemoveLoadedAsync(
        string domain,
        IEnumerable<BacklogItem> items,
        long lastLoaded,
        CancellationToken cancel
    )
    {
        await SaveNumberAsync(LoadedPrefix, domain, lastLoaded, cancel);
        await control.DequeueAsync(BacklogOf(domain), [.. items.Select(item => item.Id)], cancel);
    }

    /// <summary>Records that a new subscription needs none of the items that were stored for an earlier one.</summary>
    public async Task SkipBacklogAsync(string domain, CancellationToken cancel)
    {
        if ((await MeasureBacklogAsync(domain, cancel)).LastNumber is > 0 and long last)
            await SaveNumberAsync(LoadedPrefix, domain, last, cancel);
    }

    public Task ClearBacklogAsync(string domain, CancellationToken cancel) =>
        control.DequeueAsync(BacklogOf(domain), null, cancel);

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

    private Task SaveNumberAsync(string prefix, string domain, long number, CancellationToken cancel) =>
        control.WriteStateAsync(NameOf(prefix, domain), number.ToString(CultureInfo.InvariantCulture), cancel);
}
