using System.Text.Json.Serialization;

namespace SyncEngine.Control;

/// <summary>
/// The stored progress of a scan, from which the scan resumes after a stop. This record is stored as JSON.
/// </summary>
/// <param name="Scope">
/// A hash of the key range, the domain's files and the target. If it differs, the scan starts again from the beginning.
/// </param>
/// <param name="Start">The watermark at the moment when the scan began.</param>
internal sealed record Checkpoint(
    [property: JsonPropertyName("scope")] string Scope,
    [property: JsonPropertyName("start")] Watermark Start
)
{
    [JsonPropertyName("feed")]
    public int Pipeline { get; init; }

    /// <summary>
    /// Every key of the pipeline up to this one has been handled, or has been put in the scan's queue of deferred keys.
    /// </summary>
    [JsonPropertyName("after")]
    public string? After { get; init; }

    [JsonPropertyName("done")]
    public long Done { get; init; }

    [JsonPropertyName("total")]
    public long? Total { get; init; }

    [JsonPropertyName("is_complete")]
    public bool IsComplete { get; init; }

    /// <summary>True if the scan leaves out some of the pipelines that need it.</summary>
    [JsonPropertyName("is_partial")]
    public bool? IsPartial { get; init; }

    /// <summary>The sync state's scan generation when the scan began. Null if release 0.1.0 began the scan.</summary>
    [JsonPropertyName("era")]
    public string? ScanGeneration { get; init; }

    [JsonPropertyName("epoch")]
    public string? DataGeneration { get; init; }

    /// <summary>The sync state's proof generation when the scan began; null if it had none.</summary>
    [JsonPropertyName("proof_epoch")]
    public string? ProofGeneration { get; init; }

    /// <summary>The backfill's options are stored too, so that a later run can resume the backfill.</summary>
    [JsonPropertyName("from_key")]
    public string? FromKey { get; init; }

    [JsonPropertyName("to_key")]
    public string? ToKey { get; init; }

    [JsonPropertyName("rate")]
    public int? Rate { get; init; }

    /// <summary>The index that a rebuild is filling.</summary>
    [JsonPropertyName("replacement")]
    public string? Replacement { get; init; }

    /// <summary>For an audit, the start of its period.</summary>
    [JsonPropertyName("due_from")]
    public DateTime? DueFrom { get; init; }

    /// <summary>For a comparing scan, the differences that it has been unable to repair so far.</summary>
    [JsonPropertyName("drift")]
    public Drift? Drift { get; init; }

    [JsonPropertyName("updated_at")]
    public DateTime UpdatedAt { get; init; }

    public bool HasEntered(int pipeline) => Pipeline > pipeline || (Pipeline == pipeline && After is not null);
}

/// <summary>The entities that are known to differ between the source and the target.</summary>
/// <param name="Ids">The ids of the first of these entities.</param>
/// <param name="Unlisted">How many more there are.</param>
internal sealed record Drift(
    [property: JsonPropertyName("ids")] IReadOnlyList<string> Ids,
    [property: JsonPropertyName("unlisted")] long Unlisted
)
{
    public long Count => Ids.Count + Unlisted;
}

/// <summary>
/// The stored result of the last comparison of every entity, by <c>verify</c>, a refresh or an audit.
/// </summary>
/// <param name="DataGeneration">The data generation for which <paramref name="ProvedAt"/> is valid.</param>
/// <param name="ComparedAt">When the last comparison began.</param>
/// <param name="ProvedAt">When the last comparison that left no difference began.</param>
/// <param name="Drift">The differences that it left, without the entities that have since been found equal.</param>
internal sealed record ComparisonProof(
    [property: JsonPropertyName("epoch")] string DataGeneration,
    [property: JsonPropertyName("compared_at")] DateTime ComparedAt,
    [property: JsonPropertyName("proved_at")] DateTime? ProvedAt,
    [property: JsonPropertyName("drift")] Drift? Drift
);
