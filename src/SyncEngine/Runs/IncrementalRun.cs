using SyncEngine.Binding;
using SyncEngine.Changes;
using SyncEngine.Control;
using SyncEngine.Telemetry;

namespace SyncEngine.Runs;

/// <summary><c>run</c>: loads what has changed since the watermark and what waits for a retry, then does the scans that are due.</summary>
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
        StateEntries entries = await lifecycle.BeginAsync(cancel);
        foreach (string doubt in bound.ChangeCaptureWarnings)
            warnings.Add(doubt);
        foreach (EntityPipeline pipeline in bound.Pipelines)
            await pipeline.WarnOfKeylessRowsAsync(warnings.Add, ifCheap: true, cancel);

        // Changes go first, so that a scan which keeps failing does not hold them up.
        if (pendingScans.ToLoad.Count < bound.Pipelines.Count)
            await follower.LoadChangesAsync(retryErrors: true, cancel);

        await pendingScans.RunAsync(entries, cancel);

        if (stateStore.Watermark is { HeldBy: { } holder } held && held.SourceTime - held.Time > NotableWait)
            progress.WaitFor(holder, held.Time);
        await lifecycle.CompleteAsync(cancel);
    }
}
