using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Legacy;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Loading;

/// <summary>Puts the stored standing, the present binding and the witnesses before the judge, and carries out the verdict.</summary>
internal sealed class BindingReconciler(
    BoundDomain bound,
    SyncStateStore stateStore,
    CanaryTracker canaries,
    IControlStore control,
    FaultPolicy policy,
    WarningList warnings,
    TimeProvider time
)
{
    /// <summary>A target that nothing was written to is not looked at again sooner.</summary>
    private static readonly TimeSpan LookInterval = TimeSpan.FromSeconds(1);

    private long _lookedAt;

    private CanaryResult[] UnknownResults => new CanaryResult[bound.Pipelines.Count];

    /// <summary>What a run would find, with nothing stored.</summary>
    /// <param name="checksCanaries">Whether to look at the witnesses.</param>
    public async Task<(SyncState Standing, Watermark Watermark)> PreviewAsync(
        StateEntries entries,
        bool checksCanaries,
        CancellationToken cancel
    )
    {
        DomainBinding present = await bound.ReadBindingAsync(control, cancel);
        InitialState stored = ReadOrCreateState(entries, present);
        CanaryResult[] canaryResult = UnknownResults;
        if (
            checksCanaries
            && !LegacyState.HasOnlySparWatermark(entries)
            && present.Targets.All(target => target.Stores.Count > 0)
        )
        {
            canaries.Open(entries, present);
            await canaries.CheckAsync(results => Task.FromResult(canaryResult = results), stores: false, cancel);
        }

        BindingComparison comparison = Compare(
            stored.State,
            present,
            IgnoreNeverLoadedTargets(canaryResult, stored.State, entries)
        );

        // What was replaced is said by the run that acts on it.
        foreach (
            string warning in comparison.Warnings.Intersect(Compare(comparison.State, present, UnknownResults).Warnings)
        )
            warnings.Add(warning);
        return (comparison.State, stored.Watermark);
    }

    /// <summary>Stores what is due, before anything is written. The log and the targets have to exist.</summary>
    /// <param name="differing">Entities that are known to differ, and are about to be mended. They are no news.</param>
    public async Task ReconcileAsync(StateEntries entries, DomainKeySet? differing, CancellationToken cancel)
    {
        DomainBinding present = await bound.ReadBindingAsync(control, cancel);
        if (present.Log == DomainBinding.NoLog || present.Targets.Any(target => target.Stores.Count == 0))
        {
            // A log that does not cover the tables is more likely to be right about them than this run is.
            await bound.Source.Catalog.EnsureUnchangedAsync(cancel);
            throw new SyncException(Fault.Transient, "The target or the replication slot vanished as the run began.");
        }

        InitialState stored = ReadOrCreateState(entries, present);
        canaries.Open(entries, present, differing);
        await canaries.CheckAsync(StoreVerdictAsync, stores: true, cancel);
        _lookedAt = time.GetTimestamp();

        // An inherited watermark holds for the target as it is now, and for no later one.
        if (entries.Inherited is not null)
            await control.WriteStateAsync(StateEntries.InheritedName, null, cancel);

        async Task StoreVerdictAsync(CanaryResult[] results)
        {
            CanaryResult[] canaryResult = LegacyState.HasOnlySparWatermark(entries)
                ? UnknownResults
                : IgnoreNeverLoadedTargets(results, stored.State, entries);
            BindingComparison comparison = Compare(stored.State, present, canaryResult);

            // This run may have waited for the lock, and another have stored a later binding meanwhile.
            if (comparison.State.DataGeneration != stored.State.DataGeneration)
                await bound.EnsureUnchangedAsync(cancel);
            await stateStore.OpenAsync(entries, comparison.State, stored.Watermark, cancel);
            foreach (string warning in comparison.Warnings.Prepend(stored.Warning).OfType<string>())
                warnings.Add(warning);
        }
    }

    /// <summary>To be awaited before work is recorded as done. Returns only if the servers are still as the run found them.</summary>
    public async Task EnsureBindingUnchangedAsync(CancellationToken cancel)
    {
        if (!canaries.HasUncheckedWrites && time.GetElapsedTime(_lookedAt) < LookInterval)
        {
            await policy.RetryAsync(() => bound.Source.Catalog.EnsureUnchangedAsync(cancel), cancel);
            return;
        }

        _lookedAt = time.GetTimestamp();
        await policy.RetryAsync(() => bound.EnsureUnchangedAsync(cancel), cancel);
        string dataGeneration = stateStore.State.DataGeneration;
        bool isAlarming = false;
        await canaries.CheckAsync(StoreVerdictAsync, stores: true, cancel);
        if (isAlarming)
            throw new SyncException(Fault.Outdated, "The target keeps losing what is written to it.");

        async Task StoreVerdictAsync(CanaryResult[] canaryResult)
        {
            BindingComparison comparison = Compare(stateStore.State, stateStore.State.Binding, canaryResult);
            isAlarming = comparison.State.DataGeneration != dataGeneration;
            if (!isAlarming)
                return;

            await stateStore.UpdateAsync(
                syncState => Compare(syncState, syncState.Binding, canaryResult).State,
                cancel
            );
            foreach (string warning in comparison.Warnings)
                warnings.Add(warning);
        }
    }

    /// <summary>Takes the targets as holding the source and nothing else, since a rebuild has just replaced them.</summary>
    /// <param name="before">The standing just before the swap.</param>
    /// <param name="doubt">Why they may not after all; null if they do.</param>
    public async Task StartAfreshAsync(
        SyncState before,
        Checkpoint rebuild,
        Watermark watermark,
        string? doubt,
        CancellationToken cancel
    )
    {
        StateEntries entries = await StateEntries.ReadAsync(control, cancel);
        DomainBinding present = await bound.ReadBindingAsync(control, cancel);
        string scanGeneration = Digest.Of([rebuild.Scope, .. present.StoreNames()]);
        var blank = new SyncState(present, scanGeneration, scanGeneration, rebuild.Start.WorkerTime)
        {
            OwnedStores = before.OwnedStores,
            AwaitingRefill = before.AwaitingRefill,
        };
        SyncState fresh = blank.WithOwnedStores(present.StoreNames());
        await stateStore.OpenAsync(entries, doubt is null ? fresh : fresh.WithRefreshDue(doubt), watermark, cancel);
    }

    /// <summary>It is no news that a target is empty which no load has reached yet.</summary>
    private static CanaryResult[] IgnoreNeverLoadedTargets(
        CanaryResult[] canaryResult,
        SyncState syncState,
        StateEntries entries
    )
    {
        return
        [
            .. canaryResult.Select(
                (said, pipeline) =>
                    said == CanaryResult.TargetEmptied && IsUnreached(pipeline) ? CanaryResult.Unknown : said
            ),
        ];

        bool IsUnreached(int pipeline) =>
            syncState.Pending.Unloaded.Contains(pipeline)
            && !entries
                .Loads()
                .Any(load =>
                    (load.Checkpoint.ScanGeneration ?? syncState.ScanGeneration) == syncState.ScanGeneration
                    && load.Checkpoint.HasEntered(pipeline)
                );
    }

    private BindingComparison Compare(SyncState stored, DomainBinding present, CanaryResult[] canaryResult)
    {
        BindingComparison comparison = BindingComparer.Compare(stored, present, canaryResult, bound.Rules);
        return comparison.Refusal is { } refusal ? throw new SyncException(Fault.Denied, refusal) : comparison;
    }

    private InitialState ReadOrCreateState(StateEntries entries, DomainBinding present)
    {
        if (SyncState.Of(entries) is { } syncState && entries.Watermark is { } watermark)
            return new(syncState, watermark);

        var now = Watermark.At(bound.FirstClock, bound.BoundAt, previous: null);
        TimeZoneInfo zone = bound.Definition.TimeZone ?? bound.FirstClock.ZoneOrOffset;
        return LegacyState.Adopt(InitialState.ForNewDomain(present, now), entries, bound.Log is null ? zone : null);
    }
}
