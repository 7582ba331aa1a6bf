using System.Text.Json;
using System.Text.Json.Serialization;
using SyncEngine.Control;
using SyncEngine.Targets;

namespace SyncEngine.Binding;

/// <summary>
/// The columns that transforms add and that the target table lacks, so that their values are dropped. The list is
/// stored, so that a run which reads no entity still warns of them, or creates them if the engine manages the table.
/// </summary>
/// <param name="Definition">
/// The fingerprint of the domain's files. If the files change, the stored list is ignored.
/// </param>
internal sealed record UnwrittenColumns(
    [property: JsonPropertyName("definition")] string Definition,
    [property: JsonPropertyName("columns")] IReadOnlyList<AddedColumn> Columns
)
{
    private const string StateName = "dropped_columns";

    /// <summary>
    /// Runs the work. Beforehand it passes the stored columns to the <see cref="AddedColumnDetector"/>, and during the
    /// work it stores the new ones that the detector finds.
    /// </summary>
    public static async Task TrackAsync(
        BoundDomain bound,
        IControlStore control,
        Func<Task> work,
        CancellationToken cancel
    )
    {
        (AddedColumnDetector detector, string definition) = (bound.AddedColumns, bound.Domain.Fingerprint);
        var shape = UnwrittenColumnsJsonContext.Default.UnwrittenColumns;
        UnwrittenColumns? stored = detector.IsIdle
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
[JsonSerializable(typeof(UnwrittenColumns))]
internal sealed partial class UnwrittenColumnsJsonContext : JsonSerializerContext;
