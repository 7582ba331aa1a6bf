namespace SyncEngine.Server;

internal static class Deadlines
{
    /// <summary>Cancels the work after a time, and does not wait for it to notice: to cancel a statement, a driver calls the server that hangs.</summary>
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
