using SyncEngine.Faults;

namespace SyncEngine.Oracle;

/// <summary>The locks that one session holds through DBMS_LOCK.</summary>
/// <param name="request">
/// Calls DBMS_LOCK.REQUEST with an id and a mode, without waiting, and returns its status.
/// </param>
/// <param name="release">Calls DBMS_LOCK.RELEASE.</param>
internal sealed class DbmsLocks(
    string connection,
    Func<long, int, CancellationToken, Task<int>> request,
    Func<long, Task> release
)
{
    private const int SharedMode = 4;
    private const int ExclusiveMode = 6;

    private const int Granted = 0;
    private const int TimedOut = 1;
    private const int Deadlock = 2;
    private const int AlreadyOwned = 4;

    private readonly Dictionary<long, int> _modes = [];
    private bool _areLost;

    /// <returns>A function that releases the lock, or null if another session holds it.</returns>
    public async Task<Func<Task>?> TryLockAsync(long id, bool shared, CancellationToken cancel)
    {
        int mode = shared ? SharedMode : ExclusiveMode;
        int answer = await request(id, mode, cancel);
        if (answer is TimedOut or Deadlock)
            return null;
        if (answer is not (Granted or AlreadyOwned))
            throw new SyncException(Fault.Fatal, $"{connection}: DBMS_LOCK.REQUEST answered {answer}.");

        _modes[id] = mode;
        return () =>
        {
            _modes.Remove(id);
            return release(id);
        };
    }

    /// <summary>
    /// Requests each lock again, and expects the status "already owned". After a failover, the new session may be
    /// granted the lock, but another process may have held it in between. So any other status is a permanent loss.
    /// </summary>
    /// <exception cref="SyncException">With <see cref="Fault.LockLost"/>, if a lock was not held all along.</exception>
    public async Task ConfirmAsync(CancellationToken cancel)
    {
        foreach ((long id, int mode) in _modes)
            _areLost = _areLost || await request(id, mode, cancel) != AlreadyOwned;
        if (_areLost)
            throw new SyncException(
                Fault.LockLost,
                $"{connection}: the session no longer holds the domain's lock, as after a failover."
            );
    }
}
