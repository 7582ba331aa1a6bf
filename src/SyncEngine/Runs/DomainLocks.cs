using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Scans;

namespace SyncEngine.Runs;

/// <summary>
/// Who may write when. A run holds the domain's lock alone. The shards of a backfill share it, and each holds one of
/// its own. A rebuild holds one of its own throughout, and the domain's only at its start and its end.
/// </summary>
/// <param name="patience">How long a run that has begun waits for a further lock.</param>
internal sealed class DomainLocks(IControlStore control, TimeSpan patience, TimeProvider time)
{
    public const string Domain = "domain";
    public const string Rebuild = "rebuild";

    /// <summary>Held by the one verification whose checkpoint is stored. It keeps nothing else out.</summary>
    public const string Verify = "verify";

    /// <summary>Keeps shards from creating the same things at once.</summary>
    public const string Setup = "setup";

    private static readonly TimeSpan PollInterval = TimeSpan.FromMilliseconds(100);

    /// <summary>A server takes a moment to notice that a killed holder is gone.</summary>
    private static readonly TimeSpan Grace = TimeSpan.FromMilliseconds(300);

    public static string Of(Shard shard) => $"shard {shard}";

    /// <summary>Whether holding one lock proves that a run which held another is dead.</summary>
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
        AcquireAsync(name, shared: false, patience, cancel);

    /// <summary>Waits with no limit.</summary>
    public async Task WaitToShareAsync(string name, CancellationToken cancel)
    {
        while (!await control.TryLockAsync(name, shared: true, cancel))
            await Task.Delay(PollInterval, time, cancel);
    }

    public Task ReleaseAsync(string name, CancellationToken cancel) => control.UnlockAsync(name, cancel);

    /// <exception cref="SyncException">With <see cref="Fault.Busy"/>, if the lock stays taken.</exception>
    private async Task AcquireAsync(string name, bool shared, TimeSpan wait, CancellationToken cancel)
    {
        long started = time.GetTimestamp();
        bool asked = false;
        while (!await control.TryLockAsync(name, shared, cancel))
        {
            if (time.GetElapsedTime(started) > wait + Grace)
                throw new SyncException(Fault.Busy, "Another process is syncing this domain.");

            asked = name == Domain && wait > TimeSpan.Zero;
            if (asked)
                await control.WriteStateAsync(StateEntries.WantedName, "1", cancel);
            await Task.Delay(PollInterval, time, cancel);
        }

        if (asked)
            await control.WriteStateAsync(StateEntries.WantedName, null, cancel);
    }
}
