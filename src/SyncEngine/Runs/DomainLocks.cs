using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Scans;

namespace SyncEngine.Runs;

/// <summary>
/// The database locks that decide which process may write to a domain. A run holds the domain's lock exclusively. The
/// shards of a backfill share it, and each also holds a lock of its own. A rebuild holds its own lock throughout, and
/// the domain's lock only at its start and its end.
/// </summary>
/// <param name="timeout">How long a run that has begun waits for a further lock.</param>
internal sealed class DomainLocks(IControlStore control, TimeSpan timeout, TimeProvider time)
{
    public const string Domain = "domain";
    public const string Rebuild = "rebuild";

    /// <summary>
    /// Lets only one of several concurrent verifications store its checkpoint. It blocks no other work.
    /// </summary>
    public const string Verify = "verify";

    /// <summary>
    /// Keeps the shards of a backfill from creating the same index or replication slot at the same time.
    /// </summary>
    public const string Setup = "setup";

    /// <summary>Held by the one shard that does the work that is left when all shards have finished.</summary>
    public const string Conclusion = "conclusion";

    private static readonly TimeSpan PollInterval = TimeSpan.FromMilliseconds(100);

    /// <summary>
    /// Added to every wait, because the server takes a moment to release the locks of a process that was killed.
    /// </summary>
    private static readonly TimeSpan Grace = TimeSpan.FromMilliseconds(300);

    public static string Of(Shard shard) => $"shard {shard}";

    /// <summary>
    /// Whether two runs with these locks cannot be alive together. If so, holding one lock proves that the other run
    /// has died.
    /// </summary>
    public static bool Excludes(string held, string? other)
    {
        if (held == Rebuild || other == Rebuild)
            return held == other;
        return held == other || held == Domain || other == Domain;
    }

    public async Task AcquireForRunAsync(string name, TimeSpan wait, CancellationToken cancel)
    {
        if (name is not (Domain or Rebuild))
            await AcquireAsync(Domain, shared: true, wait, cancel);
        await AcquireAsync(name, shared: false, name == Domain ? wait : TimeSpan.Zero, cancel);
    }

    public Task WaitForAsync(string name, CancellationToken cancel) =>
        AcquireAsync(name, shared: false, timeout, cancel);

    /// <summary>Waits for a shared lock, with no timeout.</summary>
    public async Task WaitToShareAsync(string name, CancellationToken cancel)
    {
        while (!await control.TryLockAsync(name, shared: true, cancel))
            await Task.Delay(PollInterval, time, cancel);
    }

    public Task ReleaseAsync(string name, CancellationToken cancel) => control.UnlockAsync(name, cancel);

    /// <exception cref="SyncException">
    /// With <see cref="Fault.Busy"/>, if another process still holds the lock after the wait.
    /// </exception>
    private async Task AcquireAsync(string name, bool shared, TimeSpan wait, CancellationToken cancel)
    {
        long started = time.GetTimestamp();
        bool asked = false;
        while (!await control.TryLockAsync(name, shared, cancel))
        {
            if (time.GetElapsedTime(started) > wait + Grace)
                throw new SyncException(
                    Fault.Busy,
                    "Another process is syncing this domain. Try again later. If it is a worker (`syncengine serve`), "
                        + "add --via-worker to `run`, `backfill`, `verify` or `errors retry`, and the worker does the work."
                );

            asked = name == Domain && wait > TimeSpan.Zero;
            if (asked)
                await control.WriteStateAsync(StateEntries.WantedName, "1", cancel);
            await Task.Delay(PollInterval, time, cancel);
        }

        if (asked)
            await control.WriteStateAsync(StateEntries.WantedName, null, cancel);
    }
}
