using SyncEngine.Binding;
using SyncEngine.Changes;
using SyncEngine.Control;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Sources;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Scans;

/// <summary>
/// The scan step of <c>verify</c>: compares all of the source with all of the target, holding no lock. A difference
/// counts only if a second comparison finds it again, and the entity has not changed in the source since the
/// verification began. Some entities are different on every read, as with <c>now()</c> in a query. For those, only the
/// fields that differ in the same way each time count.
/// </summary>
internal sealed class VerifyStep(
    IReadOnlyList<EntityPipeline> pipelines,
    TimeZoneInfo? zone,
    StampReader stamps,
    LookupCache lookups,
    WarningList warnings,
    TimeProvider time
) : IScanStep, IDisposable
{
    private const int MaxSamples = 20;
    private const int MaxComparisons = 3;
    private const int FingerprintLength = 16;
    private const int MaxFieldsNamed = 10;

    /// <summary>
    /// The pause before suspects are compared again, which lets a concurrent run finish writing them.
    /// </summary>
    private static readonly TimeSpan RecheckDelay = TimeSpan.FromMilliseconds(500);

    private readonly DomainKeySet _suspects = new(pipelines.Count, pipelines[0].Limits.Sizes.KeysInMemory);
    private readonly DomainKeySet _changedBefore = new(pipelines.Count, pipelines[0].Limits.Sizes.KeysInMemory);
    private readonly SortedSet<string> _differingFields = new(StringComparer.Ordinal);
    private ChangeWindow _window = new(ChangeWindow.Beginning, TimeSpan.Zero);

    /// <summary>The keys of the entities that are confirmed to differ.</summary>
    public DomainKeySet Confirmed { get; } = new(pipelines.Count, pipelines[0].Limits.Sizes.KeysInMemory);

    /// <summary>
    /// The keys of the entities that differed in every comparison, but never twice in the same way. They are neither
    /// confirmed nor cleared.
    /// </summary>
    public DomainKeySet Unstable { get; } = new(pipelines.Count, pipelines[0].Limits.Sizes.KeysInMemory);

    public DifferenceSummary Differences { get; } = new(MaxSamples);

    /// <summary>
    /// How many entities differ but were changed in the source during the verification. They do not count as
    /// differences.
    /// </summary>
    public long Changing { get; private set; }

    /// <returns>The watermark at the start of the verification.</returns>
    public async Task<Watermark> BeginAsync(CancellationToken cancel)
    {
        foreach (
            CodedMessage limitation in pipelines
                .Select(pipeline => pipeline.Target.ComparisonWarning)
                .OfType<CodedMessage>()
        )
            warnings.Add(limitation);

        // A stamp that is NULL, coarse or in the future looks like a recent change at any time. Entities that look
        // changed already at the start are noted, so that their stamps cannot excuse a real difference later.
        (SourceClock clock, Watermark start) = await stamps.ReadWatermarkAsync(null, cancel);
        if (clock.OldestOpen is { Since: null })
            start = start with { Time = clock.Now };
        _window = start.Window(clock, start.WorkerTime, TimeSpan.Zero, zone);
        await stamps.FindStampedAsync(_window, _changedBefore, polledOnly: false, cancel);
        _changedBefore.AcceptInferredKeys();
        return start;
    }

    public async Task<IReadOnlyList<Key>> VisitAsync(
        EntityPipeline pipeline,
        IReadOnlyList<Key> keys,
        CancellationToken cancel
    )
    {
        List<Key> differing = [];
        await EntityComparer.CompareAsync(pipeline, keys, Found, cancel);
        return differing;

        void Found(Difference difference, Entity? entity)
        {
            differing.Add(difference.Key);
            _suspects[pipeline.Index].Add(Suspect(difference.Key, entity));
        }
    }

    public async Task FinishAsync(CancellationToken cancel)
    {
        foreach (EntityPipeline pipeline in pipelines)
        {
            KeySet suspects = _suspects[pipeline.Index];
            using var extras = new KeySet(pipeline.Limits.Sizes.KeysInMemory);
            await ExtraEntityFinder.FindAsync(pipeline, extras, warnings, cancel);
            suspects.AddRange(extras.Read().Select(key => Suspect(key, null)));
            if (suspects.Count > 0)
                await CompareAgainAsync(pipeline, suspects, earlierParts: null, attempt: 2, cancel);
        }

        if (Unstable.Count > 0)
            warnings.Add(MessageCode.UnstableEntities, DescribeUnstable());
    }

    /// <summary>The ids of the entities that differed in the first comparison.</summary>
    public IEnumerable<string> ListSuspects() =>
        pipelines.SelectMany(pipeline =>
            _suspects[pipeline.Index].Read().Select(suspect => pipeline.IdOf(KeyOf(suspect)))
        );

    public void Dispose()
    {
        Confirmed.Dispose();
        Unstable.Dispose();
        _suspects.Dispose();
        _changedBefore.Dispose();
    }

    // A suspect is an entity that has differed once. It is stored as the entity's fingerprint followed by its key, so
    // that one KeySet, which can spill to disk, holds both.
    private static Key Suspect(Key key, Entity? entity) => new(Fingerprint(entity) + key.Text);

    private static Key KeyOf(Key suspect) => new(suspect.Text[FingerprintLength..]);

    /// <summary>
    /// A short hash of an entity's rows, which shows whether the source changed between two comparisons.
    /// </summary>
    private static string Fingerprint(Entity? entity)
    {
        IEnumerable<Row> rows = Enumerable
            .Range(0, entity?.Tables.Count ?? 0)
            .SelectMany(table => entity!.RowsAt(table) ?? []);
        return Digest.Of(rows.SelectMany(row => row.Values).Select(Format))[..FingerprintLength];

        static string? Format(object? value) =>
            value is object?[] or byte[] or string or ValueType ? ValueText.Format(value) : null;
    }

    /// <summary>
    /// Splits a difference into one hashed item for each field, with both of its values. A missing or extra entity
    /// gives a single item.
    /// </summary>
    private static IEnumerable<Key> PartsOf(Difference difference)
    {
        IEnumerable<string?[]> parts = difference is { Kind: DifferenceKind.Different, Fields.Count: > 0 }
            ? difference.Fields.Select(field => new[] { field.Field, field.Source, field.Target })
            : [new string?[] { difference.Kind.ToString() }];
        return parts.Select(part => new Key(Digest.Of(part)[..FingerprintLength] + difference.Key.Text));
    }

    /// <summary>Compares the suspects again, and confirms those whose difference has stayed the same.</summary>
    /// <param name="earlierParts">
    /// The <see cref="PartsOf"/> of each difference in the previous comparison; null if that was the first.
    /// </param>
    private async Task CompareAgainAsync(
        EntityPipeline pipeline,
        KeySet suspects,
        KeySet? earlierParts,
        int attempt,
        CancellationToken cancel
    )
    {
        await Task.Delay(RecheckDelay, time, cancel);
        lookups.Invalidate();
        int inMemory = pipeline.Limits.Sizes.KeysInMemory;
        using KeySet keys = new(inMemory),
            again = new(inMemory),
            parts = new(inMemory),
            steady = new(inMemory),
            changing = new(inMemory),
            excused = new(inMemory);
        keys.AddRange(suspects.Read().Select(KeyOf));
        await EntityComparer.RunAsync(pipeline, keys.Read(), Found, cancel);

        using (var changed = new DomainKeySet(pipelines.Count, inMemory))
        {
            await stamps.FindStampedAsync(_window, changed, polledOnly: false, cancel);
            changed.AcceptInferredKeys();
            excused.AddRange(changed[pipeline.Index].Except(_changedBefore[pipeline.Index]));
        }

        steady.AddRange(again.Intersect(suspects).Select(KeyOf));
        if (earlierParts is not null)
            steady.AddRange(parts.Intersect(earlierParts).Select(KeyOf));
        Changing += steady.Intersect(excused).LongCount();
        await EntityComparer.RunAsync(
            pipeline,
            steady.Except(excused),
            (difference, _) => Confirm(pipeline, difference),
            cancel
        );

        if (attempt == MaxComparisons)
        {
            changing.AddRange(again.Read().Select(KeyOf));
            Changing += changing.Except(steady).LongCount();
            Unstable[pipeline.Index].AddRange(changing.Except(steady));
            return;
        }

        changing.AddRange(again.Except(suspects));
        if (changing.Count > 0)
            await CompareAgainAsync(pipeline, changing, parts, attempt + 1, cancel);

        void Found(Difference difference, Entity? entity)
        {
            again.Add(Suspect(difference.Key, entity));
            parts.AddRange(PartsOf(difference));
            if (attempt == MaxComparisons)
                NoteFields(difference);
        }
    }

    private void NoteFields(Difference difference)
    {
        if (difference is not { Kind: DifferenceKind.Different, Fields.Count: > 0 })
            return;

        lock (_differingFields)
            _differingFields.UnionWith(
                PostWriteCheck.NamesIn(difference).Take(MaxFieldsNamed - _differingFields.Count)
            );
    }

    private string DescribeUnstable() =>
        $"{Plural.Entities(Unstable.Count)} could not be compared, because the source gave other values each time they were read. "
        + (_differingFields.Count == 0 ? "" : $"Look at {string.Join(", ", _differingFields)}. ")
        + "If a query or a transform makes a value from the clock or at random, list it under \"verify_ignore\" for an index, "
        + "or \"insert_only\" for a table. If the rows are only being changed, verify again later.";

    private void Confirm(EntityPipeline pipeline, Difference difference)
    {
        Confirmed[pipeline.Index].Add(difference.Key);
        Differences.Add(pipeline, difference);
    }
}
