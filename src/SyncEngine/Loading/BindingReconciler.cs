using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Legacy;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Loading;

/// <summary>
/// Detects changes to the servers, such as a migration or a restore. It passes the stored sync state, the current
/// binding and the canary results to <see cref="BindingComparer"/>, and stores the work that becomes due.
/// </summary>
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
    /// <summary>The least time between two checks of a target to which nothing has been written.</summary>
    private static readonly TimeSpan CheckInterval = TimeSpan.FromSeconds(1);

    private long _checkedAt;

    private CanaryResult[] UnknownResults => new CanaryResult[bound.Pipelines.Count];

    /// <summary>Returns the sync state and the watermark with which a run would begin now. It stores nothing.</summary>
    /// <param name="checksCanaries">
    /// Whether to read the canaries from the target, which detects a target that was emptied or restored.
    /// </param>
    public async Task<(SyncState State, Watermark Watermark)> PreviewAsync(
        StateEntries entries,
        bool checksCanaries,
        CancellationToken cancel
    )
    {
        DomainBinding present = await bound.ReadBindingAsync(control, cancel);
        InitialState stored = ReadOrCreateState(entries, present);
        CanaryResult[] canaryResults = UnknownResults;
        if (
            checksCanaries
            && !LegacyState.HasOnlySparWatermark(entries)
            && present.Targets.All(target => target.Stores.Count > 0)
        )
        {
            canaries.Open(entries, present);
            await canaries.CheckAsync(results => Task.FromResult(canaryResults = results), stores: false, cancel);
        }

        BindingComparison comparison = Compare(
            stored.State,
            present,
            IgnoreNeverLoadedTargets(canaryResults, stored.State, present, entries)
        );

        // Only lasting warnings are given here, which are those that a second comparison repeats. A warning about a
        // one-time event, such as a replaced target, is left to the run that handles it.
        foreach (
            CodedMessage warning in comparison.Warnings.Intersect(
                Compare(comparison.State, present, UnknownResults).Warnings
            )
        )
            warnings.Add(warning);
        return (comparison.State, stored.Watermark);
    }

    /// <summary>
    /// Compares the binding at the start of a run, and stores any load or refresh that is due before the run writes.
    /// The change log and the targets must exist.
    /// </summary>
    /// <param name="differing">
    /// Entities that a repair is about to write. They are known to differ, so they are not used as canaries.
    /// </param>
    /// <returns>See <see cref="BindingComparison.Carrier"/>.</returns>
    public async Task<CheckpointCarrier?> ReconcileAsync(
        StateEntries entries,
        DomainKeySet? differing,
        CancellationToken cancel
    )
    {
        DomainBinding present = await bound.ReadBindingAsync(control, cancel);
        if (present.Log == DomainBinding.NoLog || present.Targets.Any(target => target.Stores.Count == 0))
        {
            // The publication may lack our tables because a migration replaced them after this run started. Check the
            // schema first, so that we rebind instead of reporting an outage.
            await bound.Source.Catalog.EnsureUnchangedAsync(cancel);
            throw new SyncException(Fault.Transient, "The target or the replication slot vanished as the run began.");
        }

        InitialState stored = ReadOrCreateState(entries, present);
        bool holdsEntityIds =
            new PipelineMatch(stored.State.Binding, present).Renamed.Count > 0
            && await HoldsEntityIdsAsync(entries, cancel);
        canaries.Open(entries, present, differing);
        CheckpointCarrier? carrier = null;
        await canaries.CheckAsync(StoreComparisonAsync, stores: true, cancel);
        _checkedAt = time.GetTimestamp();

        // The watermark of SPAR's engine is valid only for the present target. It is deleted after one use, so that it
        // cannot make a later, empty target look loaded.
        if (entries.Inherited is not null)
            await control.WriteStateAsync(StateEntries.InheritedName, null, cancel);
        return carrier;

        async Task StoreComparisonAsync(CanaryResult[] results)
        {
            CanaryResult[] canaryResults = LegacyState.HasOnlySparWatermark(entries)
                ? UnknownResults
                : IgnoreNeverLoadedTargets(results, stored.State, present, entries);
            BindingComparison comparison = Compare(stored.State, present, canaryResults, holdsEntityIds);

            // While this run waited for the lock, another run may have stored a newer binding. Storing our older
            // binding over it would cause a needless refresh, so check first that ours is still current.
            if (comparison.State.DataGeneration != stored.State.DataGeneration)
                await bound.EnsureUnchangedAsync(cancel);
            await stateStore.OpenAsync(entries, comparison.State, stored.Watermark, cancel);
            carrier = comparison.Carrier;
            foreach (CodedMessage warning in comparison.Warnings.Prepend(stored.Warning).OfType<CodedMessage>())
                warnings.Add(warning);
        }
    }

    /// <summary>
    /// Checks that no migration, restore or truncation has happened since the run began. Call it before storing a
    /// watermark or any other progress.
    /// </summary>
    /// <exception cref="SyncException">
    /// With <see cref="Fault.Outdated"/>, which makes the run bind again and repeat its work.
    /// </exception>
    public async Task EnsureBindingUnchangedAsync(CancellationToken cancel)
    {
        if (!canaries.HasUncheckedWrites && time.GetElapsedTime(_checkedAt) < CheckInterval)
        {
            await policy.RetryAsync(() => bound.Source.Catalog.EnsureUnchangedAsync(cancel), cancel);
            return;
        }

        _checkedAt = time.GetTimestamp();
        await policy.RetryAsync(() => bound.EnsureUnchangedAsync(cancel), cancel);
        string dataGeneration = stateStore.State.DataGeneration;
        bool hasLostData = false;
        await canaries.CheckAsync(StoreComparisonAsync, stores: true, cancel);
        if (hasLostData)
            throw new SyncException(Fault.Outdated, "The target keeps losing what is written to it.");

        async Task StoreComparisonAsync(CanaryResult[] canaryResults)
        {
            BindingComparison comparison = Compare(stateStore.State, stateStore.State.Binding, canaryResults);
            hasLostData = comparison.State.DataGeneration != dataGeneration;
            if (!hasLostData)
                return;

            await stateStore.UpdateAsync(
                syncState => Compare(syncState, syncState.Binding, canaryResults).State,
                cancel
            );
            foreach (CodedMessage warning in comparison.Warnings)
                warnings.Add(warning);
        }
    }

    /// <summary>
    /// Stores a new sync state after a rebuild has swapped its index in. The engine owns the new index, and no earlier
    /// work is pending.
    /// </summary>
    /// <param name="before">The sync state just before the swap.</param>
    /// <param name="refreshReason">Why the new index needs a refresh after all; null if it does not.</param>
    public async Task StartAfreshAsync(
        SyncState before,
        Checkpoint rebuild,
        Watermark watermark,
        string? refreshReason,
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
        await stateStore.OpenAsync(
            entries,
            refreshReason is null ? fresh : fresh.WithRefreshDue(refreshReason),
            watermark,
            cancel
        );
    }

    /// <summary>
    /// A target whose first load has not begun is expected to be empty, so it is not reported as emptied.
    /// </summary>
    private static CanaryResult[] IgnoreNeverLoadedTargets(
        CanaryResult[] canaryResults,
        SyncState syncState,
        DomainBinding present,
        StateEntries entries
    )
    {
        var match = new PipelineMatch(syncState.Binding, present);
        return
        [
            .. canaryResults.Select(
                (result, pipeline) =>
                    result == CanaryResult.TargetEmptied && IsNeverLoaded(match.FormerOf(pipeline) ?? pipeline)
                        ? CanaryResult.Unknown
                        : result
            ),
        ];

        bool IsNeverLoaded(int pipeline) =>
            syncState.Pending.Unloaded.Contains(pipeline)
            && !entries
                .Loads()
                .Any(load =>
                    (load.Checkpoint.ScanGeneration ?? syncState.ScanGeneration) == syncState.ScanGeneration
                    && load.Checkpoint.HasEntered(pipeline)
                );
    }

    private async Task<bool> HoldsEntityIdsAsync(StateEntries entries, CancellationToken cancel) =>
        entries.Proof?.Drift is not null
        || await control.CountErrorsAsync(cancel) > 0
        || await new[]
        {
            QueueNames.Requested,
            QueueNames.DeferredBy(StateEntries.FullLoadName),
            QueueNames.DeferredBy(StateEntries.AuditName),
        }
            .ToAsyncEnumerable()
            .AnyAsync(async (queue, token) => await control.PeekAsync(queue, 1, 0, token) is [_], cancel);

    private BindingComparison Compare(
        SyncState stored,
        DomainBinding present,
        CanaryResult[] canaryResults,
        bool holdsEntityIds = false
    )
    {
        BindingComparison comparison = BindingComparer.Compare(
            stored,
            present,
            canaryResults,
            bound.Rules,
            holdsEntityIds
        );
        return comparison.Refusal is { } refusal
            ? throw new SyncException(Fault.Denied, MessageCode.RowSecurity, refusal)
            : comparison;
    }

    private InitialState ReadOrCreateState(StateEntries entries, DomainBinding present)
    {
        if (SyncState.Of(entries) is { } syncState && entries.Watermark is { } watermark)
            return new(RenamedTargets.Apply(syncState, present), watermark);

        var now = Watermark.At(bound.FirstClock, bound.BoundAt, previous: null);
        TimeZoneInfo zone = bound.Definition.TimeZone ?? bound.FirstClock.ZoneOrOffset;
        return LegacyState.Adopt(InitialState.ForNewDomain(present, now), entries, bound.Log is null ? zone : null);
    }
}
