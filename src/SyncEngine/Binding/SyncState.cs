using System.Text.Json;
using System.Text.Json.Serialization;
using SyncEngine.Control;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Binding;

/// <summary>The binding that the last run met, and what follows from all the changes that it has gone through. This shape is stored.</summary>
/// <param name="ScanGeneration">Changes when what a scan has done so far is worth nothing, so that it starts afresh.</param>
/// <param name="DataGeneration">Changes with the era, and whenever else an entity may have changed unseen. A scan vouches only for the epoch that it began in.</param>
/// <param name="LastFullScanAt">When the last scan of every entity began, or else when the engine first met the domain.</param>
internal sealed record SyncState(
    [property: JsonPropertyName("binding")] DomainBinding Binding,
    [property: JsonPropertyName("era")] string ScanGeneration,
    [property: JsonPropertyName("epoch")] string DataGeneration,
    [property: JsonPropertyName("since")] DateTime LastFullScanAt
)
{
    public const string Name = "binding";

    /// <summary>Claims on stores that the domain no longer writes are kept up to this number, in case it returns to them.</summary>
    private const int MaxFormerStores = 256;

    [JsonPropertyName("due")]
    public PendingWork Pending { get; init; } = new([]);

    /// <summary>Whether the first load has yet to finish.</summary>
    [JsonPropertyName("is_new")]
    public bool IsNew { get; init; }

    /// <summary>The stores in which every entity came from the engine, oldest first.</summary>
    [JsonPropertyName("claims")]
    public IReadOnlyList<OwnedStore> OwnedStores { get; init; } = [];

    /// <summary>The ids of source relations that were last seen just emptied. What fills them again may bear old stamps.</summary>
    [JsonPropertyName("awaiting_refill")]
    public IReadOnlyList<string> AwaitingRefill { get; init; } = [];

    [JsonPropertyName("renames")]
    public IReadOnlyList<UnpairedColumn> UnpairedColumns { get; init; } = [];

    private string SourceName => Digest.Of([Binding.Source.Origin.Name]);

    public static SyncState? Of(StateEntries entries) => entries.Read(Name, BindingJson.Default.SyncState);

    public string ToJson() => JsonSerializer.Serialize(this, BindingJson.Default.SyncState);

    /// <summary>Whether an entity that the store has and the source lacks is the engine's to delete.</summary>
    public bool Owns(int pipeline, TargetStore store) =>
        OwnedStores.Contains(new(DomainBinding.NameOf(Binding.Targets[pipeline], store), SourceName));

    /// <param name="stores">As <see cref="DomainBinding.NameOf"/> names them.</param>
    public SyncState WithOwnedStores(IEnumerable<string> stores)
    {
        List<OwnedStore> added = [.. stores.Select(store => new OwnedStore(store, SourceName)).Except(OwnedStores)];
        HashSet<string> present = [.. Binding.StoreNames()];
        ILookup<bool, OwnedStore> byPresence = OwnedStores
            .ExceptBy(added.Select(claim => claim.Store), claim => claim.Store)
            .ToLookup(claim => present.Contains(claim.Store));
        IEnumerable<OwnedStore> former = byPresence[false].TakeLast(MaxFormerStores);
        return this with { OwnedStores = [.. former, .. byPresence[true], .. added] };
    }

    /// <summary>Something has changed that no key names, such as a table that was truncated.</summary>
    public SyncState WithRefreshDue(string reason) =>
        this with
        {
            DataGeneration = Digest.Of([DataGeneration, reason]),
            Pending = Pending with { RefreshReason = reason, IsForced = true },
        };

    /// <summary>What is still due once a scan has brought some feeds into step.</summary>
    /// <param name="wrote">Whether it wrote every entity, and not just those that differed.</param>
    public SyncState AfterScan(Checkpoint scan, IReadOnlyCollection<int> pipelines, bool wrote)
    {
        // A scan that version 0.1 began is of the first era, whose first epoch has the same name.
        if ((scan.ScanGeneration ?? ScanGeneration) != ScanGeneration)
            return this;

        bool isWhole =
            pipelines.Count == Binding.Targets.Count && (scan.DataGeneration ?? ScanGeneration) == DataGeneration;
        List<int> unloaded = [.. Pending.Unloaded.Except(pipelines)];
        PendingWork left = isWhole && (wrote || !Pending.MustRewriteAll) ? new([]) : Pending;
        return this with
        {
            Pending = left with { Unloaded = unloaded },
            IsNew = IsNew && unloaded.Count > 0,
            LastFullScanAt = isWhole ? scan.Start.WorkerTime : LastFullScanAt,
        };
    }
}

/// <summary>What has to be done before the target can be said to hold the source.</summary>
/// <param name="Unloaded">The feeds that need a full load.</param>
internal sealed record PendingWork([property: JsonPropertyName("unloaded")] IReadOnlyList<int> Unloaded)
{
    /// <summary>Why a refresh is due; null if none is.</summary>
    [JsonPropertyName("reason")]
    public string? RefreshReason { get; init; }

    /// <summary>Whether changes have been missed, so that it is done under <c>"refresh": "manual"</c> too.</summary>
    [JsonPropertyName("is_forced")]
    public bool IsForced { get; init; }

    /// <summary>Whether it has to write the entities that compare equal too.</summary>
    [JsonPropertyName("rewrites")]
    public bool MustRewriteAll { get; init; }
}

/// <summary>Says that all in a store came from one source. Both are digests.</summary>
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
internal sealed partial class BindingJson : JsonSerializerContext;
