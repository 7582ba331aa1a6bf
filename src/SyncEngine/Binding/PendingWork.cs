using System.Text.Json.Serialization;

namespace SyncEngine.Binding;

/// <summary>
/// The full loads and the refresh that must finish before the target can be trusted to match the source. Pipelines are
/// named by their positions in the binding that is stored with this record.
/// </summary>
/// <param name="Unloaded">The pipelines that need a full load.</param>
internal sealed record PendingWork([property: JsonPropertyName("unloaded")] IReadOnlyList<int> Unloaded)
{
    /// <summary>Why a refresh is due; null if none is.</summary>
    [JsonPropertyName("reason")]
    public string? RefreshReason { get; init; }

    /// <summary>
    /// The pipelines for which the refresh is due; null for all. An earlier release ignores this list, and refreshes all.
    /// </summary>
    [JsonPropertyName("only")]
    public IReadOnlyList<int>? RefreshOnly { get; init; }

    /// <summary>
    /// Whether changes are known to have been missed. The refresh then runs even with <c>"refresh": "manual"</c>.
    /// </summary>
    [JsonPropertyName("is_forced")]
    public bool IsForced { get; init; }

    /// <summary>
    /// Whether the refresh has to write the entities that compare equal too, as after a change to an index's mappings.
    /// </summary>
    [JsonPropertyName("rewrites")]
    public bool MustRewriteAll { get; init; }

    /// <summary>The pipelines for which a refresh is due, in a domain that has <paramref name="count"/> pipelines.</summary>
    public IEnumerable<int> Stale(int count) => RefreshReason is null ? [] : RefreshOnly ?? Enumerable.Range(0, count);

    /// <summary>A copy in which the refresh is due for exactly these pipelines. If there are none, no refresh is due.</summary>
    public PendingWork WithStale(IEnumerable<int> pipelines, int count)
    {
        List<int> stale = [.. pipelines.Distinct().Order()];
        return stale.Count == 0 ? new(Unloaded) : this with { RefreshOnly = stale.Count < count ? stale : null };
    }
}
