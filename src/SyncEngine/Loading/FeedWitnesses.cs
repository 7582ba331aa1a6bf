using System.Text.Json.Serialization;
using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Loading;

/// <param name="Mark">The target's glimpse of the entity; null if it held nothing.</param>
internal sealed record Witness(
    [property: JsonPropertyName("key")] string Key,
    [property: JsonPropertyName("mark")] string? Mark
);

/// <summary>This shape is stored.</summary>
/// <param name="About">A digest of the stores and columns that the marks are of.</param>
/// <param name="Witnesses">Oldest first.</param>
/// <param name="IsEmpty">Whether the engine left the target empty.</param>
internal sealed record WitnessList(
    [property: JsonPropertyName("about")] string About,
    [property: JsonPropertyName("witnesses")] IReadOnlyList<Witness> Witnesses,
    [property: JsonPropertyName("is_empty")] bool IsEmpty
);

/// <summary>The witnesses of one feed. Calls must not overlap.</summary>
/// <param name="stored">Null if nothing is known of this target.</param>
/// <param name="feedCount">The feeds share one allowance, since each witness is read by every run.</param>
internal sealed class FeedWitnesses(Feed feed, string about, WitnessList? stored, int feedCount, Rules rules)
{
    private const int Allowance = 24;
    private const int MaxEntityBytes = 64 * 1024;
    private const int MaxKeyLength = 200;

    /// <summary>How far back in a batch to look for an entity that is small enough.</summary>
    private const int MaxTries = 32;

    private readonly int _kept = Math.Max(3, Allowance / feedCount);
    private readonly List<(Key Key, bool Exists)> _nominees = [];

    public WitnessList? List { get; private set; } = stored;

    public bool HasNews { get; private set; }

    /// <summary>Only some are renewed at a time, since a write that changed nothing shows no rewind.</summary>
    private int Renewed => _kept / 3;

    /// <summary>Strikes the entities that are about to be written.</summary>
    /// <returns>Whether the list has changed.</returns>
    public bool Release(IEnumerable<Key> keys)
    {
        HasNews = true;
        if (List is null)
            return false;

        HashSet<string> struck =
        [
            .. List.Witnesses.Select(witness => witness.Key),
            .. _nominees.Select(nominee => nominee.Key.Text),
        ];
        struck.IntersectWith(keys.Select(key => key.Text));
        _nominees.RemoveAll(nominee => struck.Contains(nominee.Key.Text));
        List<Witness> kept = [.. List.Witnesses.Where(witness => !struck.Contains(witness.Key))];
        bool hasChanged = List.IsEmpty || kept.Count < List.Witnesses.Count;
        List = new(about, kept, IsEmpty: false);
        return hasChanged;
    }

    public void Nominate(EntityBatch loaded)
    {
        HasNews |= loaded.Entities.Count > 0;
        List<KeyedEntity> last =
        [
            .. loaded.Entities.TakeLast(MaxTries).Where(item => item.Key.Text.Length <= MaxKeyLength),
        ];
        last.Reverse();
        Add(last.Where(item => item.Entity is { } entity && IsSmall(entity)), exists: true);
        Add(last.Where(item => item.Entity is null && feed.Target.Deletes), exists: false);

        void Add(IEnumerable<KeyedEntity> entities, bool exists)
        {
            _nominees.AddRange(entities.Take(Renewed).Reverse().Select(item => (item.Key, exists)));
            while (_nominees.Count(nominee => nominee.Exists == exists) > Renewed)
                _nominees.RemoveAt(_nominees.FindIndex(nominee => nominee.Exists == exists));
        }
    }

