using System.Globalization;
using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Control;

/// <summary>
/// Shared and exclusive locks for a user who may not take advisory locks. They are row locks in <c>data_sync_state</c>,
/// each held by a transaction in a separate session. A lock has one main row, and one reader row for each shared
/// holder. An exclusive holder locks all of these rows. A shared holder locks one reader row, and then checks that the
/// main row is free.
/// </summary>
/// <param name="begin">A statement to run at the start of each transaction that holds a lock.</param>
internal sealed class RowLocks(SqlDatabase database, string? begin)
{
    private const string Prefix = "lock ";

    /// <summary>
    /// A savepoint that is set once the rows are locked, and so exists exactly as long as the row locks do.
    /// </summary>
    private const string Held = "savepoint sync_held";

    private readonly ControlSql _sql = new(database.Dialect);

    /// <summary>
    /// Whether any process has used row locks on these control tables. From then on, every process has to take them.
    /// </summary>
    public async Task<bool> AreInUseAsync(SqlSession session, CancellationToken cancel) =>
        await CountAsync(session, $"{Prefix}%", cancel) > 0;

    /// <param name="owner">The session that owns the lock. Closing it releases the lock too.</param>
    /// <returns>A function that releases the lock, or null if another process holds it.</returns>
    public async Task<Func<Task>?> TryLockAsync(SqlSession owner, string name, bool shared, CancellationToken cancel)
    {
        string mainRow = $"{Prefix}{Digest.Of([name])}";
        await EnsureRowAsync(owner, mainRow, cancel);
        SqlSession holder = await database.OpenAsync(SessionPurpose.Lock, cancel);
        owner.DependentSessions.Add(holder);
        bool isHeld = false;
        try
        {
            await holder.BeginAsync(snapshot: false, cancel);
            if (begin is not null)
                await holder.ExecuteAsync(begin, cancel);

            if (
                !await (
                    shared
                        ? TryLockSharedAsync(owner, holder, mainRow, cancel)
                        : TryLockExclusiveAsync(holder, mainRow, cancel)
                )
            )
                return null;

            await holder.ExecuteAsync(Held, cancel);
            isHeld = true;
            return FreeAsync;
        }
        finally
        {
            if (!isHeld)
                await FreeAsync();
        }

        Task FreeAsync()
        {
            owner.DependentSessions.Remove(holder);
            return holder.DisposeAsync().AsTask();
        }
    }

    /// <summary>
    /// Checks that a session's locks are still held. After a transparent failover, a holder's new connection answers
    /// queries, but it has no savepoint to roll back to. If the savepoint exists, the rollback undoes nothing.
    /// </summary>
    /// <exception cref="SyncException">With <see cref="Fault.LockLost"/>, if a lock is no longer held.</exception>
    public static async Task ConfirmAsync(SqlSession owner, CancellationToken cancel)
    {
        try
        {
            foreach (SqlSession holder in owner.DependentSessions)
                await holder.ExecuteAsync($"rollback to {Held}", cancel);
        }
        catch (SyncException error)
        {
            throw new SyncException(
                Fault.LockLost,
                $"The transaction that held the domain's lock has ended. {error.Message}",
                error.InnerException
            );
        }
    }

    private async Task<bool> TryLockExclusiveAsync(SqlSession holder, string mainRow, CancellationToken cancel) =>
        await LockRowsAsync(holder, mainRow, cancel) == 1
        && await LockRowsAsync(holder, $"{mainRow} %", cancel) == await CountAsync(holder, $"{mainRow} %", cancel);

    /// <summary>
    /// Takes a shared lock. The main row is checked first too, so that waiting processes do not keep adding reader rows
    /// while an exclusive holder has locked all the existing ones.
    /// </summary>
    private async Task<bool> TryLockSharedAsync(
        SqlSession owner,
        SqlSession holder,
        string mainRow,
        CancellationToken cancel
    )
    {
        if (!await IsFreeAsync(holder, mainRow, cancel))
            return false;

        for (int number = 1; ; number++)
        {
            string readerRow = string.Create(CultureInfo.InvariantCulture, $"{mainRow} {number}");
            await EnsureRowAsync(owner, readerRow, cancel);
            if (await LockRowsAsync(holder, readerRow, cancel) == 1)
                return await IsFreeAsync(holder, mainRow, cancel);
        }
    }

    private async Task<bool> IsFreeAsync(SqlSession holder, string mainRow, CancellationToken cancel)
    {
        await holder.ExecuteAsync("savepoint sync_gate", cancel);
        bool isFree = await LockRowsAsync(holder, mainRow, cancel) == 1;
        await holder.ExecuteAsync("rollback to savepoint sync_gate", cancel);
        return isFree;
    }

    private async Task EnsureRowAsync(SqlSession session, string name, CancellationToken cancel)
    {
        try
        {
            if (await CountAsync(session, name, cancel) == 0)
                await session.ExecuteAsync(
                    Statement.Of(_sql.InsertState, ControlSchema.EngineDomain, name, null),
                    cancel
                );
        }
        catch (SyncException error) when (error.Fault == Fault.Conflict)
        {
            // Another process has just inserted the row.
        }
    }

    private async Task<int> LockRowsAsync(SqlSession holder, string pattern, CancellationToken cancel) =>
        (
            await holder.QueryAsync<string>(
                Statement.Of(_sql.LockStateLike, ControlSchema.EngineDomain, pattern),
                cancel
            )
        ).Count;

    private Task<long> CountAsync(SqlSession session, string pattern, CancellationToken cancel) =>
        session.QueryOneAsync<long>(Statement.Of(_sql.CountStateLike, ControlSchema.EngineDomain, pattern), cancel);
}
