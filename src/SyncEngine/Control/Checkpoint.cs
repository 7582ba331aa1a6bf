using System.Text.Json.Serialization;

namespace SyncEngine.Control;

/// <summary>How far a scan has come. This shape is stored.</summary>
/// <param name="Scope">A hash of what is being scanned, from what definition, into which target. Another scope starts afresh.</param>
/// <param name="Start">The watermark of the moment at which it began.</param>
internal sealed record Checkpoint(
    [property: JsonPropertyName("scope")] string Scope,
    [property: JsonPropertyName("start")] Watermark Start
)
{
    [JsonPropertyName("feed")]
    public int Pipeline { get; init; }

    /// <summary>Every key of the feed up to this one is done, or noted in the scan's queue.</summary>
    [JsonPropertyName("after")]
    public string? After { get; init; }

    [JsonPropertyName("done")]
    public long Done { get; init; }

    [JsonPropertyName("total")]
    public long? Total { get; init; }

    [JsonPropertyName("is_complete")]
    public bool IsComplete { get; init; }

    /// <summary>The standing's era and epoch when it began. Null if version 0.1 began it.</summary>
    [JsonPropertyName("era")]
    public string? ScanGeneration { get; init; }

    [JsonPropertyName("epoch")]
    public string? DataGeneration { get; init; }

    /// <summary>The options of a backfill, so that any run can resume it.</summary>
    [JsonPropertyName("from_key")]
    public string? FromKey { get; init; }

    [JsonPropertyName("to_key")]
    public string? ToKey { get; init; }

    [JsonPropertyName("rate")]
    public int? Rate { get; init; }

    /// <summary>The index that a rebuild is filling.</summary>
    [JsonPropertyName("replacement")]
    public string? Replacement { get; init; }

    /// <summary>When an audit's period began.</summary>
    [JsonPropertyName("due_from")]
    public DateTime? DueFrom { get; init; }

    /// <summary>What a comparison has so far been unable to mend.</summary>
    [JsonPropertyName("drift")]
    public Drift? Drift { get; init; }

    [JsonPropertyName("updated_at")]
    public DateTime UpdatedAt { get; init; }

    public bool HasEntered(int pipeline) => Pipeline > pipeline || (Pipeline == pipeline && After is not null);
}

/// <summary>Entities that are known to differ.</summary>
/// <param name="Ids">The first of them.</param>
/// <param name="Unlisted">How many more there are.</param>
internal sealed record Drift(
    [property: JsonPropertyName("ids")] IReadOnlyList<string> Ids,
    [property: JsonPropertyName("unlisted")] long Unlisted
)
{
    public long Count => Ids.Count + Unlisted;
}

/// <summary>The outcome of the last whole comparison.</summary>
/// <param name="DataGeneration">The one that <paramref name="ProvedAt"/> holds for.</param>
/// <param name="ComparedAt">When it began.</param>
/// <param name="ProvedAt">When the last one began that left no difference.</param>
/// <param name="Drift">What it left, less what has since been found equal.</param>
internal sealed record ComparisonProof(
    [property: JsonPropertyName("epoch")] string DataGeneration,
    [property: JsonPropertyName("compared_at")] DateTime ComparedAt,
    [property: JsonPropertyName("proved_at")] DateTime? ProvedAt,
    [property: JsonPropertyName("drift")] Drift? Drift
);
