using SyncEngine.Control;

namespace SyncEngine.Binding;

/// <summary>
/// Holds the sync state and the watermark during a run, and writes them to the control tables. The values in memory
/// change only after they have been stored.
/// </summary>
internal sealed class SyncStateStore(IControlStore control) : IDisposable
{
    private readonly SemaphoreSlim _gate = new(1);

    private SyncState? _syncState;
    private Watermark? _watermark;
    private string? _stored;

    public SyncState State => _syncState ?? throw NotOpen();

    public Watermark Watermark => _watermark ?? throw NotOpen();

    /// <summary>Sets the initial sync state and watermark, and stores each if it differs from the stored one.</summary>
    public async Task OpenAsync(
        StateEntries entries,
        SyncState syncState,
        Watermark watermark,
        CancellationToken cancel
    )
    {
        // Store the watermark first. A stored watermark is ignored until a sync state exists, so a kill between the two
        // writes does no harm.
        _watermark = entries.Watermark;
        if (watermark != _watermark)
            await SaveWatermarkAsync(watermark, cancel);
        _stored = entries.Text(SyncState.Name);
        await SaveAsync(syncState, cancel);
    }

    public async Task SaveWatermarkAsync(Watermark watermark, CancellationToken cancel)
    {
        await StateEntries.SaveAsync(control, StateEntries.WatermarkName, watermark, cancel);
        _watermark = watermark;
    }

    /// <summary>
    /// Applies a change to the sync state. It reads the stored state first, because another shard of a backfill may
    /// have changed it.
    /// </summary>
    public async Task UpdateAsync(Func<SyncState, SyncState> change, CancellationToken cancel)
    {
        await _gate.WaitAsync(cancel);
        try
        {
            StateEntries entries = await StateEntries.ReadAsync(control, cancel);
            bool isOurs = entries.Text(SyncState.Name) == _stored;
            _stored = entries.Text(SyncState.Name);
            await SaveAsync(change(isOurs ? State : SyncState.Of(entries) ?? State), cancel);
        }
        finally
        {
            _gate.Release();
        }
    }

    public void Dispose() => _gate.Dispose();

    private static InvalidOperationException NotOpen() => new("The run has not been prepared.");

    private async Task SaveAsync(SyncState syncState, CancellationToken cancel)
    {
        string json = syncState.ToJson();
        if (json != _stored)
            await control.WriteStateAsync(SyncState.Name, json, cancel);
        (_syncState, _stored) = (syncState, json);
    }
}
