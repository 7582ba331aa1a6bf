using SyncEngine.Sources;
using SyncEngine.Sql.LogCapture.Sharing;
using SyncEngine.Telemetry;

namespace SyncEngine.Postgres.LogCapture.Sharing;

/// <summary>
/// The log capture of a domain under <c>SharedSlot</c>. A domain that still has its own slot subscribes, but goes on reading
/// that slot. Once it has loaded everything from before the subscription, the subscription takes the old log's name and the
/// old slot is dropped. The two logs overlap, so the move needs no refresh.
/// </summary>
/// <param name="former">The domain's own slot and its log; null if the slot did not exist when the domain was bound.</param>
internal sealed class SharedChangeLog(
    SharedSlotTransport slot,
    string domain,
    PublicationPlan plan,
    (ReplicationSlot Slot, OwnChangeLog Log)? former
) : IChangeLog
{
    private readonly SlotSubscriber _subscriber = new(slot, domain, plan);

    private (ReplicationSlot Slot, OwnChangeLog Log)? _former = former;
    private readonly ReplicationSlot? _formerSlot = former?.Slot;
    private string? _formerName;

    /// <summary>As of the last <see cref="PrepareAsync"/> or <see cref="IdentifyAsync"/>.</summary>
    private Subscription? _subscription;

    private IReadOnlyDictionary<string, string>? _memberships;
    private bool _hadOverflowed;

    public bool IsShared => true;

    public IReadOnlyList<CodedMessage> Warnings =>
        _former?.Log.Warnings
        ??
        [
            .. plan.Warnings,
            .. OpenWriterFinder.WarnOf(ProvisionalLogName.TransactionsIn(_subscription?.LogName)),
            .. _hadOverflowed ? [SharedLogContext.OverflowWarning(slot.BacklogLimit)] : Array.Empty<CodedMessage>(),
        ];

    public IReadOnlyDictionary<string, string> Obstacles => plan.Obstacles;

    /// <summary>The move waits while either slot lacks the writes of a transaction that is still open.</summary>
    public bool IsReadyToMove =>
        _former is not null
        && _formerName is not null
        && ProvisionalLogName.TransactionsIn(_formerName) is []
        && ProvisionalLogName.TransactionsIn(_subscription!.LogName) is [];

    public IEnumerable<FollowedTable> FollowedTablesOf(int pipeline) => plan.FollowedTablesOf(pipeline);

    public IReadOnlyList<PublishedTable>? PublishedFor(int pipeline) =>
        plan.PublishedFor(pipeline, _former is { } own ? own.Log.Memberships : _memberships);

    public async Task<string?> TryAsync(CancellationToken cancel) =>
        plan.StopReason ?? await ReplicationConnector.TryAsync(slot.Source, plan.Server, cancel);

    public async Task<string?> IdentifyAsync(ILogStateStore logState, CancellationToken cancel)
    {
        if (await FindFormerAsync(cancel) is { } own)
            return await own.IdentifyAsync(logState, cancel);

        SubscriptionView view = await ReadAsync(logState, cancel);
        _subscription = view.Subscription;
        _memberships = view
            .Subscription?.Tables.Where(table =>
                view.Publication!.Memberships.GetValueOrDefault(table.Id) == table.CatalogEntry
            )
            .ToDictionary(table => table.Id, table => table.Membership);

        // An inferred table may be added later without breaking the log.
        bool hasDeclared = plan.Watches.TrueForAll(watch =>
            watch.KeyResolver.IsInferred || watch.Members.All(view.Has)
        );
        return hasDeclared ? _subscription?.LogName : null;
    }

    public async Task<string> PrepareAsync(ILogStateStore logState, CancellationToken cancel)
    {
        _formerName = null;
        string? formerName = await FindFormerAsync(cancel) is { } own ? await own.PrepareAsync(logState, cancel) : null;

        // A kill may have left the publication of a slot that was dropped.
        if (formerName is null && _formerSlot is not null)
            await _formerSlot.DropAsync(cancel);

        SubscriptionView view = await ReadAsync(logState, cancel);
        _hadOverflowed |= view.State.HasOverflowed(domain);
        _subscription = await _subscriber.SubscribeAsync(view, cancel);
        _formerName = formerName;
        return formerName ?? _subscription.LogName;
    }

    public async Task<IChangeLogReader> OpenAsync(CancellationToken cancel) =>
        _former is { } own
            ? await own.Log.OpenAsync(cancel)
            : plan.ReadKeys(
                await slot.Source.SharedLogs.OpenFeedAsync(slot, domain, _subscription!, cancel),
                slot.Source.Context
            );

    public async Task FinishMoveAsync(CancellationToken cancel)
    {
        ((ReplicationSlot own, OwnChangeLog log), string name) = (_former!.Value, _formerName!);
        _formerName = null;
        if (await _subscriber.ContinueAsync(_subscription!, name, log.Memberships!, cancel) is not { } continued)
            return;

        await own.DropAsync(cancel);
        (_subscription, _former) = (continued, null);
        _memberships = continued.Tables.ToDictionary(table => table.Id, table => table.Membership);
    }

    private Task<SubscriptionView> ReadAsync(ILogStateStore logState, CancellationToken cancel) =>
        _subscriber.ReadAsync(logState.ReaderOf(SharedLogState.OwnerOf(slot.Name)), cancel);

    /// <summary>Another process may have finished the move since the domain was bound.</summary>
    private async Task<OwnChangeLog?> FindFormerAsync(CancellationToken cancel)
    {
        if (_former is { } own && !await own.Slot.ExistsAsync(cancel))
            _former = null;
        return _former?.Log;
    }
}
