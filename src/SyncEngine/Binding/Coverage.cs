using System.Text.Json;
using System.Text.Json.Serialization;
using SyncEngine.Control;

namespace SyncEngine.Binding;

/// <summary>How each kind of change to one base table is seen: <c>log</c>, <c>stamp</c>, <c>full</c>, <c>audit</c> or <c>none</c>.</summary>
internal sealed record TableCoverage(
    [property: JsonPropertyName("table")] string Table,
    [property: JsonPropertyName("inserts")] string Inserts,
    [property: JsonPropertyName("updates")] string Updates,
    [property: JsonPropertyName("deletes")] string Deletes
);

/// <summary>A way in which the target can fall behind unnoticed.</summary>
/// <param name="Entry">The ordinal of the entry that it concerns most.</param>
internal sealed record CoverageGap(
    [property: JsonPropertyName("entry")] int Entry,
    [property: JsonPropertyName("message")] string Message,
    [property: JsonPropertyName("fix")] string Fix
)
{
    /// <summary>Whether whole entities can be missed, so that every run says so.</summary>
    [JsonPropertyName("is_alarming")]
    public bool IsAlarming { get; init; }

    public override string ToString() => $"{Message} {Fix}";
}

/// <summary>Every base table that a domain reads, and how its changes are seen. This shape is stored.</summary>
internal sealed record Coverage(
    [property: JsonPropertyName("tables")] IReadOnlyList<TableCoverage> Tables,
    [property: JsonPropertyName("gaps")] IReadOnlyList<CoverageGap> Gaps
)
{
    public const string Name = "coverage";

    /// <summary>A digest of what it was worked out from.</summary>
    [JsonPropertyName("basis")]
    public string? Basis { get; init; }

    [JsonPropertyName("at")]
    public DateTime At { get; init; }

    public static Coverage? Of(StateEntries entries) => entries.Read(Name, BindingJson.Default.Coverage);

    public string ToJson() => JsonSerializer.Serialize(this, BindingJson.Default.Coverage);
}
