using SyncEngine.Control;

namespace SyncEngine.Binding;

/// <summary>
/// Moves a scan's checkpoint from one sync state to the next, after tables were added, removed or migrated. Otherwise a source
/// that gains a table every hour would keep a long load or an audit from ever ending. It contacts no server.
/// </summary>
/// <param name="toLoad">The present pipelines whose targets are new or have been emptied.</param>
internal sealed class CheckpointCarrier(
    SyncState before,
    SyncState after,
    PipelineMatch match,
    HashSet<int> toLoad,
    BindingRules rules
)
{
    /// <param name="pipelines">The positions of the pipelines that the scan has to cover now, in order.</param>
    /// <returns>
    /// Null if the scan has to start again. The data generation stays the old one, so the scan's end proves nothing about
    /// the tables that have changed.
    /// </returns>
    public Checkpoint? Carry(Checkpoint stored, IEnumerable<int> pipelines)
    {
        if (stored.ScanGeneration != before.ScanGeneration || stored.IsComplete || stored.IsPartial == true)
            return null;

        HashSet<int> stale = [.. after.Pending.Stale(after.Binding.Targets.Count)];
        int next = pipelines.FirstOrDefault(pipeline => !IsDone(pipeline), after.Binding.Targets.Count);
        bool isUnderWay =
            next < after.Binding.Targets.Count
            && match.FormerOf(next) == stored.Pipeline
            && !toLoad.Contains(next)
            && !stale.Contains(next);
        return stored with
        {
            ScanGeneration = after.ScanGeneration,
            Pipeline = next,
            After = isUnderWay ? stored.After : null,
        };

        // A table that has changed since the scan passed it need not be scanned again if a refresh is going to compare it.
        bool IsDone(int pipeline) =>
            match.FormerOf(pipeline) < stored.Pipeline
            && !toLoad.Contains(pipeline)
            && (!stale.Contains(pipeline) || rules.Refreshes(after.Pending));
    }
}