    /// <summary>Looks at the witnesses, then takes them and the nominees as they now are.</summary>
    public async Task<Testimony> HearAsync(CancellationToken cancel)
    {
        if (feed.Target.IsAppendOnly)
        {
            HasNews = false;
            return Testimony.Intact;
        }

        IReadOnlyList<Witness> old = List?.Witnesses ?? [];
        List<Key> keys =
        [
            .. old.Select(witness => new Key(witness.Key)).Union(_nominees.Select(nominee => nominee.Key)),
        ];
        List<Witness> seen = await GlimpseAsync(keys, cancel);
        Testimony testimony = await CompareAsync(old, seen, cancel);

        bool isEmpty = false;
        if (!seen.Exists(IsHeld))
        {
            isEmpty = await feed.AskTargetAsync(target => target.IsEmptyAsync(cancel), cancel);
            testimony = await WeighSilenceAsync(testimony, old.Any(IsHeld), isEmpty, cancel);
            if (!isEmpty && (List is not { IsEmpty: false } || HasNews || old.Any(IsHeld)))
                seen.AddRange(
                    (await GlimpseAsync(await feed.ListFirstKeysAsync(Renewed, cancel), cancel)).Where(IsHeld)
                );
        }

        IEnumerable<Witness> deleted = seen.Where(witness => !IsHeld(witness)).TakeLast(Renewed);
        List = new(about, [.. deleted, .. seen.Where(IsHeld).TakeLast(_kept)], isEmpty);
        _nominees.Clear();
        HasNews = false;
        return testimony;
    }

    private static bool IsHeld(Witness witness) => witness.Mark is not null;

    private static bool IsSmall(Entity entity)
    {
        long bytes = 0;
        IEnumerable<Row> rows = Enumerable
            .Range(0, entity.Tables.Count)
            .SelectMany(table => entity.RowsAt(table) ?? []);
        return rows.All(row => (bytes += row is null ? 0 : ValueSize.Of(row.Values)) <= MaxEntityBytes);
    }

    /// <returns>None if the target cannot look entities up.</returns>
    private async Task<List<Witness>> GlimpseAsync(IReadOnlyList<Key> keys, CancellationToken cancel) =>
        keys.Count > 0 && await feed.AskTargetAsync(target => target.GlimpseAsync(keys, cancel), cancel) is { } marks
            ? [.. keys.Select(key => new Witness(key.Text, marks.GetValueOrDefault(key)))]
            : [];

    private async Task<Testimony> CompareAsync(IReadOnlyList<Witness> old, List<Witness> seen, CancellationToken cancel)
    {
        List<Key> changed =
        [
            .. old.Except(seen).Select(witness => new Key(witness.Key)),
            .. await FindLostAsync(seen, cancel),
        ];
        if (seen.Count == 0 || changed.Count == 0)
            return seen.Count > 0 && old.Any(IsHeld) ? Testimony.Intact : Testimony.Silent;

        // Somebody else may have written what the source holds, which is no loss.
        bool differs = !feed.Target.ComparesAll;
        if (!differs)
            await Comparison.CompareAsync(feed, changed, (_, _) => differs = true, cancel);
        return differs ? Testimony.Changed : Testimony.Intact;
    }

    /// <summary>The nominees that are gone as soon as written, where nothing in the target would drop them.</summary>
    private async Task<List<Key>> FindLostAsync(List<Witness> seen, CancellationToken cancel)
    {
        List<Key> lost =
        [
            .. from nominee in _nominees
            where nominee.Exists && seen.Contains(new(nominee.Key.Text, null))
            select nominee.Key,
        ];
        bool isTelling = lost.Count > 0 && rules.RefreshesItself && feed.Target.ComparesAll;
        return isTelling && await feed.AskTargetAsync(target => target.ListRewritersAsync(cancel), cancel) is []
            ? lost
            : [];
    }

    /// <summary>What it means that the target holds no witness.</summary>
    private async Task<Testimony> WeighSilenceAsync(
        Testimony testimony,
        bool hadWitness,
        bool isEmpty,
        CancellationToken cancel
    )
    {
        if (!isEmpty)
            return hadWitness && testimony == Testimony.Changed ? Testimony.Vanished : testimony;

        bool shouldHoldSome = hadWitness || (List is not { IsEmpty: true } && !HasNews);
        return shouldHoldSome && await feed.ListFirstKeysAsync(1, cancel) is [_] ? Testimony.Emptied : testimony;
    }
}
