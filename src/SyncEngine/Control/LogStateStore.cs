using SyncEngine.Sources;

namespace SyncEngine.Control;

/// <summary>
/// Keeps a change log's acknowledged position and its name among the domain's state entries in the control tables.
/// </summary>
/// <param name="trackedTables">Answers <see cref="ReadTrackedTablesAsync"/>, which only preparing the log asks.</param>
internal sealed class LogStateStore(
    IControlStore control,
    Func<StateEntries, IReadOnlyList<PublishedTable>?>? trackedTables = null
) : ILogStateStore
{
    private const string NoteName = "log_name";

    public async Task<string?> ReadAcknowledgedAsync(CancellationToken cancel) =>
        (await StateEntries.ReadAsync(control, cancel)).Text(StateEntries.LogPositionName);

    public async Task<string?> ReadNoteAsync(CancellationToken cancel) =>
        (await StateEntries.ReadAsync(control, cancel)).Text(NoteName);

    public async Task<IReadOnlyList<PublishedTable>?> ReadTrackedTablesAsync(CancellationToken cancel) =>
        trackedTables?.Invoke(await StateEntries.ReadAsync(control, cancel));

    public Task WriteNoteAsync(string? note, CancellationToken cancel) =>
        control.WriteStateAsync(NoteName, note, cancel);

    public IControlReader ReaderOf(string owner) => control.ReaderOf(owner);
}
