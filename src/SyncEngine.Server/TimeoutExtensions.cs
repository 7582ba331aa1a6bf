namespace SyncEngine.Server;

/// <summary>Runs asynchronous work with a time limit that holds even if the work ignores its cancellation.</summary>
internal static class TimeoutExtensions
{
    /// <summary>
    /// Cancels the work after the limit, and returns without waiting for it to stop. A driver cancels a statement by
    /// calling the database server, so the cancellation hangs if the server does.
    /// </summary>
    /// <exception cref="OperationCanceledException">The time is up.</exception>
    public static async Task<T> WithinAsync<T>(
        this TimeSpan limit,
        Func<CancellationToken, Task<T>> work,
        CancellationToken cancel
    )
    {
        var timeout = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        timeout.CancelAfter(limit);
        try
        {
            return await WorkAsync().WaitAsync(limit, cancel);
        }
        catch (TimeoutException)
        {
            throw new OperationCanceledException();
        }

        async Task<T> WorkAsync()
        {
            using (timeout)
                return await work(timeout.Token);
        }
    }
}
