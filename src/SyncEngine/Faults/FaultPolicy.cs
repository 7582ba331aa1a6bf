using Microsoft.Extensions.Logging;
using SyncEngine.Telemetry;

namespace SyncEngine.Faults;

/// <summary>Decides whether an error fails one entity, is retried, or fails the run, and does the retrying.</summary>
internal sealed class FaultPolicy(TimeSpan retryFor, TimeProvider time, ILogger logger)
{
    private static readonly TimeSpan FirstPause = TimeSpan.FromMilliseconds(100);
    private static readonly TimeSpan LongestPause = TimeSpan.FromSeconds(3);

    /// <summary>A shorter wait for a lock is routine, and is not logged.</summary>
    private static readonly TimeSpan NotableLockWait = TimeSpan.FromSeconds(10);

    public static bool FailsEntity(SyncException error) => error.Fault is Fault.Data or Fault.Conflict;

    /// <summary>
    /// A policy that retries for a sixth of the time. It is for the first connection to a server, where a failure is
    /// more likely a mistyped address than a restart.
    /// </summary>
    public FaultPolicy Impatient() => new(retryFor / 6, time, logger);

    /// <summary>
    /// Retries the action while it fails with transient errors. The action must be safe to repeat, because an attempt
    /// may have succeeded and only its reply was lost.
    /// </summary>
    public async Task<T> RetryAsync<T>(Func<Task<T>> action, CancellationToken cancel)
    {
        var backoff = new Backoff(this);
        while (true)
        {
            try
            {
                return await action();
            }
            catch (SyncException error) when (error.Fault == Fault.Transient)
            {
                await backoff.PauseAsync(error, cancel);
            }
        }
    }

    public Task RetryAsync(Func<Task> action, CancellationToken cancel) =>
        RetryAsync(
            async () =>
            {
                await action();
                return true;
            },
            cancel
        );

    /// <summary>The next pause of an outage that began at <paramref name="since"/>.</summary>
    private TimeSpan NextPause(SyncException error, long since, int attempt)
    {
        TimeSpan left = retryFor - time.GetElapsedTime(since);
        if (left <= TimeSpan.Zero)
            throw new SyncException(
                Fault.Fatal,
                error.Code,
                $"{error.Message} Gave up after {attempt + 1} tries; the next run picks up the work.",
                error
            );

        TimeSpan pause = FirstPause * Math.Pow(2, Math.Min(attempt, 10)) * (0.75 + (Random.Shared.NextDouble() / 2));
        return new[] { pause, LongestPause, left }.Min();
    }

    /// <summary>
    /// Exponential backoff for one outage. When the retry time is used up, it throws the error as fatal, so that outer
    /// retry loops stop too.
    /// </summary>
    internal sealed class Backoff(FaultPolicy policy)
    {
        private LockWait? _lockWait;
        private long _since;
        private int _attempts;

        public void Reset() => (_attempts, _lockWait) = (0, null);

        public async Task PauseAsync(SyncException error, CancellationToken cancel)
        {
            // A whole wait for a lock counts as one failed attempt, as it would if a single statement had waited.
            _lockWait ??= new(policy.Time);
            TimeSpan? lockPause = _lockWait.NextPause(error);
            if (lockPause is null && _attempts == 0)
                _since = policy.Time.GetTimestamp();

            TimeSpan pause = lockPause ?? policy.NextPause(error, _since, _attempts++);
            if (lockPause is null || _lockWait.Elapsed > NotableLockWait)
                policy.Logger.Retrying(new CodedMessage(error.Code, error.Message), pause.TotalSeconds);
            await Task.Delay(pause, policy.Time, cancel);
        }
    }

    private TimeProvider Time => time;

    private ILogger Logger => logger;
}
