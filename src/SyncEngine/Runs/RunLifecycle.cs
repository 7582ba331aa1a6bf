using SyncEngine.Binding;
using SyncEngine.Configuration;
using SyncEngine.Control;
using SyncEngine.Discovery;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Scans;
using SyncEngine.Sources;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Runs;

/// <summary>The steps at the start and at the end of every run that writes.</summary>
internal sealed class RunLifecycle(
    BoundDomain bound,
    BindingReconciler reconciler,
    SyncStateStore stateStore,
    CheckpointStore checkpoints,
    ErrorTable errors,
    IControlStore control,
    WarningList warnings,
    ProgressReporter progress,
    TimeProvider time
)
{
    /// <summary>
    /// A rebuild whose checkpoint is older than this counts as abandoned, so that its journal stops growing.
    /// </summary>
    private static readonly TimeSpan RebuildLifetime = TimeSpan.FromHours(24);

    /// <summary>
    /// Prepares the change log, the targets, the sync state and the error table. The log is created first, so that it
    /// captures every change that the load which follows could miss.
    /// </summary>
    /// <param name="differing">The entities that a repair is about to write.</param>
    /// <returns>The stored state as it was before this run changed it.</returns>
    public async Task<StateEntries> BeginAsync(CancellationToken cancel, DomainKeySet? differing = null)
    {
        if (control.Warning is { } warning)
            warnings.Add(warning);
        foreach (Problem stopped in bound.Discovery?.Stopped ?? [])
            warnings.Add(stopped.ToMessage());
        await PrepareLogAsync(cancel);
        StateEntries entries = await Concurrently.AwaitAsync(
            StateEntries.ReadAsync(control, cancel),
            bound.Pipelines[0].Target.PrepareAsync(warnings.Add, cancel)
        );
        foreach (
            CodedMessage limitation in bound
                .Pipelines.Skip(1)
                .Select(pipeline => pipeline.Target.ComparisonWarning)
                .OfType<CodedMessage>()
        )
            warnings.Add(limitation);

        (CheckpointCarrier? carrier, IReadOnlyList<string> orphanedLogs) = await Concurrently.AwaitAsync(
            reconciler.ReconcileAsync(entries, differing, cancel),
            bound.OrphanedLogs.ListAsync(control, cancel)
        );
        if (carrier is not null)
            await CarryScansOverAsync(entries, carrier, cancel);
        await errors.OpenAsync(cancel);
        await StoreStoppedTablesAsync(entries, cancel);
        foreach (CodedMessage gap in await new CoverageCache(bound, control, time).RenewAsync(entries, cancel))
            warnings.Add(gap);
        foreach (string orphaned in orphanedLogs)
            warnings.Add(MessageCode.OrphanedSlot, orphaned);
        if (entries.Checkpoint(StateEntries.RebuildName) is { } rebuild)
            errors.JournalsKeys = await IsRebuildActiveAsync(rebuild, entries.Commands, cancel);
        return entries;
    }

    /// <summary>Creates the replication slot if the domain needs one.</summary>
    /// <returns>The change log's name.</returns>
    public async Task<string> PrepareLogAsync(CancellationToken cancel) =>
        bound.Log is { } log
            ? await log.PrepareAsync(new LogStateStore(control, TrackedTables), cancel)
            : DomainBinding.Polled;

    /// <summary>Adds the safe inferred keys to a set of changed keys; see <see cref="InferredKeyFilter"/>.</summary>
    public Task AcceptInferredKeysAsync(DomainKeySet changed, CancellationToken cancel) =>
        new InferredKeyFilter(bound.Pipelines, warnings).AddSafeKeysAsync(changed, stateStore.State, cancel);

    public async Task ForgetRebuildAsync(CancellationToken cancel)
    {
        await CheckpointWriter.RemoveAsync(control, StateEntries.RebuildName, cancel);
        await control.DequeueAsync(QueueNames.Rebuild, null, cancel);
    }

    /// <summary>Carries out <c>copy_indexes</c> for the tables that have been loaded. Building an index afterwards is faster than filling it.</summary>
    public async Task CopyIndexesAsync(CancellationToken cancel)
    {
        foreach (
            EntityPipeline pipeline in bound.Pipelines.ExceptBy(stateStore.State.Pending.Unloaded, pipeline =>
                pipeline.Index
            )
        )
            await pipeline.CallTargetAsync(
                target =>
                    target.CopyIndexesAsync(statement => progress.Step($"ran {statement}."), warnings.Add, cancel),
                cancel
            );
    }

    /// <summary>Makes the writes visible to readers, advances sequences, and warns if a refresh is still due.</summary>
    public async Task CompleteAsync(CancellationToken cancel)
    {
        if (bound.Discovery?.Sequences is { } sequences)
            await bound.Pipelines[0].CallTargetAsync(_ => sequences.CopyAsync(warnings.Add, cancel), cancel);
        List<ITarget> targets = [.. bound.Pipelines.Select(pipeline => pipeline.Target)];
        await bound.Pipelines[0].CallTargetAsync(target => target.CompleteTogetherAsync(targets, cancel), cancel);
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
            MessageCode.Stale,
            $"The domain is stale: {reason}. Entities that have not changed since keep their old form until {remedy}."
        );
    }

    /// <summary>Lets a first load and the audit go on where they were. A refresh starts again, but reads only the stale tables.</summary>
    private async Task CarryScansOverAsync(StateEntries entries, CheckpointCarrier carrier, CancellationToken cancel)
    {
        if (SyncState.Of(entries)?.Pending.Unloaded.Count > 0)
            await checkpoints.CarryOverAsync(
                entries,
                FullLoadRunner.PlanOf(bound.ToLoad(stateStore.State.Pending)),
                carrier,
                cancel
            );
        await checkpoints.CarryOverAsync(entries, new(StateEntries.AuditName, bound.Pipelines), carrier, cancel);
    }

    private async Task StoreStoppedTablesAsync(StateEntries entries, CancellationToken cancel)
    {
        string? stopped = StoppedTable.ToJson(bound.Discovery?.StoppedTables ?? []);
        if (stopped != entries.Text(StoppedTable.ListName))
            await control.WriteStateAsync(StoppedTable.ListName, stopped, cancel);
    }

    private static List<PublishedTable>? TrackedTables(StateEntries entries) =>
        SyncState.Of(entries)?.Binding.Pipelines is { } pipelines
        && pipelines.All(pipeline => pipeline.Published is not null)
            ? [.. pipelines.SelectMany(pipeline => pipeline.Published!)]
            : null;

    /// <summary>
    /// Returns whether the stored rebuild is still active. If it was cancelled or has been idle for 24 hours, and no
    /// process holds its lock, deletes its checkpoint and its journal.
    /// </summary>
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
