using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Loading;
using SyncEngine.Scans;
using SyncEngine.Telemetry;

namespace SyncEngine.Runs;

/// <summary>
/// Runs the scans that are due in an ordinary run: a first load, a backfill that was stopped, a refresh, and the next
/// part of the audit.
/// </summary>
internal sealed class PendingScans(
    BoundDomain bound,
    SyncStateStore stateStore,
    CheckpointStore checkpoints,
    FullLoadRunner fullLoad,
    BackfillRun backfill,
    RefreshRunner refresh,
    AuditRunner audit,
    ProofStore proofs,
    ErrorTable errors,
    IControlStore control,
    ProgressReporter progress,
    TimeProvider time
)
{
    /// <summary>
    /// Limits the refreshes of one run. If the source is rewritten faster than it can be compared, the run ends and
    /// leaves the domain stale.
    /// </summary>
    private const int MaxRefreshes = 3;

    private readonly RefusedTables _refused = new(bound.Pipelines);

    /// <summary>The pipelines that this run has to load in full.</summary>
    public IReadOnlyList<EntityPipeline> ToLoad => bound.ToLoad(stateStore.State.Pending);

    /// <summary>How long this run took to read the pipelines that have no way to find changes.</summary>
    public TimeSpan FullReadTime { get; private set; }

    private bool IsRefreshDue => bound.Rules.Refreshes(stateStore.State.Pending);

    /// <param name="entries">The stored state as it was when the run began.</param>
    public async Task RunAsync(StateEntries entries, CancellationToken cancel)
    {
        await LoadAsync(cancel);
        await fullLoad.CatchUpAsync(cancel);
        if (entries.Loads().Any())
            await ResumeBackfillsAsync(cancel);
        await RefreshAsync(cancel);
        await AuditAsync(cancel, hadDrift: entries.Proof?.Drift is not null);

        // Remove the checkpoints of scans that are no longer needed, or `status` would show them as in progress.
        if (bound.Definition.Audit is null && entries.Text(StateEntries.AuditName) is not null)
            await CheckpointWriter.RemoveAsync(control, StateEntries.AuditName, cancel);
        if (!IsRefreshDue && entries.Text(StateEntries.RefreshName) is not null)
            await CheckpointWriter.RemoveAsync(control, StateEntries.RefreshName, cancel);
    }

    public async Task RefreshAsync(CancellationToken cancel)
    {
        for (int round = 0; round < MaxRefreshes && IsRefreshDue; round++)
        {
            PendingWork pending = stateStore.State.Pending;
            List<EntityPipeline> stale = [.. pending.Stale(bound.Pipelines.Count).Select(i => bound.Pipelines[i])];
            await _refused.ScanAsync(stale, some => RefreshAsync(some, pending, cancel), cancel);
        }
    }

    /// <summary>Whether the run has had to leave out some tables, and has synced the others.</summary>
    public bool HasLeftOutTables => _refused.Any || bound.Discovery?.Stopped.Count > 0;

    /// <summary>Fails the run if it has left out a table. Call it once the other tables are synced.</summary>
    public void ThrowIfTablesLeftOut()
    {
        _refused.ThrowIfAny();
        bound.Discovery?.ThrowIfAnyStopped();
    }

    /// <summary>
    /// Runs the part of the audit that is due, and compares the entities again that the last comparison left different.
    /// </summary>
    /// <param name="hadDrift">False if the last comparison had left no differences when the run began. That saves reading it again.</param>
    public async Task AuditAsync(CancellationToken cancel, bool hadDrift = true)
    {
        if (bound.Definition.Audit is { } period && !_refused.Any)
            await audit.RunAsync(period, cancel);
        if (hadDrift || proofs.HasSaved)
            await proofs.ReviewAsync(errors.HasFailed, cancel);
    }

    private async Task RefreshAsync(List<EntityPipeline> stale, PendingWork pending, CancellationToken cancel)
    {
        var plan = new ScanPlan(StateEntries.RefreshName, stale) { IsPartial = stale.Count < bound.Pipelines.Count };
        string what = plan.IsPartial ? string.Join(", ", stale.Select(pipeline => pipeline.Table)) : "every entity";
        progress.Step($"refreshing {what}, since {pending.RefreshReason}.");
        if (pending.MustRewriteAll || !bound.ComparesAll)
            await fullLoad.RunAsync(bound.Pipelines, rate: null, cancel);
        else
            await refresh.FinishAsync(plan, await checkpoints.OpenAsync(plan, cancel), cancel);
    }

    private async Task LoadAsync(CancellationToken cancel)
    {
        // A load that was not resumed has just read the pipelines that cannot find changes too.
        bool hasReadAll = false;
        if (stateStore.State.Pending.Unloaded.Count > 0)
            await _refused.ScanAsync(ToLoad, LoadFirstAsync, cancel);
        if (hasReadAll)
            return;

        long started = time.GetTimestamp();
        await _refused.ScanAsync(ToLoad, unstamped => fullLoad.RunInOneGoAsync(unstamped, cancel), cancel);
        FullReadTime = time.GetElapsedTime(started);

        async Task LoadFirstAsync(List<EntityPipeline> pipelines)
        {
            ScanPlan plan = FullLoadRunner.PlanOf(pipelines) with { IsPartial = _refused.Any };
            int? rate = checkpoints.Find(await StateEntries.ReadAsync(control, cancel), plan)?.Rate;
            hasReadAll = !await fullLoad.RunAsync(plan with { Rate = rate }, cancel);
        }
    }

    private async Task ResumeBackfillsAsync(CancellationToken cancel)
    {
        StateEntries entries = await StateEntries.ReadAsync(control, cancel);
        if (checkpoints.Find(entries, FullLoadRunner.PlanOf(bound.Pipelines)) is { } whole)
        {
            await fullLoad.RunAsync(bound.Pipelines, whole.Rate, cancel);
            return;
        }

        await backfill.ResumeRangeAsync(entries, cancel);

        // A load from an earlier scan generation cannot be resumed, so its checkpoint is removed. The change that ended
        // that generation has also made a refresh due.
        IEnumerable<string> outdated =
            from load in entries.Loads()
            where
                load.Checkpoint.ScanGeneration is { } scanGeneration
                && scanGeneration != stateStore.State.ScanGeneration
            select load.Name;
        foreach (string name in outdated)
            await CheckpointWriter.RemoveAsync(control, name, cancel);
    }
}
