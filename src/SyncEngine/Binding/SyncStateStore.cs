using SyncEngine.Control;

namespace SyncEngine.Binding;

/// <summary>The standing and the watermark of a run that writes. Each changes here only once it is stored.</summary>
internal sealed class SyncStateStore(IControlStore control) : IDisposable
{
    private readonly SemaphoreSlim _gate = new(1);

    private SyncState? _syncState;
    private Watermark? _watermark;
    private string? _stored;

    public SyncState State => _syncState ?? throw NotOpen();

    public Watermark Watermark => _watermark ?? throw NotOpen();

    /// <summary>Stores whichever of the two the state does not hold yet.</summary>
    public async Task OpenAsync(
        StateEntries entries,
        SyncState syncState,
        Watermark watermark,
        CancellationToken cancel
    )
    {
        // A watermark counts only with a standing, so a kill between the two leaves neither.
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

    /// <summary>Changes the standing as it is stored now, since the shards of a backfill share it.</summary>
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
