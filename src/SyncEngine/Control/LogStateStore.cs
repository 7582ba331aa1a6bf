using SyncEngine.Sources;

namespace SyncEngine.Control;

internal sealed class LogStateStore(IControlStore control) : ILogStateStore
{
    private const string NoteName = "log_name";

    public async Task<long> ReadAcknowledgedAsync(CancellationToken cancel) =>
        (await StateEntries.ReadAsync(control, cancel)).LogPosition;

    public async Task<string?> ReadNoteAsync(CancellationToken cancel) =>
        (await StateEntries.ReadAsync(control, cancel)).Text(NoteName);

    public Task WriteNoteAsync(string? note, CancellationToken cancel) =>
        control.WriteStateAsync(NoteName, note, cancel);
}
