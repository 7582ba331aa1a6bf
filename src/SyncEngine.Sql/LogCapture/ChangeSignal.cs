namespace SyncEngine.Sql.LogCapture;

/// <summary>Lets tasks wait for a condition that another task makes true.</summary>
internal sealed class ChangeSignal(TimeProvider time)
{
    private TaskCompletionSource _next = new(TaskCreationOptions.RunContinuationsAsynchronously);

    /// <summary>Makes the waiting tasks evaluate their conditions again.</summary>
    public void Notify() =>
        Interlocked.Exchange(ref _next, new(TaskCreationOptions.RunContinuationsAsynchronously)).SetResult();

    /// <returns>Whether the condition came true in time.</returns>
    public async Task<bool> WaitAsync(Func<bool> condition, TimeSpan wait, CancellationToken cancel)
    {
        long started = time.GetTimestamp();
        while (true)
        {
            Task next = Volatile.Read(ref _next).Task;
            TimeSpan left = wait - time.GetElapsedTime(started);
            if (condition() || left <= TimeSpan.Zero)
                return condition();

            await next.WaitAsync(left, time, cancel).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            cancel.ThrowIfCancellationRequested();
        }
    }
}
