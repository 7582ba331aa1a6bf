using System.Text.Json;
using System.Text.Json.Serialization;
using SyncEngine.Control;
using SyncEngine.Telemetry;

namespace SyncEngine.Binding;

/// <summary>
/// How inserts, updates and deletes in one source table are detected. Each is <c>log</c>, <c>stamp</c>, <c>full</c>,
/// <c>audit</c> or <c>none</c>.
/// </summary>
internal sealed record TableCoverage(
    [property: JsonPropertyName("table")] string Table,
    [property: JsonPropertyName("inserts")] string Inserts,
    [property: JsonPropertyName("updates")] string Updates,
    [property: JsonPropertyName("deletes")] string Deletes
);

/// <summary>A kind of source change that the domain would not detect, with the fix.</summary>
/// <param name="Entry">The position in <c>source.json</c> of the entry that the gap mainly concerns.</param>
internal sealed record CoverageGap(
    [property: JsonPropertyName("entry")] int Entry,
    [property: JsonPropertyName("message")] string Message,
    [property: JsonPropertyName("fix")] string Fix
)
{
    /// <summary>
    /// Whether whole entities can be missed. Every run warns of such a gap; the other gaps are shown by <c>check</c>
    /// and <c>status</c>.
    /// </summary>
    [JsonPropertyName("is_alarming")]
    public bool MissesEntities { get; init; }

    /// <summary>A gap that an earlier release stored has no code, and gets the general one.</summary>
    [JsonPropertyName("code")]
    public MessageCode Code
    {
        get => field == default ? MessageCode.ChangesNotSeen : field;
        init;
    }

    public CodedMessage ToMessage() => new(Code, $"{Message} {Fix}");

    public override string ToString() => ToMessage().ToString();
}

/// <summary>
/// Lists every source table that a domain reads and how its changes are detected, with the gaps. This record is stored
/// as JSON.
/// </summary>
internal sealed record Coverage(
    [property: JsonPropertyName("tables")] IReadOnlyList<TableCoverage> Tables,
    [property: JsonPropertyName("gaps")] IReadOnlyList<CoverageGap> Gaps
)
{
    public const string Name = "coverage";

    /// <summary>
    /// A digest of the files and the schema from which the coverage was computed. It shows when the stored coverage is
    /// out of date.
    /// </summary>
    [JsonPropertyName("basis")]
    public string? Basis { get; init; }

    [JsonPropertyName("at")]
    public DateTime At { get; init; }

    public static Coverage? Of(StateEntries entries) => entries.Read(Name, BindingJsonContext.Default.Coverage);

    public string ToJson() => JsonSerializer.Serialize(this, BindingJsonContext.Default.Coverage);
}
