using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Scans;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Runs;

/// <summary>What every run that writes does first and last.</summary>
internal sealed class RunLifecycle(
    BoundDomain bound,
    BindingReconciler reconciler,
    SyncStateStore stateStore,
    ErrorTable errors,
    IControlStore control,
    WarningList warnings,
    TimeProvider time
)
{
    /// <summary>A rebuild that has stored nothing for this long is given up, so that its journal stops growing.</summary>
    private static readonly TimeSpan RebuildLifetime = TimeSpan.FromHours(24);

    /// <summary>Readies the log, the targets, the standing and the error table. The log comes first, so that it covers all that a load can miss.</summary>
    /// <param name="differing">The entities that a comparison has just found, and the run is to mend.</param>
    /// <returns>The state as the run found it.</returns>
    public async Task<StateEntries> BeginAsync(CancellationToken cancel, DomainKeySet? differing = null)
    {
        if (control.Warning is { } warning)
            warnings.Add(warning);
        await PrepareLogAsync(cancel);
        foreach (EntityPipeline pipeline in bound.Pipelines)
            await pipeline.Target.PrepareAsync(warnings.Add, cancel);

        StateEntries entries = await StateEntries.ReadAsync(control, cancel);
        await reconciler.ReconcileAsync(entries, differing, cancel);
        await errors.OpenAsync(cancel);
        foreach (string alarm in await new CoverageCache(bound.SourceSide, control, time).RenewAsync(entries, cancel))
            warnings.Add(alarm);
        foreach (string forgotten in await bound.OrphanedLogs.ListAsync(control, cancel))
            warnings.Add(forgotten);
        if (entries.Checkpoint(StateEntries.RebuildName) is { } rebuild)
            errors.JournalsKeys = await IsRebuildActiveAsync(rebuild, entries.Commands, cancel);
        return entries;
    }

    /// <returns>The log's name.</returns>
    public async Task<string> PrepareLogAsync(CancellationToken cancel) =>
        bound.Log is { } log ? await log.PrepareAsync(new LogStateStore(control), cancel) : DomainBinding.Polled;

    /// <summary>Adds to changed keys those that were found through lookups and other tables that are followed unasked, as a run does.</summary>
    public Task AcceptInferredKeysAsync(DomainKeySet changed, CancellationToken cancel) =>
        new InferredKeyFilter(bound.Pipelines, warnings).AddSafeKeysAsync(changed, stateStore.State, cancel);

    public async Task ForgetRebuildAsync(CancellationToken cancel)
    {
        await CheckpointWriter.RemoveAsync(control, StateEntries.RebuildName, cancel);
        await control.DequeueAsync(QueueNames.Rebuild, null, cancel);
    }

    /// <summary>Makes what was written visible.</summary>
    public async Task MakeWritesVisibleAsync(CancellationToken cancel)
    {
        foreach (EntityPipeline pipeline in bound.Pipelines)
            await pipeline.CallTargetAsync(target => target.CompleteAsync(cancel), cancel);
    }

    /// <summary>Makes what was written visible, and says what is still due.</summary>
    public async Task CompleteAsync(CancellationToken cancel)
    {
        await MakeWritesVisibleAsync(cancel);
        WarnIfStale();
    }

    public void WarnIfStale()
    {
        if (stateStore.State is not { IsNew: false, Pending: { RefreshReason: { } reason } pending })
            return;

        string remedy =
            bound.Rules.Refreshes(pending) ? "the next `syncengine run`"
            : pending.MustRewriteAll || !bound.ComparesAll ? "`syncengine backfill`"
            : "`syncengine backfill` or `syncengine verify --repair`";
        warnings.Add(
            $"The domain is stale: {reason}. Entities that have not changed since keep their old form until {remedy}."
        );
    }

    /// <summary>Forgets a rebuild that is not.</summary>
    private async Task<bool> IsRebuildActiveAsync(
        Checkpoint rebuild,
        OperatorCommands commands,
        CancellationToken cancel
    )
    {
        bool isRecent = time.UtcNow() - rebuild.UpdatedAt < RebuildLifetime && !commands.Cancels(rebuild);
        if (isRecent || !await control.TryLockAsync(DomainLocks.Rebuild, shared: false, cancel))
            return true;

        await ForgetRebuildAsync(cancel);
        await control.UnlockAsync(DomainLocks.Rebuild, cancel);
        return false;
    }
}
