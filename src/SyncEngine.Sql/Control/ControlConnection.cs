using System.Diagnostics.CodeAnalysis;
using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Control;

/// <summary>
/// Owns a session to the control tables, and lets one caller use it at a time. Several control stores may share
/// the session. It holds their locks, so they all lose those if it breaks.
/// </summary>
/// <param name="session">Null if the access is read-only, and the control tables are missing or not up to date.</param>
[SuppressMessage(
    "Design",
    "CA1001",
    Justification = "The semaphore has no wait handle, and the last user closes the session."
)]
internal sealed class ControlConnection(SqlDatabase database, SqlSession? session, ControlAccess access)
{
    private readonly SemaphoreSlim _mutex = new(1);

    /// <summary>A server grants a session a lock that it already holds, so this table keeps the stores of one session apart.</summary>
    private readonly Dictionary<string, (object Owner, Func<Task> Unlock)> _locks = [];

    private readonly SharedCall<bool> _confirmations = new();
    private readonly Lock _usersGate = new();
    private int _users = 1;
    private volatile SyncException? _lost;

    public SqlSession? Session => session;

    /// <summary>Adds a user, who has to call <see cref="ReleaseAsync"/>.</summary>
    /// <returns>False if the session is closed or broken.</returns>
    public bool TryShare()
    {
        lock (_usersGate)
            return _users > 0 && _lost is null && ++_users > 0;
    }

    public Task<bool> TryLockAsync(object owner, string name, bool shared, CancellationToken cancel) =>
        RunAloneAsync(
            async () =>
                _locks.TryGetValue(name, out (object Owner, Func<Task>) held)
                    ? held.Owner == owner
                    : await database.TryLockAsync(session!, name, shared, cancel) is { } unlock
                        && _locks.TryAdd(name, (owner, unlock)),
            cancel
        );

    public Task UnlockAsync(object owner, string name, CancellationToken cancel) =>
        RunAloneAsync(
            () => _locks.GetValueOrDefault(name).Owner == owner ? UnlockAsync(name) : Task.CompletedTask,
            cancel
        );

    /// <summary>
    /// Checks that the session still holds its locks. One check answers every caller that asked before it was sent;
    /// otherwise each batch would wait for a round trip of its own.
    /// </summary>
    public Task ConfirmLocksAsync(CancellationToken cancel) =>
        _confirmations
            .JoinAsync(() =>
                RunAloneAsync(
                    () => database.ConfirmLocksAsync(session!, CancellationToken.None),
                    CancellationToken.None
                )
            )
            .WaitAsync(cancel);

    public Task<T> InTransactionAsync<T>(Func<Task<T>> work, CancellationToken cancel) =>
        RunAloneAsync(
            async () =>
            {
                try
                {
                    await session!.BeginAsync(snapshot: false, cancel);
                    T result = await work();
                    await session.CommitAsync(cancel);
                    return result;
                }
                finally
                {
                    await session!.EndAsync();
                }
            },
            cancel
        );

    public Task<bool> RunAloneAsync(Func<Task> work, CancellationToken cancel) =>
        RunAloneAsync(
            async () =>
            {
                await work();
                return true;
            },
            cancel
        );

    public async Task<T> RunAloneAsync<T>(Func<Task<T>> work, CancellationToken cancel)
    {
        await _mutex.WaitAsync(cancel);
        try
        {
            return _lost is null ? await work() : throw _lost;
        }
        catch (SyncException error) when (error.Fault == Fault.Transient && access == ControlAccess.Lock)
        {
            var lost = new SyncException(Fault.LockLost, error.Message, error.InnerException);
            throw session!.Connection.State == System.Data.ConnectionState.Open ? lost : _lost = lost;
        }
        catch (SyncException error) when (FaultPolicy.FailsEntity(error) && error.Fault != Fault.Conflict)
        {
            // The caller may be writing an entity, and would blame that entity for a data error of the control tables.
            throw new SyncException(
                Fault.Fatal,
                MessageCode.ControlTablesUnusable,
                $"The control tables refused a write: {error.Message}"
            );
        }
        finally
        {
            _mutex.Release();
        }
    }

    /// <summary>Releases a user's locks, and closes the session if it has no other user.</summary>
    public async ValueTask ReleaseAsync(object owner)
    {
        try
        {
            // Closing the connection releases the locks too, but the server does so a moment later. By then the next
            // run may have asked for a lock and been refused.
            await RunAloneAsync(UnlockAllAsync, CancellationToken.None);
        }
        catch (SyncException error)
        {
            // Only closing the session releases the lock now, so the other users have to leave it too.
            _lost ??= new(Fault.LockLost, error.Message, error.InnerException);
        }

        lock (_usersGate)
        {
            if (--_users > 0)
                return;
        }

        if (session is not null)
            await session.DisposeAsync();

        async Task UnlockAllAsync()
        {
            foreach (string name in _locks.Where(held => held.Value.Owner == owner).Select(held => held.Key).ToArray())
                await UnlockAsync(name);
        }
    }

    private async Task UnlockAsync(string name)
    {
        await _locks[name].Unlock();
        _locks.Remove(name);
    }
}
