using System.Diagnostics.CodeAnalysis;
using SyncEngine.Control;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Legacy;

namespace SyncEngine.Sql.Control;

/// <summary>Opens the control stores of one database, and creates or migrates its control tables first if the caller will write.</summary>
[SuppressMessage("Design", "CA1001", Justification = "The semaphore has no wait handle.")]
internal sealed class ControlStoreOpener(SqlDatabase database)
{
    /// <summary>A session runs one statement at a time, so a domain with much to store would delay all others on a single one.</summary>
    private const int SharedSessions = 3;

    private readonly ControlConnection?[] _shared = new ControlConnection?[SharedSessions];
    private readonly SemaphoreSlim _gate = new(1);
    private int _next;

    /// <param name="domain">With the deployment's name, if it has one.</param>
    public async Task<IControlStore> OpenAsync(string domain, ControlAccess access, CancellationToken cancel)
    {
        if (access == ControlAccess.LockOnSharedConnection)
            return await (
                database.SharesLockSessions
                    ? OpenOnSharedSessionAsync(domain, cancel)
                    : OpenAsync(domain, ControlAccess.Lock, cancel)
            );
        if (access == ControlAccess.Read && !database.Exists)
            return new SqlControlStore(database, new(database, null, access), domain);

        SqlSession? session = await database.OpenAsync(
            access == ControlAccess.Lock ? SessionPurpose.Lock : SessionPurpose.Control,
            cancel
        );
        try
        {
            var schema = new ControlSchema(database, session, new ControlSql(database.Dialect), cancel);
            if (access != ControlAccess.Read)
                await schema.EnsureAsync();
            else if (!await schema.IsCurrentAsync())
                return new SqlControlStore(
                    database,
                    new(database, null, access),
                    domain,
                    await SparControlState.PreviewAsync(session, cancel)
                );

            var control = new SqlControlStore(database, new(database, session, access), domain)
            {
                Warning = schema.Warning,
            };
            session = null;
            return control;
        }
        finally
        {
            if (session is not null)
                await session.DisposeAsync();
        }
    }

    /// <inheritdoc cref="SyncEngine.Connections.IDatabase.OpenExistingControlAsync"/>
    public async Task<IControlStore?> OpenExistingAsync(string domain, CancellationToken cancel)
    {
        if (!database.Exists)
            return null;

        SqlSession session = await database.OpenAsync(SessionPurpose.Lock, cancel);
        bool isCurrent = false;
        try
        {
            isCurrent = await new ControlSchema(
                database,
                session,
                new ControlSql(database.Dialect),
                cancel
            ).IsCurrentAsync();
            return isCurrent ? new SqlControlStore(database, new(database, session, ControlAccess.Lock), domain) : null;
        }
        finally
        {
            if (!isCurrent)
                await session.DisposeAsync();
        }
    }

    private async Task<IControlStore> OpenOnSharedSessionAsync(string domain, CancellationToken cancel)
    {
        ControlConnection connection = await ShareSessionAsync(cancel);
        try
        {
            var schema = new ControlSchema(database, connection.Session!, new ControlSql(database.Dialect), cancel);
            await connection.RunAloneAsync(schema.EnsureAsync, cancel);
            return new SqlControlStore(database, connection, domain) { Warning = schema.Warning };
        }
        catch
        {
            await connection.ReleaseAsync(this);
            throw;
        }
    }

    private async Task<ControlConnection> ShareSessionAsync(CancellationToken cancel)
    {
        await _gate.WaitAsync(cancel);
        try
        {
            _next = (_next + 1) % SharedSessions;
            return _shared[_next] is { } open && open.TryShare()
                ? open
                : _shared[_next] = new(
                    database,
                    await database.OpenAsync(SessionPurpose.Lock, cancel),
                    ControlAccess.Lock
                );
        }
        finally
        {
            _gate.Release();
        }
    }
}
