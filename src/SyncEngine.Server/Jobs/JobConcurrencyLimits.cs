namespace SyncEngine.Server.Jobs;

/// <summary>Decides whether a work item may start, given the work items that are running.</summary>
/// <param name="maxJobs">How many work items may make progress at once (<c>Sync:MaxJobs</c>).</param>
internal sealed class JobConcurrencyLimits(int maxJobs)
{
    /// <summary>
    /// A stalled work item does not count against <c>Sync:MaxJobs</c>, but it still holds connections. So at most
    /// this many times <c>MaxJobs</c> items may run on one pair of source and target.
    /// </summary>
    public const int ConnectionFactor = 3;

    public bool CanStart(WorkItem workItem, IReadOnlyList<WorkItem> active)
    {
        if (active.Any(other => (other.Domain, other.LockGroup) == (workItem.Domain, workItem.LockGroup)))
            return false;

        WorkItem[] sameServers = [.. active.Where(other => other.Connections == workItem.Connections)];
        if (sameServers.Length >= maxJobs * ConnectionFactor)
            return false;

        // Scans never take the last slot, or the last connections to a source and target, so that short runs can still
        // start.
        WorkItem[] working = [.. active.Where(other => other.HoldsSlot)];
        int scans = working.Count(other => other.IsScan);
        if (!workItem.IsScan)
            return working.Length < maxJobs || working.Length == scans;
        return scans < Math.Max(1, maxJobs - 1)
            && working.Length < Math.Max(2, maxJobs)
            && sameServers.Count(other => other.IsScan) < maxJobs * (ConnectionFactor - 1);
    }
}
