using System.Text.Json;
using System.Text.Json.Serialization;
using SyncEngine.Control;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Binding;

/// <summary>
/// The binding that the last run saw, the work that changes to it have made necessary, and the stores that the engine
/// owns. This record is stored as JSON.
/// </summary>
/// <param name="ScanGeneration">
/// Changes when a scan's checkpoint becomes invalid, as when the target was replaced. A scan from another generation
/// starts again.
/// </param>
/// <param name="DataGeneration">
/// Changes with the scan generation, and whenever entities may have changed unnoticed. A finished scan proves only the
/// data generation in which it began.
/// </param>
/// <param name="LastFullScanAt">
/// When the last scan of every entity began. Before the first such scan, when the domain first ran.
/// </param>
internal sealed record SyncState(
    [property: JsonPropertyName("binding")] DomainBinding Binding,
    [property: JsonPropertyName("era")] string ScanGeneration,
    [property: JsonPropertyName("epoch")] string DataGeneration,
    [property: JsonPropertyName("since")] DateTime LastFullScanAt
)
{
    public const string Name = "binding";

    /// <summary>
    /// How many owned stores are remembered after the domain stops writing them, in case it writes them again.
    /// </summary>
    private const int MaxFormerStores = 256;

    /// <summary>
    /// Set if only single tables have changed since some data generation: that generation. A proof from then holds
    /// again once those tables have been compared.
    /// </summary>
    [JsonPropertyName("proof_epoch")]
    public string? ProofGeneration { get; init; }

    [JsonPropertyName("due")]
    public PendingWork Pending { get; init; } = new([]);

    /// <summary>Whether the first load has yet to finish.</summary>
    [JsonPropertyName("is_new")]
    public bool IsNew { get; init; }

    /// <summary>The tables and indexes in which every entity was written by the engine, oldest first.</summary>
    [JsonPropertyName("claims")]
    public IReadOnlyList<OwnedStore> OwnedStores { get; init; } = [];

    /// <summary>
    /// The ids of source tables that were empty after a truncate or a rewrite. The rows that fill them again may have
    /// old stamps, so filling them causes a refresh.
    /// </summary>
    [JsonPropertyName("awaiting_refill")]
    public IReadOnlyList<string> AwaitingRefill { get; init; } = [];

    [JsonPropertyName("renames")]
    public IReadOnlyList<UnpairedColumn> UnpairedColumns { get; init; } = [];

    private string SourceName => Digest.Of([Binding.Source.Origin.Name]);

    public static SyncState? Of(StateEntries entries) => entries.Read(Name, BindingJsonContext.Default.SyncState);

    public string ToJson() => JsonSerializer.Serialize(this, BindingJsonContext.Default.SyncState);

    /// <summary>Whether the engine owns a store, and so may delete entities there that the source lacks.</summary>
    public bool Owns(int pipeline, TargetStore store) =>
        OwnedStores.Contains(new(DomainBinding.NameOf(Binding.Targets[pipeline], store), SourceName));

    /// <param name="stores">Ids as <see cref="DomainBinding.NameOf"/> returns them.</param>
    public SyncState WithOwnedStores(IEnumerable<string> stores)
    {
        List<OwnedStore> added = [.. stores.Select(store => new OwnedStore(store, SourceName)).Except(OwnedStores)];
        HashSet<string> present = [.. Binding.StoreNames()];
        ILookup<bool, OwnedStore> byPresence = OwnedStores
            .ExceptBy(added.Select(owned => owned.Store), owned => owned.Store)
            .ToLookup(owned => present.Contains(owned.Store));
        IEnumerable<OwnedStore> former = byPresence[false].TakeLast(MaxFormerStores);
        return this with { OwnedStores = [.. former, .. byPresence[true], .. added] };
    }

    /// <summary>
    /// Records that a refresh is needed because of a change that names no key, such as a TRUNCATE in the log.
    /// </summary>
    /// <param name="pipelines">The pipelines that need it; null for all.</param>
    public SyncState WithRefreshDue(string reason, IReadOnlyCollection<int>? pipelines = null)
    {
        int count = Binding.Targets.Count;
        PendingWork due = Pending with { RefreshReason = reason, IsForced = true };
        return this with
        {
            DataGeneration = Digest.Of([DataGeneration, reason]),
            ProofGeneration = pipelines?.Count < count ? ProofGeneration ?? DataGeneration : null,
            Pending = due.WithStale(Pending.Stale(count).Concat(pipelines ?? Enumerable.Range(0, count)), count),
        };
    }

    /// <summary>Whether a proof says something about the present data.</summary>
    public bool Upholds(ComparisonProof proof) =>
        proof.DataGeneration == DataGeneration
        || (proof.DataGeneration == ProofGeneration && Pending.RefreshReason is null);

    /// <summary>
    /// Returns the state after a finished scan of some pipelines, with the pending work that the scan has done removed.
    /// </summary>
    /// <param name="wrote">Whether the scan wrote every entity, and not only those that differed.</param>
    public SyncState AfterScan(Checkpoint scan, IReadOnlyCollection<int> pipelines, bool wrote)
    {
        // A checkpoint of release 0.1.0 has no generations. It belongs to the first generation, in which both
        // generations are equal.
        if ((scan.ScanGeneration ?? ScanGeneration) != ScanGeneration)
            return this;

        int count = Binding.Targets.Count;
        bool isCurrent = (scan.DataGeneration ?? ScanGeneration) == DataGeneration;
        bool isWhole = isCurrent && pipelines.Count == count;
        List<int> unloaded = [.. Pending.Unloaded.Except(pipelines)];
        IEnumerable<int> refreshed =
            isCurrent && (wrote || !Pending.MustRewriteAll) ? Pending.Stale(count).Intersect(pipelines) : [];
        PendingWork left = Pending.WithStale(Pending.Stale(count).Except(refreshed), count);
        return this with
        {
            // A load does not compare what it writes, so it cannot restore an earlier proof.
            ProofGeneration = wrote && refreshed.Any() ? null : ProofGeneration,
            Pending = left with { Unloaded = unloaded },
            IsNew = IsNew && unloaded.Count > 0,
            LastFullScanAt = isWhole ? scan.Start.WorkerTime : LastFullScanAt,
        };
    }
}

/// <summary>Records that every entity in a table or index came from one source. Both values are digests.</summary>
internal sealed record OwnedStore(
    [property: JsonPropertyName("store")] string Store,
    [property: JsonPropertyName("source")] string Source
);

[JsonSourceGenerationOptions(
    PropertyNamingPolicy = JsonKnownNamingPolicy.SnakeCaseLower,
    DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingDefault,
    IgnoreReadOnlyProperties = true
)]
[JsonSerializable(typeof(SyncState))]
[JsonSerializable(typeof(Coverage))]
internal sealed partial class BindingJsonContext : JsonSerializerContext;
