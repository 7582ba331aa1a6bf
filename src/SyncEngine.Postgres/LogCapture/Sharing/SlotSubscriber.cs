using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.LogCapture;
using SyncEngine.Sql.LogCapture.Sharing;

namespace SyncEngine.Postgres.LogCapture.Sharing;

/// <summary>What the server and the control tables say about one domain's subscription to a shared slot.</summary>
/// <param name="Publication">Null if the slot has a gap, or does not exist.</param>
/// <param name="Subscription">Null if the domain has none, or if rows have been discarded since it began.</param>
internal sealed record SubscriptionView(SharedLogState State, PublicationState? Publication, Subscription? Subscription)
{
    /// <summary>Whether the log has carried the table for the domain ever since it got its membership.</summary>
    public bool Has(CapturedTable table) =>
        Subscription?.Has(table.Id, Publication!.Memberships.GetValueOrDefault(table.Id)) == true;
}

/// <summary>Subscribes one domain to a shared slot, and creates the slot and the publication if it is the first.</summary>
internal sealed class SlotSubscriber(SharedSlotTransport slot, string domain, PublicationPlan plan)
{
    private readonly List<WatchedTable> _watches = plan.ToWatchedTables(isShared: true);

    private bool NeedsNewPublication { get; set; } = plan is { IsOwn: true, Server.OmitsGenerated: true };

    private PostgresDatabase Database => slot.Source;

    public async Task<SubscriptionView> ReadAsync(IControlReader control, CancellationToken cancel)
    {
        PublicationState? publication = await Database.WithSessionAsync(
            session => ReadPublicationAsync(session, cancel),
            cancel
        );
        SharedLogState state = await SharedLogState.ReadAsync(control, cancel);
        if (!SharedSlotTransport.IsUnbroken(publication, state))
            return new(state, null, null);

        Subscription? stored = (await SharedLogState.ReadSubscriptionsAsync(control, domain, cancel)).GetValueOrDefault(
            domain
        );
        return new(state, publication, stored is not null && state.IsUnbroken(domain, stored) ? stored : null);
    }

    /// <summary>Returns the subscription as the plan needs it, and stores it first if it differs.</summary>
    public async Task<Subscription> SubscribeAsync(SubscriptionView view, CancellationToken cancel)
    {
        if (IsCurrent(view))
            return view.Subscription!;

        // The domain may have read through another publication, and so another slot, until now.
        if (!view.State.Subscribers.Contains(domain))
            await new SharedSlotAdmin(Database).UnsubscribeAsync(domain, cancel);
        return await Database.SharedLogs.SetUpAsync(Database, slot.Name, store => RenewAsync(store, cancel), cancel);
    }

    /// <summary>Gives the subscription the name and the memberships of the log that the domain has read until now.</summary>
    /// <returns>Null if the subscription has changed or ended meanwhile.</returns>
    public Task<Subscription?> ContinueAsync(
        Subscription subscription,
        string logName,
        IReadOnlyDictionary<string, string> memberships,
        CancellationToken cancel
    ) =>
        Database.SharedLogs.SetUpAsync(
            Database,
            slot.Name,
            async store =>
            {
                SubscriptionView view = await ReadAsync(store.Reader, cancel);
                if (!IsCurrent(view) || !view.Subscription!.Tables.SequenceEqual(subscription.Tables))
                    return null;

                Subscription continued = subscription.Continuing(logName, memberships);
                await store.SubscribeAsync(domain, continued, cancel);
                return (Subscription?)continued;
            },
            cancel
        );

    private bool IsCurrent(SubscriptionView view) =>
        view.Subscription is { } subscription
        && view.State.Active[domain] == subscription.Version
        && subscription.HasWatches(_watches)
        && subscription.Tables.Count == plan.Members.Count()
        && plan.Members.All(view.Has)
        && ProvisionalLogName.TransactionsIn(subscription.LogName) is []
        && !NeedsNewPublication
        && !(plan.IsOwn && plan.Harmful.Any(view.Publication!.Memberships.ContainsKey))
        && plan.StopReason is null;

    private Task<PublicationState?> ReadPublicationAsync(SqlSession session, CancellationToken cancel) =>
        slot.ReadStateAsync(session, [.. plan.Members.Select(part => part.Id)], cancel);

    /// <summary>
    /// The subscription is stored last. By then its tables are published, and the transactions whose writes the log lacks are
    /// known, so a kill at any step leaves nothing to repair.
    /// </summary>
    private async Task<Subscription> RenewAsync(SharedLogStore store, CancellationToken cancel)
    {
        SubscriptionView view = await ReadAsync(store.Reader, cancel);
        bool isNew = view.Publication is null || NeedsNewPublication;
        await using SqlSession session = await Database.OpenAsync(SessionPurpose.Data, cancel);
        await (isNew ? CreateSlotAsync(session, store, cancel) : UpdatePublicationAsync(session, store, view, cancel));
        view = await ReadAsync(store.Reader, cancel);
        if (
            view.Publication is not { Memberships: var entries }
            || !plan.Members.All(table => entries.ContainsKey(table.Id))
        )
            throw new SyncException(
                Fault.Outdated,
                $"{Database.Name}: the publication {slot.Publication} was altered as the run began."
            );

        Subscription before = view.Subscription ?? Subscription.Begin(view.State.Epoch!);
        if (view.Subscription is null)
            await store.SkipBacklogAsync(domain, cancel);

        var writers = new OpenWriterFinder(session, cancel);
        List<string> open = await writers.FilterStillOpenAsync(ProvisionalLogName.TransactionsIn(before.LogName));

        // Creating a slot has waited for every open transaction.
        List<CapturedTable> gained =
        [
            .. plan.Watches.Where(watch => !isNew && !watch.Members.All(view.Has)).SelectMany(watch => watch.Parts),
        ];
        if (gained.Count > 0)
            open = [.. open.Union(await writers.FindAsync(gained))];

        Subscription renewed = before.With(_watches, plan.Members.Select(table => (table.Id, entries[table.Id]))) with
        {
            LogName = ProvisionalLogName.Choose(open, before.LogName),
        };
        await store.SubscribeAsync(domain, renewed, cancel);
        return renewed;
    }

    private async Task CreateSlotAsync(SqlSession session, SharedLogStore store, CancellationToken cancel)
    {
        await ReplicationConnector.RequireAsync(Database, plan.Server, cancel);
        await store.ForgetAsync(cancel);
        await new ReplicationSlot(Database, slot.Name).RecreateAsync(session, plan, cancel);
        NeedsNewPublication = false;
        if (await ReadPublicationAsync(session, cancel) is { } created)
            await store.SaveEpochAsync(slot.NewEpoch(created), cancel);
    }

    private async Task UpdatePublicationAsync(
        SqlSession session,
        SharedLogStore store,
        SubscriptionView view,
        CancellationToken cancel
    )
    {
        if (plan.IsOwn && view.Publication!.IsOwned && !plan.Server.IsReadOnly)
        {
            IEnumerable<Subscription> others =
                from other in await SharedLogState.ReadSubscriptionsAsync(store.Reader, null, cancel)
                where other.Key != domain && view.State.IsUnbroken(other.Key, other.Value)
                select other.Value;
            await new PublicationEditor(session, slot.Name).UpdateAsync(
                plan,
                [.. view.Publication.Memberships.Keys],
                Subscription.TablesOf(others),
                cancel
            );
        }

        plan.ThrowIfStopped();
    }
}
