using Npgsql;
using SyncEngine.Faults;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Postgres;

/// <summary>
/// Makes the engine, and not an application's migration, lose a deadlock between the two. PostgreSQL checks for a
/// deadlock once, deadlock_timeout after a session starts to wait, and aborts that session. If the engine kept its
/// locks while it waited for a migration, the migration would be aborted when it asked for one of them. So the engine
/// times out sooner, releases its locks and retries.
/// </summary>
internal static class LockTimeouts
{
    /// <summary>
    /// An expression that lowers lock_timeout to half of deadlock_timeout. The query must have a boolean column
    /// <c>brief</c>, which limits the setting to the transaction.
    /// </summary>
    public const string Shorten = """
        set_config('lock_timeout', ceil(1000 * extract(epoch from least(
            current_setting('deadlock_timeout')::interval / 2, nullif(current_setting('lock_timeout')::interval, '0'))))::int::text, brief)
        """;

    /// <summary>An expression that restores the role's own lock_timeout until the transaction ends.</summary>
    public const string Restore = "set_config('lock_timeout', null, true)";

    public static readonly Statement RestoreStatement = Statement.Of($"select {Restore}");

    /// <param name="limit">How long the statement may be retried.</param>
    /// <returns>
    /// Null unless lock_timeout caused the error. NOWAIT or a trigger can raise the same SQLSTATE, so the server
    /// routine is checked too.
    /// </returns>
    public static SyncException? Translate(string connection, Exception error, TimeSpan limit) =>
        error is PostgresException { SqlState: PostgresErrorCodes.LockNotAvailable, Routine: "ProcessInterrupts" }
            ? new(
                Fault.Transient,
                $"{connection}: another transaction holds a lock that the engine needs (55P03).",
                error
            )
            {
                LockWaitLimit = limit,
            }
            : null;
}
