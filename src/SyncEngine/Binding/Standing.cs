using System.Text.Json;
using System.Text.Json.Serialization;
using SyncEngine.Control;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Binding;

/// <summary>The binding that the last run met, and what follows from all the changes that it has gone through. This shape is stored.</summary>
/// <param name="Era">Changes when what a scan has done so far is worth nothing, so that it starts afresh.</param>
/// <param name="Epoch">Changes with the era, and whenever else an entity may have changed unseen. A scan vouches only for the epoch that it began in.</param>
/// <param name="Since">When the last scan of every entity began, or else when the engine first met the domain.</param>
internal sealed record Standing(
    [property: JsonPropertyName("binding")] DomainBinding Binding,
    [property: JsonPropertyName("era")] string Era,
    [property: JsonPropertyName("epoch")] string Epoch,
    [property: JsonPropertyName("since")] DateTime Since
)
{
    public const string Name = "binding";

    /// <summary>Claims on stores that the domain no longer writes are kept up to this number, in case it returns to them.</summary>
    private const int MaxFormerClaims = 256;

    [JsonPropertyName("due")]
    public Due Due { get; init; } = new([]);

    /// <summary>Whether the first load has yet to finish.</summary>
    [JsonPropertyName("is_new")]
    public bool IsNew { get; init; }

    /// <summary>The stores in which every entity came from the engine, oldest first.</summary>
    [JsonPropertyName("claims")]
    public IReadOnlyList<Claim> Claims { get; init; } = [];

    /// <summary>The ids of source relations that were last seen just emptied. What fills them again may bear old stamps.</summary>
    [JsonPropertyName("awaiting_refill")]
    public IReadOnlyList<string> AwaitingRefill { get; init; } = [];

    [JsonPropertyName("renames")]
    public IReadOnlyList<Rename> Renames { get; init; } = [];

    private string SourceName => Digest.Of([Binding.Source.Origin.Name]);

    public static Standing? Of(DomainState state) => state.Read(Name, BindingJson.Default.Standing);

    public string ToJson() => JsonSerializer.Serialize(this, BindingJson.Default.Standing);

    /// <summary>Whether an entity that the store has and the source lacks is the engine's to delete.</summary>
    public bool Owns(int feed, Store store) =>
        Claims.Contains(new(DomainBinding.NameOf(Binding.Targets[feed], store), SourceName));

    public bool OwnsAll(int feed) => Binding.Targets[feed].Stores.All(store => Owns(feed, store));

    /// <param name="stores">As <see cref="DomainBinding.NameOf"/> names them.</param>
    public Standing Owning(IEnumerable<string> stores)
    {
        List<Claim> added = [.. stores.Select(store => new Claim(store, SourceName)).Except(Claims)];
        HashSet<string> present = [.. Binding.StoreNames()];
        ILookup<bool, Claim> byPresence = Claims
            .ExceptBy(added.Select(claim => claim.Store), claim => claim.Store)
            .ToLookup(claim => present.Contains(claim.Store));
        return this with { Claims = [.. byPresence[false].TakeLast(MaxFormerClaims), .. byPresence[true], .. added] };
    }

    /// <summary>Something has changed that no key names, such as a table that was truncated.</summary>
    public Standing Doubting(string reason) =>
        this with
        {
            Epoch = Digest.Of([Epoch, reason]),
            Due = Due with { Reason = reason, IsForced = true },
        };

    /// <summary>What is still due once a scan has brought some feeds into step.</summary>
    /// <param name="wrote">Whether it wrote every entity, and not just those that differed.</param>
    public Standing After(Checkpoint scan, IReadOnlyCollection<int> feeds, bool wrote)
    {
        // A scan that version 0.1 began is of the first era, whose first epoch has the same name.
        if ((scan.Era ?? Era) != Era)
            return this;

        bool isWhole = feeds.Count == Binding.Targets.Count && (scan.Epoch ?? Era) == Epoch;
        List<int> unloaded = [.. Due.Unloaded.Except(feeds)];
        Due left = isWhole && (wrote || !Due.Rewrites) ? new([]) : Due;
        return this with
        {
            Due = left with { Unloaded = unloaded },
            IsNew = IsNew && unloaded.Count > 0,
            Since = isWhole ? scan.Start.WorkerTime : Since,
        };
    }
}

/// <summary>What has to be done before the target can be said to hold the source.</summary>
/// <param name="Unloaded">The feeds that need a full load.</param>
internal sealed record Due([property: JsonPropertyName("unloaded")] IReadOnlyList<int> Unloaded)
{
    /// <summary>Why a refresh is due; null if none is.</summary>
    [JsonPropertyName("reason")]
    public string? Reason { get; init; }

    /// <summary>Whether changes have been missed, so that it is done under <c>"refresh": "manual"</c> too.</summary>
    [JsonPropertyName("is_forced")]
    public bool IsForced { get; init; }

    /// <summary>Whether it has to write the entities that compare equal too.</summary>
    [JsonPropertyName("rewrites")]
    public bool Rewrites { get; init; }
}

/// <summary>Says that all in a store came from one source. Both are digests.</summary>
internal sealed record Claim(
    [property: JsonPropertyName("store")] string Store,
    [property: JsonPropertyName("source")] string Source
);

[JsonSourceGenerationOptions(
    PropertyNamingPolicy = JsonKnownNamingPolicy.SnakeCaseLower,
    DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingDefault,
    IgnoreReadOnlyProperties = true
)]
[JsonSerializable(typeof(Standing))]
[JsonSerializable(typeof(Coverage))]
internal sealed partial class BindingJson : JsonSerializerContext;
