using SyncEngine.Binding;
using SyncEngine.Changes;
using SyncEngine.Control;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Sources;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Runs;

/// <summary>
/// <c>run --dry-run</c>: finds the keys that a run would load, and reports what loading them would change.
/// </summary>
internal sealed class DryRun(
    BoundDomain bound,
    BindingReconciler reconciler,
    ChangeFinder finder,
    InferredKeyFilter inferredKeys,
    ErrorTable errors,
    IControlStore control,
    WarningList warnings
)
{
    private const int MaxShown = 100;

    /// <param name="selectors">The value of <c>--keys</c>; null for everything that a run would load.</param>
    /// <returns>The entities that would change, and the entities that are certain to fail.</returns>
    public async Task<(DifferenceSummary Changes, DifferenceSummary Failures)> PreviewAsync(
        IReadOnlyList<string>? selectors,
        CancellationToken cancel
    )
    {
        IReadOnlyList<EntityPipeline> pipelines = bound.Pipelines;
        StateEntries entries = await StateEntries.ReadAsync(control, cancel);
        (SyncState syncState, Watermark watermark) = await reconciler.PreviewAsync(
            entries,
            checksCanaries: selectors is null,
            cancel
        );
        using var keys = new DomainKeySet(pipelines.Count);
        await (
            selectors is null
                ? AddDueAsync(syncState, watermark, keys, cancel)
                : KeySelectors.AddAsync(pipelines, selectors, keys, cancel)
        );

        (var changes, var failures) = (new DifferenceSummary(MaxShown), new DifferenceSummary(MaxShown));
        foreach (EntityPipeline pipeline in pipelines)
        {
            void Found(Difference difference, Entity? _) =>
                (difference.Error is null ? changes : failures).Add(pipeline, difference);
            await EntityComparer.RunAsync(pipeline, keys[pipeline.Index].Read(), Found, cancel);
        }

        return (changes, failures);
    }

    private async Task AddDueAsync(
        SyncState syncState,
        Watermark watermark,
        DomainKeySet keys,
        CancellationToken cancel
    )
    {
        await errors.AddPendingAsync(keys, cancel);
        if (syncState.Binding.Log != DomainBinding.NoLog && syncState.Pending.Unloaded.Count < bound.Pipelines.Count)
        {
            // The log is read but not acknowledged, so the next real run receives the same changes.
            await using IChangeLogReader? log = bound.Log is null ? null : await bound.Log.OpenAsync(cancel);
            using ChangeSet changes = await finder.CollectAsync(watermark, bound.Overlap, log, cancel);
            await inferredKeys.AddSafeKeysAsync(changes.Keys, syncState, cancel);
            syncState =
                changes.Keys.Everything.Count > 0
                    ? syncState.WithRefreshDue(ChangeFollower.KeylessChangeReason, changes.Keys.Everything)
                    : syncState;
            foreach (EntityPipeline pipeline in bound.Pipelines)
                keys[pipeline.Index].AddRange(changes.Keys[pipeline.Index].Read());
        }

        HashSet<int> stale = bound.Rules.Refreshes(syncState.Pending)
            ? [.. syncState.Pending.Stale(bound.Pipelines.Count)]
            : [];
        using var sweep = new TargetSweep(bound.Pipelines);
        foreach (
            EntityPipeline pipeline in bound.Pipelines.Where(pipeline =>
                stale.Contains(pipeline.Index) || BoundDomain.MustLoad(pipeline, syncState.Pending)
            )
        )
        {
            await sweep.SearchAsync(pipeline, syncState, warnings, cancel);
            keys[pipeline.Index].AddRange(sweep.ToDelete[pipeline.Index].Read());
            await pipeline.AddKeysAsync(KeyRange.All, keys[pipeline.Index], cancel);
        }
    }
}
