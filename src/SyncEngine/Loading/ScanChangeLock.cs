namespace SyncEngine.Loading;

/// <summary>
/// Has a scan and the changes take turns. A batch that was read before a change and written after it would undo the
/// change, so changes are loaded only while no batch is in flight. Whoever asks first goes first.
/// </summary>
internal class ScanChangeLock : IDisposable
{
    /// <summary>At least as many as there can be batches in flight.</summary>
    private const int MaxBatches = 32;

    private readonly SemaphoreSlim _entryGate = new(1);
    private readonly SemaphoreSlim _permits = new(MaxBatches);

    /// <summary>Runs a batch of a scan, beside others.</summary>
    public Task RunBatchAsync(Func<Task> work, CancellationToken cancel) => RunAsync(permits: 1, work, cancel);

    /// <summary>Runs a part of a scan that must have this process to itself.</summary>
    public Task RunExclusiveAsync(Func<Task> work, CancellationToken cancel) => RunAsync(MaxBatches, work, cancel);

    /// <summary>Loads changes, while no batch is in flight anywhere.</summary>
    public virtual Task LoadChangesAsync(Func<Task> work, CancellationToken cancel) => RunExclusiveAsync(work, cancel);

    /// <summary>Whether this process is the one to follow the changes. It is asked often while a scan runs.</summary>
    public virtual Task<bool> IsChangeFollowerAsync(CancellationToken cancel) => Task.FromResult(true);

    public void Dispose()
    {
        _entryGate.Dispose();
        _permits.Dispose();
    }

    private async Task RunAsync(int permits, Func<Task> work, CancellationToken cancel)
    {
        int taken = 0;
        try
        {
            await _entryGate.WaitAsync(cancel);
            try
            {
                for (; taken < permits; taken++)
                    await _permits.WaitAsync(cancel);
            }
            finally
            {
                _entryGate.Release();
            }

            await work();
        }
        finally
        {
            if (taken > 0)
                _permits.Release(taken);
        }
    }
}
