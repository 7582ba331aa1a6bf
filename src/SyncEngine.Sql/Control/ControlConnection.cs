using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Telemetry;

namespace SyncEngine.Sql.Control;

/// <summary>
/// Owns a domain's single session to the control tables, and lets one caller use it at a time. The domain's locks are
/// held by this session, and are lost if it breaks.
/// </summary>
internal sealed class ControlConnection(SqlDatabase database, SqlSession? session, string domain, ControlAccess access)
    : IAsyncDisposable
{
    private readonly SemaphoreSlim _mutex = new(1);
    private readonly Dictionary<string, Func<Task>> _unlock = [];
    private SyncException? _lost;
    private long _asked;
    private long _confirmed;

    public Task<bool> TryLockAsync(string name, bool shared, CancellationToken cancel) =>
        RunAloneAsync(
            async () =>
                _unlock.ContainsKey(name)
                || (
                    await database.TryLockAsync(session!, $"{domain}/{name}", shared, cancel) is { } unlock
                    && _unlock.TryAdd(name, unlock)
                ),
            cancel
        );

    public Task UnlockAsync(string name, CancellationToken cancel) =>
        RunAloneAsync(() => _unlock.Remove(name, out Func<Task>? unlock) ? unlock() : Task.CompletedTask, cancel);

    /// <summary>
    /// Checks that the session still holds its locks. One check answers every caller that asked before it was sent;
    /// otherwise each batch would wait for a round trip of its own.
    /// </summary>
    public Task ConfirmLocksAsync(CancellationToken cancel)
    {
        long ticket = Interlocked.Increment(ref _asked);
        return RunAloneAsync(
            async () =>
            {
                if (ticket <= _confirmed)
                    return;

                long served = Interlocked.Read(ref _asked);
                await database.ConfirmLocksAsync(session!, CancellationToken.None);
                _confirmed = served;
            },
            cancel
        );
    }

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

    public async ValueTask DisposeAsync()
    {
        try
        {
            // Closing the connection releases the locks too, but the server does so a moment later. By then the next
            // run may have asked for a lock and been refused.
            foreach (Func<Task> unlock in _lost is null ? _unlock.Values.ToArray() : [])
                await unlock();
        }
        catch (SyncException) { }

        if (session is not null)
            await session.DisposeAsync();
        _mutex.Dispose();
    }
}
