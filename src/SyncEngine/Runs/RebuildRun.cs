using SyncEngine.Binding;
using SyncEngine.Changes;
using SyncEngine.Configuration;
using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Scans;
using SyncEngine.Sources;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Runs;

/// <summary>
/// <c>backfill --rebuild</c>: fills a new index beside the live one, and then swaps the alias. Other runs keep syncing
/// the live index meanwhile, and add each key that they write to a stored queue, the journal. The domain's lock is held
/// only to start the journal, and at the end to replay it and swap.
/// </summary>
internal sealed class RebuildRun(
    BoundDomain bound,
    RunLifecycle lifecycle,
    BindingReconciler reconciler,
    ScanRunner scans,
    StampReader stamps,
    ChangeFinder finder,
    Func<IReplacementTarget, NewIndexLoader> loadInto,
    KeyLoader retries,
    ErrorTable errors,
    KeyQueue requests,
    ProofStore proofs,
    DomainLocks locks,
    IControlStore control,
    ProgressReporter progress,
    WarningList warnings,
    TimeProvider time
)
{
    private static readonly TimeSpan CleanupTimeout = TimeSpan.FromSeconds(10);

    private EntityPipeline Live => bound.Pipelines[0];

    public async Task RunAsync(BackfillPlan options, CancellationToken cancel)
    {
        await RefuseSharedAsync(cancel);
        var plan = new ScanPlan(StateEntries.RebuildName, bound.Pipelines) { Rate = options.Rate };
        await locks.WaitForAsync(DomainLocks.Domain, cancel);
        string log = await lifecycle.PrepareLogAsync(cancel);
        (IReplacementTarget replacement, CheckpointWriter checkpoint) = await BeginAsync(plan, log, cancel);
        await locks.ReleaseAsync(DomainLocks.Domain, cancel);

        NewIndexLoader newIndex = loadInto(replacement);
        try
        {
            ScanPlan filling = plan with { Pipelines = [newIndex.Pipeline] };
            await scans.FillAsync(filling, checkpoint, newIndex.CreateFillingLoader(), cancel);
            progress.Step($"{replacement.Name} is filled; catching up.");
            Watermark caughtUp = await CatchUpAsync(newIndex, checkpoint.Current.Start, cancel);
            await SwapAsync(replacement, newIndex, checkpoint.Current, caughtUp, log, options.KeepsOld, cancel);
        }
        catch (SyncException error) when (error.IsRefusal)
        {
            await DiscardAsync(replacement);
            throw;
        }

        // The new index is live now. Loading the failed entities again records those that it refuses in the error
        // table, and clears the old errors of those that it accepts.
        await proofs.ForgetUnlistedAsync(await lifecycle.BeginAsync(cancel), cancel);
        using var failed = new DomainKeySet(1);
        failed[0].AddRange(newIndex.Failed);
        await errors.AddPendingAsync(failed, cancel);
        await retries.LoadAsync(failed, cancel);
        await lifecycle.CompleteAsync(cancel);
    }

    /// <summary>
    /// A digest that changes when the source changes in a way that gives no keys, such as a TRUNCATE. The journal
    /// cannot hold such a change.
    /// </summary>
    private string DataGenerationOf(SyncState syncState) =>
        Digest.Of([syncState.DataGeneration, bound.SourceDataGeneration]);

    private async Task RefuseSharedAsync(CancellationToken cancel)
    {
        if (await Live.DeletePolicy.ListSharedStoresAsync(cancel) is [var shared, ..])
            throw new ConfigurationException(
                MessageCode.RebuildRefused,
                bound.Domain.Target.Place,
                $"The domain {shared.CoWriter} writes {shared.Store.Name} too, and a rebuild would lose its documents.",
                "Use `syncengine backfill` without --rebuild, or give each domain an index of its own."
            );
    }

    private async Task<(IReplacementTarget, CheckpointWriter)> BeginAsync(
        ScanPlan plan,
        string log,
        CancellationToken cancel
    )
    {
        await errors.OpenAsync(cancel);
        StateEntries entries = await StateEntries.ReadAsync(control, cancel);
        (SyncState syncState, Watermark last) = await reconciler.PreviewAsync(entries, checksCanaries: false, cancel);
        string scope = plan.ScopeIn(log, bound.Domain.Fingerprint);
        Checkpoint? stored = entries.Checkpoint(plan.Name);
        if (
            stored?.Scope != scope
            || (stored.ScanGeneration ?? bound.SourceScanGeneration) != bound.SourceScanGeneration
        )
            stored = null;

        IReplacementTarget replacement = await ((IRebuildableTarget)Live.Target).BeginRebuildAsync(
            stored?.Replacement,
            cancel
        );
        bool resumes = replacement.Name == stored?.Replacement;
        if (!resumes)
        {
            await lifecycle.ForgetRebuildAsync(cancel);
            (_, Watermark start) = await stamps.ReadWatermarkAsync(last, cancel);
            stored = new(scope, start)
            {
                Replacement = replacement.Name,
                ScanGeneration = bound.SourceScanGeneration,
                DataGeneration = DataGenerationOf(syncState),
            };
        }

        var checkpoint = new CheckpointWriter(plan.Name, stored!, bound.Pipelines, control, time)
        {
            IsResumed = resumes,
        };
        await checkpoint.SaveAsync(checkpoint.Current, cancel);
        return (replacement, checkpoint);
    }

    /// <summary>
    /// Loads most of the changes that were made during the filling, without the domain's lock, so that the swap holds
    /// that lock only briefly.
    /// </summary>
    private async Task<Watermark> CatchUpAsync(NewIndexLoader newIndex, Watermark start, CancellationToken cancel)
    {
        await newIndex.Pipeline.CallTargetAsync(target => target.CompleteAsync(cancel), cancel);
        using ChangeSet changes = await finder.CollectAsync(start, bound.Overlap, log: null, cancel);
        await ExtraEntityFinder.FindAsync(newIndex.Pipeline, changes.Keys[0], warnings, cancel);
        await newIndex.CatchUpAsync(changes.Keys, readsAll: !Live.FindsChanges, cancel);
        await newIndex.RequireWholeAsync(cancel);
        return changes.Next;
    }

    /// <param name="logName">
    /// The change log's name when the rebuild began. A different name now means that changes were missed.
    /// </param>
    private async Task SwapAsync(
        IReplacementTarget replacement,
        NewIndexLoader newIndex,
        Checkpoint rebuild,
        Watermark since,
        string logName,
        bool keepsOld,
        CancellationToken cancel
    )
    {
        await locks.WaitForAsync(DomainLocks.Domain, cancel);
        bool isLogUnbroken = await lifecycle.PrepareLogAsync(cancel) == logName;
        await using IChangeLogReader? log = bound.Log is null ? null : await bound.Log.OpenAsync(cancel);
        using ChangeSet changes = await finder.CollectAsync(since, bound.Overlap, log, cancel);
        await newIndex.CatchUpAsync(changes.Keys, readsAll: !isLogUnbroken || !Live.FindsChanges, cancel);
        await errors.OpenAsync(cancel);
        await newIndex.RefuseLossAsync(Live, errors, cancel);

        StateEntries entries = await StateEntries.ReadAsync(control, cancel);
        (SyncState before, _) = await reconciler.PreviewAsync(entries, checksCanaries: false, cancel);
        await bound.Source.Catalog.EnsureUnchangedAsync(cancel);
        await control.EnsureLocksHeldAsync(cancel);
        SwapResult swap = await Live.CallTargetAsync(_ => replacement.SwapAsync(keepsOld, cancel), cancel);
        if (swap.Kept is { } kept)
            progress.Step($"the old index stays, as {kept}.");
        foreach (CodedMessage warning in swap.Warnings)
            warnings.Add(warning);
        await requests.AddAsync(Live, newIndex.Failed, cancel);
        bool hasChanged = rebuild.DataGeneration is not null && rebuild.DataGeneration != DataGenerationOf(before);
        string? refreshReason = hasChanged ? "the binding changed during the rebuild" : null;
        await reconciler.StartAfreshAsync(before, rebuild, changes.Next, refreshReason, cancel);
        await requests.RemoveAsync(changes.Requests, cancel);
        if (log is not null)
            await StateEntries.AcknowledgeLogAsync(control, log, cancel);
        await lifecycle.ForgetRebuildAsync(cancel);
    }

    private async Task DiscardAsync(IReplacementTarget replacement)
    {
        using var timeout = new CancellationTokenSource(CleanupTimeout, time);
        try
        {
            await lifecycle.ForgetRebuildAsync(timeout.Token);
            await replacement.DiscardAsync(timeout.Token);
        }
        catch (Exception error) when (error is SyncException or OperationCanceledException)
        {
            warnings.Add(
                MessageCode.OldIndexKept,
                $"The unfinished index {replacement.Name} could not be removed. The next rebuild removes it."
            );
        }
    }
}
