using SyncEngine.Binding;
using SyncEngine.Changes;
using SyncEngine.Control;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Scans;
using SyncEngine.Sources;

namespace SyncEngine.Runs;

/// <summary>
/// The <c>backfill</c> command: loads every entity, or those of a key range, a shard or a time window.
/// </summary>
internal sealed class BackfillRun(
    BoundDomain bound,
    RunLifecycle lifecycle,
    FullLoadRunner fullLoad,
    CheckpointStore checkpoints,
    ScanRunner scans,
    StampReader stamps,
    BindingReconciler reconciler,
    IControlStore control
)
{
    private IReadOnlyList<EntityPipeline> Pipelines => bound.Pipelines;

    public async Task RunAsync(BackfillPlan plan, CancellationToken cancel)
    {
        await lifecycle.BeginAsync(cancel);
        await LoadAsync(plan, cancel);
    }

    public async Task RunShardAsync(
        BackfillPlan plan,
        ShardedScanChangeLock scanLock,
        CanaryTracker canaries,
        DomainLocks locks,
        CancellationToken cancel
    )
    {
        foreach (EntityPipeline pipeline in Pipelines)
            pipeline.Target.ExpectOtherWriters();
        await locks.WaitForAsync(DomainLocks.Setup, cancel);
        await lifecycle.BeginAsync(cancel);

        // One shard's writes would change the canaries that another shard has stored, and raise a false alarm.
        await canaries.ClearAsync(cancel);
        await locks.ReleaseAsync(DomainLocks.Setup, cancel);
        await scanLock.JoinAsync(cancel);
        await LoadAsync(plan, cancel);
    }

    /// <summary>
    /// Resumes the backfill of a key range that was stopped. Release 0.1.0 did not store the range, so only repeating
    /// the command resumes its backfills.
    /// </summary>
    public async Task ResumeRangeAsync(StateEntries entries, CancellationToken cancel)
    {
        if (entries.Checkpoint(StateEntries.RangeName) is not { ScanGeneration: not null } stopped)
            return;

        var plan = new BackfillPlan(
            stopped.FromKey,
            stopped.ToKey,
            Since: null,
            Shard: null,
            IsRebuild: false,
            stopped.Rate
        );
        if (plan.Fits(Pipelines) && checkpoints.Find(entries, ScanOf(plan)) is not null)
            await LoadPartAsync(plan, cancel);
    }

    private static string NameOf(BackfillPlan plan, Shard? shard) =>
        $"{(plan.IsRange ? StateEntries.RangeName : StateEntries.CheckpointPrefix + "shard")} {shard}".TrimEnd();

    private async Task LoadAsync(BackfillPlan plan, CancellationToken cancel)
    {
        if (plan.Since is { } since)
            await LoadSinceAsync(plan, since, cancel);
        else if (plan.IsRange || plan.Shard is not null)
            await LoadPartAsync(plan, cancel);
        else
            await LoadAllAsync(plan.Rate, cancel);
        await lifecycle.CompleteAsync(cancel);
    }

    private async Task LoadAllAsync(int? rate, CancellationToken cancel)
    {
        bool wasResumed = await fullLoad.RunAsync(Pipelines, rate, cancel);
        if (wasResumed)
            await fullLoad.CatchUpAsync(cancel);
    }

    private ScanPlan ScanOf(BackfillPlan plan) =>
        new(NameOf(plan, plan.Shard), Pipelines)
        {
            Range = plan.RangeOf,
            Shard = plan.Shard,
            Rate = plan.Rate,
        };

    private async Task LoadPartAsync(BackfillPlan plan, CancellationToken cancel)
    {
        ScanPlan part = ScanOf(plan);
        CheckpointWriter checkpoint = await checkpoints.OpenAsync(part, cancel);
        await checkpoint.SaveAsync(
            checkpoint.Current with
            {
                FromKey = plan.FromKey,
                ToKey = plan.ToKey,
                Rate = plan.Rate,
            },
            cancel
        );
        await WriteAsync(part, checkpoint, cancel);
        if (plan.IsRange)
        {
            await checkpoint.RemoveAsync(cancel);
            return;
        }

        await checkpoint.SaveAsync(checkpoint.Current with { IsComplete = true }, cancel);
        StateEntries entries = await StateEntries.ReadAsync(control, cancel);
        List<Checkpoint> finished =
        [
            .. from index in Enumerable.Range(0, plan.Shard!.Count)
            let shard = entries.Checkpoint(NameOf(plan, plan.Shard with { Index = index }))
            where shard is { IsComplete: true } && shard.Scope == checkpoint.Current.Scope
            select shard,
        ];
        if (finished.Count < plan.Shard.Count)
            return;

        // Shards that end together all get here. If two went on, each would wait for the other's scan lock.
        if (!await control.TryLockAsync(DomainLocks.Conclusion, shared: false, cancel))
            return;

        // The watermark of the whole backfill is the earliest of any shard. That need not be the first shard's, because
        // an open transaction may have held a later shard's watermark further back.
        Checkpoint first = finished.MinBy(shard => shard.Start.SourceTime)!;
        Watermark earliest = finished.Select(shard => shard.Start).MinBy(start => (start.Time, start.SourceTime))!;
        await fullLoad.ConcludeShardsAsync(first with { Start = earliest }, cancel);
    }

    private async Task LoadSinceAsync(BackfillPlan plan, DateTime since, CancellationToken cancel)
    {
        (SourceClock clock, Watermark now) = await stamps.ReadWatermarkAsync(null, cancel);
        ChangeWindow window = (now with { Time = since }).Window(
            clock,
            now.WorkerTime,
            TimeSpan.Zero,
            bound.Definition.TimeZone
        );
        using var changed = new DomainKeySet(Pipelines.Count);
        await stamps.FindStampedAsync(window, changed, polledOnly: false, cancel);
        await lifecycle.AcceptInferredKeysAsync(changed, cancel);

        // If the search for changes failed on a bad value, it cannot say which keys changed. All keys of that pipeline
        // are loaded.
        foreach (EntityPipeline pipeline in Pipelines.Where(pipeline => changed.Everything.Contains(pipeline.Index)))
            await pipeline.AddKeysAsync(plan.RangeOf(pipeline), changed[pipeline.Index], cancel);

        using var inRange = new DomainKeySet(Pipelines.Count);
        foreach (EntityPipeline pipeline in plan.IsRange ? Pipelines : [])
            await pipeline.AddKeysAsync(plan.RangeOf(pipeline), inRange[pipeline.Index], cancel);

        ScanPlan part = ScanOf(plan) with { Keys = KeysOf, IsCounted = false };
        CheckpointWriter checkpoint = await checkpoints.BeginUnstoredAsync(part, cancel);
        long? total = plan.IsRange ? null : changed.Count / (plan.Shard?.Count ?? 1);
        await checkpoint.SaveAsync(checkpoint.Current with { Total = total }, cancel);
        await WriteAsync(part, checkpoint, cancel);

        IEnumerable<Key> KeysOf(EntityPipeline pipeline) =>
            plan.IsRange ? changed[pipeline.Index].Intersect(inRange[pipeline.Index]) : changed[pipeline.Index].Read();
    }

    private async Task WriteAsync(ScanPlan part, CheckpointWriter checkpoint, CancellationToken cancel)
    {
        await scans.LoadPartAsync(part, checkpoint, cancel);
        await reconciler.EnsureBindingUnchangedAsync(cancel);
    }
}
