using SyncEngine.Sources;

namespace SyncEngine.Control;

/// <summary>
/// Keeps a change log's acknowledged position and its name among the domain's state entries in the control tables.
/// </summary>
internal sealed class LogStateStore(IControlStore control) : ILogStateStore
{
    private const string NoteName = "log_name";

    public async Task<string?> ReadAcknowledgedAsync(CancellationToken cancel) =>
        (await StateEntries.ReadAsync(control, cancel)).Text(StateEntries.LogPositionName);

    public async Task<string?> ReadNoteAsync(CancellationToken cancel) =>
        (await StateEntries.ReadAsync(control, cancel)).Text(NoteName);

    public Task WriteNoteAsync(string? note, CancellationToken cancel) =>
        control.WriteStateAsync(NoteName, note, cancel);
}
