using System.Globalization;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.LogCapture;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>A replication slot and the publication through which it is read. A transaction is its id, and a position is an LSN.</summary>
internal sealed record SlotTransport(PostgresDatabase Source, string Slot, string Publication, LogServerInfo Server)
    : ILogTransport
{
    public SqlDatabase Database => Source;

    public LogReader CreateReader(LogBuffer buffer, IReadOnlyList<LogSubscriber> subscribers) =>
        new PgOutputReader(this, buffer, subscribers);

    public async Task<Predicate<ulong>> ReadVisibilityAsync(CancellationToken cancel)
    {
        // The snapshot reads xmin:xmax:running. The log has only the low 32 bits of each id, so the comparison wraps
        // around.
        string snapshot = await Source.QueryOneAsync<string>(
            Statement.Of("select pg_current_snapshot()::text"),
            cancel
        );
        string[] parts = snapshot.Split([':', ','], StringSplitOptions.RemoveEmptyEntries);
        uint[] ids = Array.ConvertAll(parts, id => (uint)ulong.Parse(id, CultureInfo.InvariantCulture));
        return id => (int)((uint)id - ids[1]) < 0 && !ids.AsSpan(2).Contains((uint)id);
    }
}
