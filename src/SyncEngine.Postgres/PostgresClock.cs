using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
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
internal static class PostgresClock
{
    // A transaction counts before it has written, since now() is its start. The statement's time precedes its look at them.
    private const string Clock = """
        select statement_timestamp(), extract(timezone from statement_timestamp())::int, current_setting('TimeZone'), pg_is_in_recovery(),
            pg_has_role('pg_read_all_stats', 'usage'), not exists (select from pg_stat_activity where datname = current_database() and state = 'disabled'),
            quote_ident(current_user),
            a.xact_start, format('the transaction of process %s (role %s, application "%s")', a.pid, a.usename, a.application_name),
            case when not pg_is_in_recovery() then (pg_current_wal_flush_lsn() - '0/0')::int8 end,
            case when pg_is_in_recovery() then greatest(pg_last_xact_replay_timestamp(),
                (select last_msg_send_time from pg_stat_wal_receiver where latest_end_lsn <= pg_last_wal_replay_lsn())) end
        from (select) one left join (
            select * from pg_stat_activity
            where datname = current_database() and pid <> pg_backend_pid() and xact_start is not null and backend_type not in ('autovacuum worker', 'walsender')
            order by xact_start limit 1) a on true
        """;

    // Asked second, so that a transaction which is prepared in between is seen by one of the two.
    private const string Prepared =
        "select gid from pg_prepared_xacts where database = current_database() order by prepared limit 1";

    public static async Task<SourceClock> ReadAsync(SqlSession session, CancellationToken cancel)
    {
        (List<ClockRow> clocks, List<string> prepared) = ([], []);
        await session.SendAsync(
            [Query.Into(clocks, Statement.Of(Clock)), Query.Into(prepared, Statement.Of(Prepared))],
            cancel
        );
        ClockRow row = clocks[0];
        OpenTransaction? running = row.OldestStart is { } since ? new(row.Oldest, since) : null;
        return new(row.Now, TimeSpan.FromMinutes(row.OffsetSeconds / 60), ZoneNamed(row.Zone))
        {
            OldestOpen =
                prepared is [var name] ? new($"the prepared transaction '{name}'", null)
                : row.IsReplica ? new("the replica's replay", row.Replayed)
                : running,
            BlindSpot = BlindSpotOf(row),
            Position = row.Position,
        };
    }

    private static string? BlindSpotOf(ClockRow row)
    {
        const string Consequence = "so only \"overlap\" covers a transaction that commits late.";
        return row switch
        {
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

    // A POSIX name such as UTC+8 means the opposite of what it says, so only plain names are looked up.
    private static TimeZoneInfo? ZoneNamed(string name) =>
        (name.Contains('/') || !name.Any(char.IsDigit))
        && TimeZoneInfo.TryFindSystemTimeZoneById(name, out TimeZoneInfo? zone)
            ? zone
            : null;
}
