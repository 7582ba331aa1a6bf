using System.Text.Json.Serialization;
using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Loading;

/// <param name="Fingerprint">The target's glimpse of the entity; null if it held nothing.</param>
internal sealed record Canary(
    [property: JsonPropertyName("key")] string Key,
    [property: JsonPropertyName("mark")] string? Fingerprint
);

/// <summary>This shape is stored.</summary>
/// <param name="TargetDigest">A digest of the stores and columns that the marks are of.</param>
/// <param name="Canaries">Oldest first.</param>
/// <param name="IsEmpty">Whether the engine left the target empty.</param>
internal sealed record CanaryList(
    [property: JsonPropertyName("about")] string TargetDigest,
    [property: JsonPropertyName("witnesses")] IReadOnlyList<Canary> Canaries,
    [property: JsonPropertyName("is_empty")] bool IsEmpty
);

/// <summary>The witnesses of one feed. Calls must not overlap.</summary>
/// <param name="stored">Null if nothing is known of this target.</param>
/// <param name="pipelineCount">The feeds share one allowance, since each witness is read by every run.</param>
internal sealed class PipelineCanaries(
    EntityPipeline pipeline,
    string targetDigest,
    CanaryList? stored,
    int pipelineCount,
    BindingRules rules
)
{
    private const int Allowance = 24;
    private const int MaxEntityBytes = 64 * 1024;
    private const int MaxKeyLength = 200;

    /// <summary>How far back in a batch to look for an entity that is small enough.</summary>
    private const int MaxTries = 32;

    private readonly int _kept = Math.Max(3, Allowance / pipelineCount);
    private readonly List<(Key Key, bool Exists)> _candidates = [];

    public CanaryList? List { get; private set; } = stored;

    public bool HasUncheckedWrites { get; private set; }

    /// <summary>Only some are renewed at a time, since a write that changed nothing shows no rewind.</summary>
    private int Renewed => _kept / 3;

    /// <summary>Strikes the entities that are about to be written.</summary>
    /// <returns>Whether the list has changed.</returns>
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
            .. loaded.Entities.TakeLast(MaxTries).Where(item => item.Key.Text.Length <= MaxKeyLength),
        ];
        last.Reverse();
        Add(last.Where(item => item.Entity is { } entity && IsSmall(entity)), exists: true);
        Add(last.Where(item => item.Entity is null && pipeline.Target.Deletes), exists: false);

        void Add(IEnumerable<KeyedEntity> entities, bool exists)
        {
            _candidates.AddRange(entities.Take(Renewed).Reverse().Select(item => (item.Key, exists)));
            while (_candidates.Count(candidate => candidate.Exists == exists) > Renewed)
                _candidates.RemoveAt(_candidates.FindIndex(candidate => candidate.Exists == exists));
        }
    }

    /// <summary>Looks at the witnesses, then takes them and the nominees as they now are.</summary>
    public async Task<CanaryResult> CheckAsync(CancellationToken cancel)
    {
        if (pipeline.Target.IsAppendOnly)
        {
            HasUncheckedWrites = false;
            return CanaryResult.Intact;
        }

        IReadOnlyList<Canary> old = List?.Canaries ?? [];
        List<Key> keys =
        [
            .. old.Select(canary => new Key(canary.Key)).Union(_candidates.Select(candidate => candidate.Key)),
        ];
        List<Canary> seen = await ReadFingerprintsAsync(keys, cancel);
        CanaryResult canaryResult = await CompareAsync(old, seen, cancel);

        bool isEmpty = false;
        if (!seen.Exists(IsHeld))
        {
            isEmpty = await pipeline.CallTargetAsync(target => target.IsEmptyAsync(cancel), cancel);
            canaryResult = await InterpretAllMissingAsync(canaryResult, old.Any(IsHeld), isEmpty, cancel);
            if (!isEmpty && (List is not { IsEmpty: false } || HasUncheckedWrites || old.Any(IsHeld)))
                seen.AddRange(
                    (await ReadFingerprintsAsync(await pipeline.ListFirstKeysAsync(Renewed, cancel), cancel)).Where(
                        IsHeld
                    )
                );
        }

        IEnumerable<Canary> deleted = seen.Where(canary => !IsHeld(canary)).TakeLast(Renewed);
        List = new(targetDigest, [.. deleted, .. seen.Where(IsHeld).TakeLast(_kept)], isEmpty);
        _candidates.Clear();
        HasUncheckedWrites = false;
        return canaryResult;
    }

    private static bool IsHeld(Canary canary) => canary.Fingerprint is not null;

    private static bool IsSmall(Entity entity)
    {
        long bytes = 0;
        IEnumerable<Row> rows = Enumerable
            .Range(0, entity.Tables.Count)
            .SelectMany(table => entity.RowsAt(table) ?? []);
        return rows.All(row => (bytes += row is null ? 0 : ValueSize.Of(row.Values)) <= MaxEntityBytes);
    }

    /// <returns>None if the target cannot look entities up.</returns>
    private async Task<List<Canary>> ReadFingerprintsAsync(IReadOnlyList<Key> keys, CancellationToken cancel) =>
        keys.Count > 0
        && await pipeline.CallTargetAsync(target => target.ReadFingerprintsAsync(keys, cancel), cancel) is { } marks
            ? [.. keys.Select(key => new Canary(key.Text, marks.GetValueOrDefault(key)))]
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
            return seen.Count > 0 && old.Any(IsHeld) ? CanaryResult.Intact : CanaryResult.Unknown;

        // Somebody else may have written what the source holds, which is no loss.
        bool differs = !pipeline.Target.ComparesAll;
        if (!differs)
            await EntityComparer.CompareAsync(pipeline, changed, (_, _) => differs = true, cancel);
        return differs ? CanaryResult.Changed : CanaryResult.Intact;
    }

    /// <summary>The nominees that are gone as soon as written, where nothing in the target would drop them.</summary>
    private async Task<List<Key>> FindLostAsync(List<Canary> seen, CancellationToken cancel)
    {
        List<Key> lost =
        [
            .. from candidate in _candidates
            where candidate.Exists && seen.Contains(new(candidate.Key.Text, null))
            select candidate.Key,
        ];
        bool isTelling = lost.Count > 0 && rules.RefreshesItself && pipeline.Target.ComparesAll;
        return isTelling && await pipeline.CallTargetAsync(target => target.ListRewritersAsync(cancel), cancel) is []
            ? lost
            : [];
    }

    /// <summary>What it means that the target holds no witness.</summary>
    private async Task<CanaryResult> InterpretAllMissingAsync(
        CanaryResult canaryResult,
        bool hadCanary,
        bool isEmpty,
        CancellationToken cancel
    )
    {
        if (!isEmpty)
            return hadCanary && canaryResult == CanaryResult.Changed ? CanaryResult.AllMissing : canaryResult;

        bool shouldHoldSome = hadCanary || (List is not { IsEmpty: true } && !HasUncheckedWrites);
        return shouldHoldSome && await pipeline.ListFirstKeysAsync(1, cancel) is [_]
            ? CanaryResult.TargetEmptied
            : canaryResult;
    }
}
