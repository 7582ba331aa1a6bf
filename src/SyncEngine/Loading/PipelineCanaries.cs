using System.Text.Json.Serialization;
using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Loading;

/// <summary>
/// An entity whose state in the target is checked on every run, to detect a target that was emptied or restored.
/// </summary>
/// <param name="Fingerprint">A hash or version of what the target held for the entity; null if it held nothing.</param>
internal sealed record Canary(
    [property: JsonPropertyName("key")] string Key,
    [property: JsonPropertyName("mark")] string? Fingerprint
);

/// <summary>The canaries of one pipeline, as they are stored.</summary>
/// <param name="TargetDigest">
/// A digest of the target's tables and columns. The list is ignored once that digest changes.
/// </param>
/// <param name="Canaries">Oldest first.</param>
/// <param name="IsEmpty">Whether the target was empty when the engine last checked it.</param>
internal sealed record CanaryList(
    [property: JsonPropertyName("about")] string TargetDigest,
    [property: JsonPropertyName("witnesses")] IReadOnlyList<Canary> Canaries,
    [property: JsonPropertyName("is_empty")] bool IsEmpty
);

/// <summary>Chooses and checks the canaries of one pipeline. Calls must not be concurrent.</summary>
/// <param name="stored">Null if no canaries are stored for this target.</param>
/// <param name="pipelineCount">
/// Every run reads every canary, so the pipelines of a domain share one limit on their number.
/// </param>
internal sealed class PipelineCanaries(
    EntityPipeline pipeline,
    string targetDigest,
    CanaryList? stored,
    int pipelineCount,
    BindingRules rules
)
{
    private const int MaxPerDomain = 24;
    private const int MaxEntityBytes = 64 * 1024;
    private const int MaxKeyLength = 200;

    /// <summary>How many entities at the end of a batch are considered as new canaries.</summary>
    private const int MaxConsidered = 32;

    private readonly int _kept = Math.Max(3, MaxPerDomain / pipelineCount);
    private readonly List<(Key Key, bool Exists)> _candidates = [];
    private bool _hasChecked;

    public CanaryList? List { get; private set; } = stored;

    public bool HasUncheckedWrites { get; private set; }

    /// <summary>
    /// How many canaries are replaced at a time. A write that changed nothing cannot reveal a restore, so older
    /// canaries are kept too.
    /// </summary>
    private int ReplacedAtOnce => _kept / 3;

    /// <summary>Removes the canaries that are about to be written again.</summary>
    /// <returns>Whether the list has changed, and so has to be stored.</returns>
    public bool Remove(IEnumerable<Key> keys)
    {
        HasUncheckedWrites = true;
        if (List is null)
            return false;

        HashSet<string> removed =
        [
            .. List.Canaries.Select(canary => canary.Key),
            .. _candidates.Select(candidate => candidate.Key.Text),
        ];
        removed.IntersectWith(keys.Select(key => key.Text));
        _candidates.RemoveAll(candidate => removed.Contains(candidate.Key.Text));
        List<Canary> kept = [.. List.Canaries.Where(canary => !removed.Contains(canary.Key))];
        bool hasChanged = List.IsEmpty || kept.Count < List.Canaries.Count;
        List = new(targetDigest, kept, IsEmpty: false);
        return hasChanged;
    }

    public void AddCandidates(EntityBatch loaded)
    {
        HasUncheckedWrites |= loaded.Entities.Count > 0;
        List<KeyedEntity> last =
        [
            .. loaded.Entities.TakeLast(MaxConsidered).Where(item => item.Key.Text.Length <= MaxKeyLength),
        ];
        last.Reverse();
        Add(last.Where(item => item.Entity is { } entity && IsSmall(entity)), exists: true);
        Add(last.Where(item => item.Entity is null && pipeline.Target.Deletes), exists: false);

        void Add(IEnumerable<KeyedEntity> entities, bool exists)
        {
            _candidates.AddRange(entities.Take(ReplacedAtOnce).Reverse().Select(item => (item.Key, exists)));
            while (_candidates.Count(candidate => candidate.Exists == exists) > ReplacedAtOnce)
                _candidates.RemoveAt(_candidates.FindIndex(candidate => candidate.Exists == exists));
        }
    }

    /// <summary>
    /// Compares the canaries with the target. Then updates the list with their current fingerprints, and with the new
    /// candidates.
    /// </summary>
    public async Task<CanaryResult> CheckAsync(CancellationToken cancel)
    {
        if (pipeline.Target.IsAppendOnly)
            return await CheckAppendOnlyAsync(cancel);

        IReadOnlyList<Canary> old = List?.Canaries ?? [];
        List<Key> keys =
        [
            .. old.Select(canary => new Key(canary.Key)).Union(_candidates.Select(candidate => candidate.Key)),
        ];
        List<Canary> seen = await ReadFingerprintsAsync(keys, cancel);
        CanaryResult result = await CompareAsync(old, seen, cancel);

        bool isEmpty = false;
        if (!seen.Exists(IsInTarget))
        {
            isEmpty = await pipeline.CallTargetAsync(target => target.IsEmptyAsync(cancel), cancel);
            result = await InterpretAllMissingAsync(result, old.Any(IsInTarget), isEmpty, cancel);
            if (!isEmpty && (List is not { IsEmpty: false } || HasUncheckedWrites || old.Any(IsInTarget)))
                seen.AddRange(
                    (
                        await ReadFingerprintsAsync(await pipeline.ListFirstKeysAsync(ReplacedAtOnce, cancel), cancel)
                    ).Where(IsInTarget)
                );
        }

        IEnumerable<Canary> deleted = seen.Where(canary => !IsInTarget(canary)).TakeLast(ReplacedAtOnce);
        List = new(targetDigest, [.. deleted, .. seen.Where(IsInTarget).TakeLast(_kept)], isEmpty);
        _candidates.Clear();
        HasUncheckedWrites = false;
        return result;
    }

    /// <summary>
    /// A data stream cannot be read by key, so the only check is whether it has become empty. Retention empties one too, but
    /// by dropping its oldest index, which changes the target's digest and discards the stored list. That digest is current
    /// only at the start of a run, so only the first check raises an alarm.
    /// </summary>
    private async Task<CanaryResult> CheckAppendOnlyAsync(CancellationToken cancel)
    {
        if (_hasChecked && !HasUncheckedWrites)
            return CanaryResult.Intact;

        bool isEmpty = await pipeline.CallTargetAsync(target => target.IsEmptyAsync(cancel), cancel);
        bool wasEmptied = isEmpty && !HasUncheckedWrites && List is { IsEmpty: false };
        (List, HasUncheckedWrites, _hasChecked) = (new(targetDigest, [], isEmpty), false, true);
        return wasEmptied ? CanaryResult.TargetEmptied : CanaryResult.Intact;
    }

    private static bool IsInTarget(Canary canary) => canary.Fingerprint is not null;

    private static bool IsSmall(Entity entity)
    {
        long bytes = 0;
        IEnumerable<Row> rows = Enumerable
            .Range(0, entity.Tables.Count)
            .SelectMany(table => entity.RowsAt(table) ?? []);
        return rows.All(row => (bytes += row is null ? 0 : ValueSize.Of(row.Values)) <= MaxEntityBytes);
    }

    /// <returns>An empty list if the target cannot look entities up by key.</returns>
    private async Task<List<Canary>> ReadFingerprintsAsync(IReadOnlyList<Key> keys, CancellationToken cancel) =>
        keys.Count > 0
        && await pipeline.CallTargetAsync(target => target.ReadFingerprintsAsync(keys, cancel), cancel)
            is { } fingerprints
            ? [.. keys.Select(key => new Canary(key.Text, fingerprints.GetValueOrDefault(key)))]
            : [];

    private async Task<CanaryResult> CompareAsync(
        IReadOnlyList<Canary> old,
        List<Canary> seen,
        CancellationToken cancel
    )
    {
        List<Key> changed =
        [
            .. old.Except(seen).Select(canary => new Key(canary.Key)),
            .. await FindLostAsync(seen, cancel),
        ];
        if (seen.Count == 0 || changed.Count == 0)
            return seen.Count > 0 && old.Any(IsInTarget) ? CanaryResult.Intact : CanaryResult.Unknown;

        // A changed fingerprint is no loss if the entity still equals the source, since another process may have
        // written the same change.
        bool differs = !pipeline.Target.ComparesAll;
        if (!differs)
            await EntityComparer.CompareAsync(pipeline, changed, (_, _) => differs = true, cancel);
        return differs ? CanaryResult.Changed : CanaryResult.Intact;
    }

    /// <summary>
    /// The candidates that are missing from the target right after they were written, although it has no trigger or
    /// ingest pipeline that could drop them.
    /// </summary>
    private async Task<List<Key>> FindLostAsync(List<Canary> seen, CancellationToken cancel)
    {
        List<Key> lost =
        [
            .. from candidate in _candidates
            where candidate.Exists && seen.Contains(new(candidate.Key.Text, null))
            select candidate.Key,
        ];
        bool meansLoss = lost.Count > 0 && rules.RefreshesItself && pipeline.Target.ComparesAll;
        return meansLoss && await pipeline.CallTargetAsync(target => target.ListRewritersAsync(cancel), cancel) is []
            ? lost
            : [];
    }

    /// <summary>
    /// Decides the result when the target holds none of the canaries: it may have been emptied, or it may rightly be
    /// empty.
    /// </summary>
    private async Task<CanaryResult> InterpretAllMissingAsync(
        CanaryResult result,
        bool hadCanary,
        bool isEmpty,
        CancellationToken cancel
    )
    {
        if (!isEmpty)
            return hadCanary && result == CanaryResult.Changed ? CanaryResult.AllMissing : result;

        bool shouldHoldSome = hadCanary || (List is not { IsEmpty: true } && !HasUncheckedWrites);
        return shouldHoldSome && await pipeline.ListFirstKeysAsync(1, cancel) is [_]
            ? CanaryResult.TargetEmptied
            : result;
    }
}
