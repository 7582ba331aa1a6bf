using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Sql.Connections;

namespace SyncEngine.Sql.Control;

/// <summary>Owns the one session to the control tables: its callers take turns, and its locks are lost with it.</summary>
internal sealed class ControlConnection(SqlDatabase database, SqlSession? session, string domain, ControlAccess access)
    : IAsyncDisposable
{
    private readonly SemaphoreSlim _turn = new(1);
    private readonly Dictionary<string, Func<Task>> _unlock = [];
    private SyncException? _lost;
    private long _asked;
    private long _confirmed;

    public Task<bool> TryLockAsync(string name, bool shared, CancellationToken cancel) =>
        InTurnAsync(
            async () =>
                _unlock.ContainsKey(name)
                || (
                    await database.TryLockAsync(session!, $"{domain}/{name}", shared, cancel) is { } unlock
                    && _unlock.TryAdd(name, unlock)
                ),
            cancel
        );

    public Task UnlockAsync(string name, CancellationToken cancel) =>
        InTurnAsync(() => _unlock.Remove(name, out Func<Task>? unlock) ? unlock() : Task.CompletedTask, cancel);

    /// <summary>One confirmation serves all that had asked before it was sent, or a distant server would set the pace of every batch.</summary>
    public Task ConfirmLocksAsync(CancellationToken cancel)
    {
        long ticket = Interlocked.Increment(ref _asked);
        return InTurnAsync(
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
        InTurnAsync(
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

    public Task<bool> InTurnAsync(Func<Task> work, CancellationToken cancel) =>
        InTurnAsync(
            async () =>
            {
                await work();
                return true;
            },
            cancel
        );

    public async Task<T> InTurnAsync<T>(Func<Task<T>> work, CancellationToken cancel)
    {
        await _turn.WaitAsync(cancel);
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
            // It must not pass for the fault of an entity that is being written.
            throw new SyncException(Fault.Fatal, $"The control tables refused a write: {error.Message}");
        }
        finally
        {
            _turn.Release();
        }
    }

    public async ValueTask DisposeAsync()
    {
        try
        {
            // Closing frees the locks too, but a moment later, when the next run may already have asked.
            foreach (Func<Task> unlock in _lost is null ? _unlock.Values.ToArray() : [])
                await unlock();
        }
        catch (SyncException) { }

        if (session is not null)
            await session.DisposeAsync();
        _turn.Dispose();
    }
}
