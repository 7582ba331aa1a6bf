using SyncEngine.Postgres.LogCapture.Sharing;
using SyncEngine.Sources;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>Inspects and drops what the server keeps for one domain: its own slot, or its subscription to a shared one.</summary>
internal sealed class DomainLogAdmin(PostgresDatabase database, string domain) : IChangeLogAdmin
{
    private readonly ReplicationSlot _own = new(database, database.Slots.OwnName(domain));

    public string Name => _own.Name;

    public Task<long?> RetainedBytesAsync(bool readsLog, CancellationToken cancel) =>
        _own.RetainedBytesAsync(readsLog && database.Slots.IsShared ? database.Slots.SharedStem : null, cancel);

    public async Task<LogDrop> DropAsync(CancellationToken cancel)
    {
        bool hadOwn = await _own.DropAsync(cancel);
        LogDrop shared = await new SharedSlotAdmin(database).UnsubscribeAsync(domain, cancel);
        return hadOwn ? LogDrop.Dropped : shared;
    }
}
