using System.Text.Json;
using System.Text.Json.Serialization;
using SyncEngine.Control;
using SyncEngine.Targets;

namespace SyncEngine.Binding;

/// <summary>
/// The columns that transforms have added and the target has not taken. They are stored, so that a run which reads no
/// entity still warns of them, or creates them once it may.
/// </summary>
/// <param name="Definition">The domain's fingerprint. Under other files, the transforms may add other columns.</param>
internal sealed record DroppedColumns(
    [property: JsonPropertyName("definition")] string Definition,
    [property: JsonPropertyName("columns")] IReadOnlyList<AddedColumn> Columns
)
{
    private const string StateName = "dropped_columns";

    /// <summary>Reports the stored columns to the domain's watch, and stores those that it finds during the work.</summary>
    public static async Task TrackAsync(
        BoundDomain bound,
        IControlStore control,
        Func<Task> work,
        CancellationToken cancel
    )
    {
        (AddedColumnDetector detector, string definition) = (bound.AddedColumns, bound.Domain.Fingerprint);
        var shape = DroppedColumnsJson.Default.DroppedColumns;
        DroppedColumns? stored = detector.IsIdle
            ? null
            : (await StateEntries.ReadAsync(control, cancel)).Read(StateName, shape);
        if (stored?.Definition == definition)
            detector.Report(stored.Columns);

        detector.OnDropped = columns =>
            control.WriteStateAsync(StateName, JsonSerializer.Serialize(new(definition, columns), shape), cancel);
        try
        {
            await work();
        }
        finally
        {
            detector.OnDropped = null;
        }
    }
}

[JsonSourceGenerationOptions(PropertyNamingPolicy = JsonKnownNamingPolicy.SnakeCaseLower)]
[JsonSerializable(typeof(DroppedColumns))]
internal sealed partial class DroppedColumnsJson : JsonSerializerContext;
