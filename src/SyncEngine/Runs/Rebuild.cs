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
/// Fills a new index beside the live one, and swaps them. Other runs go on syncing the live index meanwhile, and note
/// each key they send in a journal; the domain's lock is taken only to begin that journal, and to finish it and swap.
/// </summary>
internal sealed class Rebuild(
    BoundDomain bound,
    Preparation preparation,
    BindingReconciler reconciler,
    Scan scan,
    Stamps stamps,
    ChangeFinder finder,
    Func<IReplacement, ReplacementLoad> loadInto,
    Loader retries,
    ErrorLedger errors,
    KeyQueue requests,
    Proofs proofs,
    DomainLocks locks,
    IControl control,
    Progress progress,
    Warnings warnings,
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
        string log = await preparation.PrepareLogAsync(cancel);
        (IReplacement replacement, Bookmark bookmark) = await BeginAsync(plan, log, cancel);
        await locks.ReleaseAsync(DomainLocks.Domain, cancel);

        ReplacementLoad fresh = loadInto(replacement);
        try
        {
            using (Load load = fresh.BeginFilling())
                await scan.RunAsync(plan with { Pipelines = [fresh.Pipeline] }, bookmark, new WriteStep(load), cancel);
            progress.Step($"{replacement.Name} is filled; catching up.");
            Watermark caughtUp = await CatchUpAsync(fresh, bookmark.Checkpoint.Start, cancel);
            await SwapAsync(replacement, fresh, bookmark.Checkpoint, caughtUp, log, options.KeepsOld, cancel);
        }
        catch (SyncException error) when (error.IsRefusal)
        {
            await DiscardAsync(replacement);
            throw;
        }

        // Whatever failed now meets the ordinary path, which records it, and clears what the new index has mended.
        await proofs.ForgetUnlistedAsync(await preparation.BeginAsync(cancel), cancel);
        using var failed = new ChangedKeys(1);
        failed[0].AddRange(fresh.Failed);
        await errors.AddPendingAsync(failed, cancel);
        await retries.LoadAsync(failed, cancel);
        await preparation.CompleteAsync(cancel);
    }

    /// <summary>Changes with whatever this run or another finds that names no key, and so is not in the journal.</summary>
    private string DataGenerationOf(SyncState syncState) =>
        Digest.Of([syncState.DataGeneration, bound.SourceDataGeneration]);

    private async Task RefuseSharedAsync(CancellationToken cancel)
    {
        if (await Live.ListSharedStoresAsync(cancel) is [var shared, ..])
            throw new ConfigurationException(
                bound.Domain.Target.Place,
                $"The domain {shared.CoWriter} writes {shared.Store.Name} too, and a rebuild would lose its documents.",
                "Use `syncengine backfill` without --rebuild, or give each domain an index of its own."
            );
    }

    private async Task<(IReplacement, Bookmark)> BeginAsync(ScanPlan plan, string log, CancellationToken cancel)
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

        IReplacement replacement = await ((IRebuildableTarget)Live.Target).BeginRebuildAsync(
            stored?.Replacement,
            cancel
        );
        bool resumes = replacement.Name == stored?.Replacement;
        if (!resumes)
        {
            await preparation.ForgetRebuildAsync(cancel);
            (_, Watermark start) = await stamps.ReadMarkAsync(last, cancel);
            stored = new(scope, start)
            {
                Replacement = replacement.Name,
                ScanGeneration = bound.SourceScanGeneration,
                DataGeneration = DataGenerationOf(syncState),
            };
        }

        var bookmark = new Bookmark(plan.Name, stored!, bound.Pipelines, control, time) { IsResumed = resumes };
        await bookmark.SaveAsync(bookmark.Checkpoint, cancel);
        return (replacement, bookmark);
    }

    /// <summary>Does most of the catching up while the live index is still being synced.</summary>
    private async Task<Watermark> CatchUpAsync(ReplacementLoad fresh, Watermark start, CancellationToken cancel)
    {
        await fresh.Pipeline.CallTargetAsync(target => target.CompleteAsync(cancel), cancel);
        using ChangeSet changes = await finder.CollectAsync(start, bound.Overlap, log: null, cancel);
        await Extras.FindAsync(fresh.Pipeline, changes.Keys[0], warnings, cancel);
        await fresh.CatchUpAsync(changes.Keys, readsAll: !Live.FindsChanges(bound.Definition), cancel);
        await fresh.RequireWholeAsync(cancel);
        return changes.Next;
    }

    /// <param name="logName">That of the log when the rebuild began.</param>
    private async Task SwapAsync(
        IReplacement replacement,
        ReplacementLoad fresh,
        Checkpoint rebuild,
        Watermark since,
        string logName,
        bool keepsOld,
        CancellationToken cancel
    )
    {
        await locks.WaitForAsync(DomainLocks.Domain, cancel);
        bool isLogWhole = await preparation.PrepareLogAsync(cancel) == logName;
        await using IChangeLogReader? log = bound.Log is null ? null : await bound.Log.OpenAsync(cancel);
        using ChangeSet changes = await finder.CollectAsync(since, bound.Overlap, log, cancel);
        await fresh.CatchUpAsync(changes.Keys, readsAll: !isLogWhole || !Live.FindsChanges(bound.Definition), cancel);
        await errors.OpenAsync(cancel);
        await fresh.RefuseLossAsync(Live, errors, cancel);

        StateEntries entries = await StateEntries.ReadAsync(control, cancel);
        (SyncState before, _) = await reconciler.PreviewAsync(entries, checksCanaries: false, cancel);
        await bound.Source.Catalog.EnsureUnchangedAsync(cancel);
        await control.EnsureLocksHeldAsync(cancel);
        Swap swap = await Live.CallTargetAsync(_ => replacement.SwapAsync(keepsOld, cancel), cancel);
        if (swap.Kept is { } kept)
            progress.Step($"the old index stays, as {kept}.");
        foreach (string warning in swap.Warnings)
            warnings.Add(warning);
        await requests.AddAsync(Live, fresh.Failed, cancel);
        bool isDoubtful = rebuild.DataGeneration is not null && rebuild.DataGeneration != DataGenerationOf(before);
        string? doubt = isDoubtful ? "the binding changed during the rebuild" : null;
        await reconciler.StartAfreshAsync(before, rebuild, changes.Next, doubt, cancel);
        await requests.RemoveAsync(changes.Requests, cancel);
        if (log is not null)
            await StateEntries.AcknowledgeLogAsync(control, log, cancel);
        await preparation.ForgetRebuildAsync(cancel);
    }

    private async Task DiscardAsync(IReplacement replacement)
    {
        using var timeout = new CancellationTokenSource(CleanupTimeout, time);
        try
        {
            await preparation.ForgetRebuildAsync(timeout.Token);
            await replacement.DiscardAsync(timeout.Token);
        }
        catch (Exception error) when (error is SyncException or OperationCanceledException)
        {
            warnings.Add($"The unfinished index {replacement.Name} could not be removed. The next rebuild removes it.");
        }
    }
}
