namespace SyncEngine.Binding;

/// <summary>
/// A value that is fetched on first use, and fetched again only if that attempt failed. It is thread-safe.
/// </summary>
internal sealed class AsyncLazy<T>(Func<CancellationToken, Task<T>> fetch)
{
    private readonly Lock _gate = new();
    private Task<T>? _fetched;

    public Task<T> GetAsync(CancellationToken cancel)
    {
        lock (_gate)
        {
            if (_fetched is not { IsFaulted: false, IsCanceled: false })
                _fetched = Task.Run(() => fetch(cancel), cancel);
            return _fetched;
        }
    }

    public void Reset()
    {
        lock (_gate)
            _fetched = null;
    }
}
