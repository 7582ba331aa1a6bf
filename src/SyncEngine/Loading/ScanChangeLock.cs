namespace SyncEngine.Loading;

/// <summary>
/// Keeps a scan from overwriting a newer change. If a scan read an entity, the change follower then wrote a newer
/// version, and the scan wrote last, the target would keep the old version. So scan batches hold this lock shared, and
/// the follower holds it exclusively. It is granted in order of arrival.
/// </summary>
internal class ScanChangeLock : IDisposable
{
    /// <summary>The semaphore's size. It must be at least the number of batches that can run in parallel.</summary>
    private const int MaxBatches = 32;

    private readonly SemaphoreSlim _entryGate = new(1);
    private readonly SemaphoreSlim _permits = new(MaxBatches);

    /// <summary>Runs one batch of a scan, in parallel with its other batches.</summary>
    public Task RunBatchAsync(Func<Task> work, CancellationToken cancel) => RunAsync(permits: 1, work, cancel);

    /// <summary>Runs work while no other batch of this process is running.</summary>
    public Task RunExclusiveAsync(Func<Task> work, CancellationToken cancel) => RunAsync(MaxBatches, work, cancel);

    /// <summary>Loads changes while no batch is running, in this process or in any other shard.</summary>
    public virtual Task LoadChangesAsync(Func<Task> work, CancellationToken cancel) => RunExclusiveAsync(work, cancel);

    /// <summary>
    /// Whether this process should load the changes during a scan. Of the shards of a backfill, only one does.
    /// </summary>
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
