using SyncEngine.Control;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.LogCapture.Sharing;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Postgres.LogCapture.Sharing;

/// <summary>The work on a deployment's shared slots that needs no domain's files: ending subscriptions, and advancing the slots.</summary>
internal sealed class SharedSlotAdmin(PostgresDatabase database)
{
    // A publication counts too, because it stays if somebody drops its slot.
    private const string Candidates = $"""
        select name, bool_or(active) from (
            select slot_name::text, active from pg_replication_slots where database = current_database()
            union all select pubname::text, false from pg_publication) named(name, active)
        where name ~ ('^' || $1 || '{ReplicationSlot.SuffixPattern}') group by name
        """;

    /// <summary>Ends a domain's subscriptions. The last subscriber takes the slot and the publication with it.</summary>
    public async Task<LogDrop> UnsubscribeAsync(string domain, CancellationToken cancel)
    {
        List<LogDrop> done = [];
        foreach ((string slot, _) in await ListAsync(cancel))
        {
            if ((await ReadStateAsync(slot, cancel)).Subscribers.Contains(domain))
                done.Add(
                    await database.SharedLogs.SetUpAsync(
                        database,
                        slot,
                        store => UnsubscribeAsync(store, slot, domain, cancel),
                        cancel
                    )
                );
        }

        return done.DefaultIfEmpty().Max();
    }

    /// <inheritdoc cref="Connections.IDatabase.AdvanceSharedLogsAsync"/>
    public async Task AdvanceAsync(CancellationToken cancel)
    {
        if (database.SharedLogs.IsInUse)
            return;

        foreach ((string slot, bool isActive) in await ListAsync(cancel))
        {
            if (!isActive && (await ReadStateAsync(slot, cancel)).Epoch is { } epoch)
                await database.SharedLogs.AdvanceAsync(
                    await SharedSlotTransport.OpenAsync(database, slot, epoch, cancel),
                    cancel
                );
        }
    }

    private Task<List<(string Name, bool IsActive)>> ListAsync(CancellationToken cancel) =>
        database.QueryAsync<(string, bool)>(Statement.Of(Candidates, database.Slots.SharedStem), cancel);

    private async Task<SharedLogState> ReadStateAsync(string slot, CancellationToken cancel)
    {
        await using IControlStore control = await database.ControlHome.OpenControlAsync(
            SharedLogState.OwnerOf(slot),
            ControlAccess.Read,
            cancel
        );
        return await SharedLogState.ReadAsync(control, cancel);
    }

    private async Task<LogDrop> UnsubscribeAsync(
        SharedLogStore store,
        string slot,
        string domain,
        CancellationToken cancel
    )
    {
        SharedLogState state = await store.ReadStateAsync(cancel);
        if (state.Subscribers.All(subscriber => subscriber == domain))
        {
            // The slot goes first. Nothing would find a slot whose subscriptions are gone.
            await new ReplicationSlot(database, slot).DropAsync(cancel);
            await store.ForgetAsync(cancel);
            return LogDrop.Dropped;
        }

        Dictionary<string, Subscription> subscriptions = await SharedLogState.ReadSubscriptionsAsync(
            store.Reader,
            null,
            cancel
        );
        subscriptions.Remove(domain, out Subscription? ended);
        string[] unwanted =
        [
            .. Subscription.TablesOf(ended is null ? [] : [ended]).Except(Subscription.TablesOf(subscriptions.Values)),
        ];
        await using (SqlSession session = await database.OpenAsync(SessionPurpose.Data, cancel))
            await new PublicationEditor(session, slot).DropTablesAsync(unwanted, cancel);
        await store.UnsubscribeAsync(domain, cancel);
        return LogDrop.Unsubscribed;
    }
}
