using SyncEngine.Connections;

namespace SyncEngine.Binding;

/// <summary>Counts the free connections of databases in the background. That also opens a connection, and measures its round trip.</summary>
internal sealed class FreeConnectionCounter(CancellationToken cancel) : IAsyncDisposable
{
    private readonly CancellationTokenSource _stop = CancellationTokenSource.CreateLinkedTokenSource(cancel);
    private readonly List<Task<int>> _counts = [];

    public void Start(IDatabase database) =>
        _counts.Add(Task.Run(() => database.CountFreeConnectionsAsync(_stop.Token), CancellationToken.None));

    /// <summary>Waits for the counts that have been started.</summary>
    public async Task<int> FindLeastAsync() => (await Task.WhenAll(_counts)).DefaultIfEmpty().Min();

    public async ValueTask DisposeAsync()
    {
        await _stop.CancelAsync();
        await ((Task)Task.WhenAll(_counts)).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        _stop.Dispose();
    }
}
