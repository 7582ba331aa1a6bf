using System.Text.Json.Serialization;

namespace SyncEngine.Control;

/// <summary>
/// How many errors an operator has dismissed. Their entities may differ from the source until every entity is next
/// compared or loaded. This record is stored as JSON.
/// </summary>
/// <param name="At">When the last of them was dismissed.</param>
internal sealed record DismissedErrors(
    [property: JsonPropertyName("count")] long Count,
    [property: JsonPropertyName("at")] DateTime At
)
{
    public const string Name = "dismissed";

    /// <summary>The number of dismissed errors that no later pass over every entity has made obsolete.</summary>
    /// <param name="lastFullScanAt">When the last load or refresh of every entity began.</param>
    public static long CountOutstanding(StateEntries entries, DateTime? lastFullScanAt) =>
        entries.Read(Name, StateJsonContext.Default.DismissedErrors) is { } dismissed
        && !(lastFullScanAt > dismissed.At)
        && !(entries.Proof?.ComparedAt > dismissed.At)
            ? dismissed.Count
            : 0;
}
