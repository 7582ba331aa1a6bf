using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Telemetry;
using ClockRow = (
    System.DateTime Now,
    int OffsetSeconds,
    string Zone,
    bool IsReplica,
    bool SeesAll,
    bool TracksActivity,
    string Role,
    System.DateTime? OldestStart,
    string Oldest,
    long? Position,
    System.DateTime? Replayed
);

namespace SyncEngine.Postgres;

/// <summary>Reads the server's time, and its oldest open transaction.</summary>
internal sealed class PostgresClock
{
    private const string Position =
        "case when not pg_is_in_recovery() then (pg_current_wal_flush_lsn() - '0/0')::int8 end";

    private const string ReplayedOrIdle = """
        greatest(pg_last_xact_replay_timestamp(),
            (select last_msg_send_time from pg_stat_wal_receiver where latest_end_lsn <= pg_last_wal_replay_lsn()))
        """;

    // This runs after the clock query, so that a transaction which is prepared between the two is seen by at least one.
    private const string Prepared =
        "select gid from pg_prepared_xacts where database = current_database() order by prepared limit 1";

    /// <summary>
    /// The clock query and its fallbacks, each using fewer WAL functions. Aurora refuses some of these functions, and
    /// its read replicas refuse more.
    /// </summary>
    private static readonly string[] ClockQueries =
    [
        ClockQuery(Position, ReplayedOrIdle),
        ClockQuery("null::int8", "pg_last_xact_replay_timestamp()"),
        ClockQuery("null::int8", "null::timestamptz"),
    ];

    /// <summary>
    /// The index of the first query that the server accepted, so that the refused ones are not tried at every poll.
    /// </summary>
    private volatile int _firstAnswered;

    public async Task<SourceClock> ReadAsync(SqlSession session, CancellationToken cancel)
    {
        for (int query = _firstAnswered; ; query++)
        {
            try
            {
                SourceClock clock = await ReadAsync(session, query, cancel);
                _firstAnswered = query;
                return clock;
            }
            catch (SyncException error) when (PostgresErrors.IsUnavailable(error) && query + 1 < ClockQueries.Length)
            {
                // The next query does not use the refused function.
            }
        }
    }

    private static async Task<SourceClock> ReadAsync(SqlSession session, int query, CancellationToken cancel)
    {
        (List<ClockRow> clocks, List<string> prepared) = ([], []);
        await session.SendAsync(
            [
                BatchedQuery.Into(clocks, Statement.Of(ClockQueries[query])),
                BatchedQuery.Into(prepared, Statement.Of(Prepared)),
            ],
            cancel
        );
        ClockRow row = clocks[0];

        // If a replica does not report its replay time, waiting for that time would hold the watermark back forever.
        bool hidesReplay = query > 0 && row is { IsReplica: true, Replayed: null };
        OpenTransaction? running = row.OldestStart is { } since ? new(row.Oldest, since) : null;
        return new(row.Now, TimeSpan.FromMinutes(row.OffsetSeconds / 60), ZoneNamed(row.Zone))
        {
            OldestOpen =
                prepared is [var name] ? new($"the prepared transaction '{name}'", null)
                : hidesReplay ? null
                : row.IsReplica ? new("the replica's replay", row.Replayed)
                : running,
            OpenTransactionWarning = WarningFor(row, hidesReplay) is { } text
                ? new(MessageCode.OpenTransactionsHidden, text)
                : null,
            Position = row.Position,
        };
    }

    // A transaction counts even if it has written nothing yet, because now() stamps its rows with its start time.
    // statement_timestamp() is taken before pg_stat_activity is read, so an unlisted transaction starts later.
    private static string ClockQuery(string position, string replayed) =>
        $"""
            select statement_timestamp(), extract(timezone from statement_timestamp())::int, current_setting('TimeZone'), pg_is_in_recovery(),
                pg_has_role('pg_read_all_stats', 'usage'), not exists (select from pg_stat_activity where datname = current_database() and state = 'disabled'),
                quote_ident(current_user),
                a.xact_start, format('the transaction of process %s (role %s, application "%s")', a.pid, a.usename, a.application_name),
                {position}, case when pg_is_in_recovery() then {replayed} end
            from (select) one left join (
                select * from pg_stat_activity
                where datname = current_database() and pid <> pg_backend_pid() and xact_start is not null and backend_type not in ('autovacuum worker', 'walsender')
                order by xact_start limit 1) a on true
            """;

    private static string? WarningFor(ClockRow row, bool hidesReplay)
    {
        const string Consequence = "so only \"overlap\" covers a transaction that commits late.";
        return row switch
        {
            _ when hidesReplay =>
                $"The source is a replica, which shows neither its own lag nor the primary's open transactions, {Consequence} "
                    + "Read from the primary, or set \"overlap\" above the longest transaction plus the lag.",
            { IsReplica: true } =>
                $"The source is a replica, which cannot see the primary's open transactions, {Consequence} "
                    + "Read from the primary, or set \"overlap\" above the longest transaction.",
            { SeesAll: false } =>
                $"The role cannot see other roles' open transactions, {Consequence} Run: GRANT pg_read_all_stats TO {row.Role};",
            { TracksActivity: false } =>
                $"Some sessions do not show their open transactions, {Consequence} Set track_activities = on, for every role.",
            _ => null,
        };
    }

    // In a POSIX name such as UTC+8, the sign is the opposite of the usual one. So only named zones are looked up.
    private static TimeZoneInfo? ZoneNamed(string name) =>
        (name.Contains('/') || !name.Any(char.IsDigit))
        && TimeZoneInfo.TryFindSystemTimeZoneById(name, out TimeZoneInfo? zone)
            ? zone
            : null;
}
