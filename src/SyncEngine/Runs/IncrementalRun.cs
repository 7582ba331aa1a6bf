using SyncEngine.Binding;
using SyncEngine.Changes;
using SyncEngine.Control;
using SyncEngine.Telemetry;

namespace SyncEngine.Runs;

/// <summary>
/// The <c>run</c> command: loads the changes since the watermark and retries the failed entities, then does any scans
/// that are due.
/// </summary>
internal sealed class IncrementalRun(
    BoundDomain bound,
    RunLifecycle lifecycle,
    ChangeFollower follower,
    PendingScans pendingScans,
    SyncStateStore stateStore,
    ProgressReporter progress,
    WarningList warnings
)
{
    private static readonly TimeSpan NotableWait = TimeSpan.FromMinutes(1);

    public async Task RunAsync(CancellationToken cancel)
    {
        await SyncAsync(cancel);
        pendingScans.ThrowIfTablesLeftOut();
    }

    /// <summary>Does the work, and leaves it to the caller to fail the run for a table that was left out.</summary>
    public async Task SyncAsync(CancellationToken cancel)
    {
        StateEntries entries = await lifecycle.BeginAsync(cancel);
        foreach (CodedMessage warning in bound.ChangeCaptureWarnings)
            warnings.Add(warning);
        foreach (EntityPipeline pipeline in bound.Pipelines)
            await pipeline.WarnOfKeylessRowsAsync(warnings.Add, ifCheap: true, cancel);

        // Changes are loaded before the scans, so that a scan which fails on every run does not block them.
        if (pendingScans.ToLoad.Count < bound.Pipelines.Count)
            await follower.LoadChangesAsync(retryErrors: true, cancel);

        await pendingScans.RunAsync(entries, cancel);
        await lifecycle.CopyIndexesAsync(cancel);

        if (stateStore.Watermark is { HeldBy: { } holder } held && held.SourceTime - held.Time > NotableWait)
            progress.WaitFor(holder, held.Time);
        await lifecycle.CompleteAsync(cancel);
    }
}
