using System.Globalization;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.LogCapture;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>A replication slot and the publication through which it is read. A transaction is its id, and a position is an LSN.</summary>
/// <param name="givenPublication">Null for the engine's own publication, which has the slot's name.</param>
internal class SlotTransport(PostgresDatabase database, string slot, string? givenPublication, LogServerInfo server)
    : ILogTransport
{
    public string Name => slot;

    public string Publication => givenPublication ?? slot;

    public LogServerInfo Server => server;

    public PostgresDatabase Source => database;

    public SqlDatabase Database => database;

    /// <returns>Null if the slot or the publication is missing or unusable.</returns>
    public async Task<PublicationState?> ReadStateAsync(SqlSession session, string[] tableIds, CancellationToken cancel)
    {
        var query = Statement.Of(
            PublicationStateQuery.For(givenPublication is null, server),
            slot,
            Publication,
            tableIds
        );
        return (await session.QueryAsync<PublicationState>(query, cancel)).FirstOrDefault();
    }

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
