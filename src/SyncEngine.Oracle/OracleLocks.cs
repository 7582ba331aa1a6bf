using System.Data;
using System.Data.Common;
using System.Globalization;
using Oracle.ManagedDataAccess.Types;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Control;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Oracle;

/// <summary>
/// The named locks of one session. They use DBMS_LOCK, and also <see cref="RowLocks"/> if any user of the control
/// tables may not call DBMS_LOCK.
/// </summary>
internal sealed class OracleLocks(SqlDatabase database, SqlSession session)
{
    private readonly RowLocks _rows = new(database, OracleSql.NameLockTransaction);

    private DbmsLocks Package =>
        field ??= new(
            database.Name,
            (id, mode, cancel) => session.GuardAsync(() => CallAsync(id, mode, cancel), cancel),
            id => session.ExecuteAsync(Statement.Of(OracleSql.ReleaseLock, id), CancellationToken.None)
        );

    public async Task ConfirmAsync(CancellationToken cancel)
    {
        await Package.ConfirmAsync(cancel);
        await RowLocks.ConfirmAsync(session, cancel);
    }

    public async Task<Func<Task>?> TryLockAsync(string name, bool shared, CancellationToken cancel)
    {
        bool hasPackage = await session.QueryOneAsync<long>(Statement.Of(OracleSql.MayLock), cancel) > 0;
        Func<Task>? release = hasPackage ? await RequestAsync(name, shared, cancel) : () => Task.CompletedTask;

        // Until the tables exist there is no row to lock. Of two processes that create them at once, one fails.
        bool hasRows =
            release is not null && (await ControlSchema.ListColumnsAsync(session, cancel)).Contains("data_sync_state");
        if (!hasRows || (hasPackage && !await _rows.AreInUseAsync(session, cancel)))
            return release;

        if (await _rows.TryLockAsync(session, name, shared, cancel) is not { } free)
        {
            await release!();
            return null;
        }

        return async () =>
        {
            await free();
            await release!();
        };
    }

    private async Task<Func<Task>?> RequestAsync(string name, bool shared, CancellationToken cancel)
    {
        // DBMS_LOCK ids have 30 bits and are shared by the whole database, so the schema is hashed into the id.
        (string home, _) = await session.QueryOneAsync<(string, string)>(Statement.Of(OracleSql.CurrentSchema), cancel);
        long id = long.Parse(Digest.Of([home, name])[..8], NumberStyles.HexNumber, CultureInfo.InvariantCulture) >> 2;
        return await Package.TryLockAsync(id, shared, cancel);
    }

    private async Task<int> CallAsync(long id, int mode, CancellationToken cancel)
    {
        await using DbCommand command = database.CreateCommand(
            session,
            Statement.Of(OracleSql.RequestLock, id, mode, 0)
        );
        command.Parameters[2].Direction = ParameterDirection.Output;
        await command.ExecuteNonQueryAsync(cancel);
        return command.Parameters[2].Value is OracleDecimal outcome
            ? outcome.ToInt32()
            : Convert.ToInt32(command.Parameters[2].Value, CultureInfo.InvariantCulture);
    }
}
