namespace SyncEngine.Faults;

/// <summary>
/// One wait for a database lock, made of several attempts. A statement that cannot get a lock fails quickly, to release
/// the locks that it holds. It is then repeated for as long as a single statement would have been allowed to wait.
/// </summary>
internal sealed class LockWait(TimeProvider time)
{
    private static readonly TimeSpan ShortestPause = TimeSpan.FromMilliseconds(50);
    private static readonly TimeSpan LongestPause = TimeSpan.FromSeconds(2);

    private long? _started;

    public TimeSpan Elapsed => _started is { } started ? time.GetElapsedTime(started) : TimeSpan.Zero;

    /// <summary>Retries the action while it fails with a lock timeout.</summary>
    /// <param name="mayRepeat">
    /// Returns whether the failed attempt had no effect, and so may be repeated. Null means always.
    /// </param>
    public static async Task<T> RetryAsync<T>(
        Func<Task<T>> action,
        TimeProvider time,
        CancellationToken cancel,
        Func<bool>? mayRepeat = null
    )
    {
        LockWait? wait = null;
        while (true)
        {
            try
            {
                return await action();
            }
            catch (SyncException error) when (error.LockWaitLimit is not null && mayRepeat?.Invoke() != false)
            {
                // The new exception has no LockWaitLimit, so that an outer retry loop does not start the same wait
                // again.
                if ((wait ??= new(time)).NextPause(error) is not { } pause)
                    throw new SyncException(error.Fault, error.Code, error.Message, error.InnerException);
                await Task.Delay(pause, time, cancel);
            }
        }
    }

    public void Reset() => _started = null;

    /// <returns>
    /// How long to pause before the next attempt. Null ends the wait: the error is not a lock timeout, or its limit has
    /// passed.
    /// </returns>
    public TimeSpan? NextPause(SyncException error)
    {
        _started ??= time.GetTimestamp();
        if (error.LockWaitLimit is not { } limit || Elapsed >= limit)
        {
            Reset();
            return null;
        }

        // The pauses grow because the server logs each failed attempt. They are random so that two writers do not
        // collide again.
        long ticks = Math.Clamp(Elapsed.Ticks / 10, ShortestPause.Ticks, LongestPause.Ticks);
        return TimeSpan.FromTicks(ticks) * (0.5 + Random.Shared.NextDouble());
    }
}
