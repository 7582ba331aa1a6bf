using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Telemetry;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>
/// Finds the transactions that wrote to a table before it was published, and are still open. The log will not carry
/// those writes, so only a refresh that begins after they end can see them.
/// </summary>
internal sealed class OpenWriterFinder(SqlSession session, CancellationToken cancel)
{
    // A writing transaction holds its lock on the table until it ends. The ids are taken from the snapshot, which
    // leaves out subtransactions and gives full 64-bit ids.
    private const string OfTables = """
        with locks as materialized (select * from pg_locks where granted)
        select id::text from pg_snapshot_xip(pg_current_snapshot()) id
        where id::xid in (select own.transactionid from locks own join locks held using (virtualtransaction)
            where own.locktype = 'transactionid' and own.mode = 'ExclusiveLock' and held.relation = any($1::oid[])
                and held.database = (select oid from pg_database where datname = current_database())
                and held.mode in ('RowExclusiveLock', 'AccessExclusiveLock'))
        """;

    private const string StillOpen =
        "select id from unnest($1) id where id::xid8 in (select pg_snapshot_xip(pg_current_snapshot()))";

    /// <summary>Most transactions end within this time, and waiting for them saves a second refresh.</summary>
    private static readonly TimeSpan LongestWait = TimeSpan.FromSeconds(1);

    private static readonly TimeSpan Pause = TimeSpan.FromMilliseconds(50);

    public static IEnumerable<CodedMessage> WarnOf(IReadOnlyCollection<string> open) =>
        open.Count == 0
            ? []
            :
            [
                new(
                    MessageCode.UnpublishedWrites,
                    $"Transaction {string.Join(", ", open)} wrote to a table before it was published, and is still open. "
                        + "The log lacks those writes, so the first run after it ends compares every entity again."
                ),
            ];

    /// <returns>
    /// The ids of the transactions that have written to the tables, and are still open after a short wait.
    /// </returns>
    public async Task<List<string>> FindAsync(IEnumerable<CapturedTable> tables)
    {
        // A snapshot lists only the open transactions that are older than some finished one, so finish one now.
        await session.ExecuteAsync("select pg_current_xact_id()::text", cancel);
        string[] tableIds = [.. tables.Select(table => table.Id)];
        List<string> open = await session.QueryAsync<string>(Statement.Of(OfTables, [tableIds]), cancel);

        TimeProvider time = session.Database.Context.Time;
        long started = time.GetTimestamp();
        while (open.Count > 0 && time.GetElapsedTime(started) < LongestWait)
        {
            await Task.Delay(Pause, time, cancel);
            open = await FilterStillOpenAsync(open);
        }

        return open;
    }

    /// <returns>Those of the transactions that have not ended.</returns>
    public async Task<List<string>> FilterStillOpenAsync(IReadOnlyList<string> ids) =>
        ids.Count == 0 ? [] : await session.QueryAsync<string>(Statement.Of(StillOpen, [ids.ToArray()]), cancel);
}
