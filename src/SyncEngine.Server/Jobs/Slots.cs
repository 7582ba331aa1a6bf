namespace SyncEngine.Server.Jobs;

/// <summary>Says whether an errand may start beside those that are under way.</summary>
/// <param name="count"><c>Sync:MaxJobs</c>.</param>
internal sealed class Slots(int count)
{
    /// <summary>Errands that wait hold no slot, but they hold connections. This many times the slots may share a route.</summary>
    public const int PerRoute = 3;

    public bool Admit(WorkItem workItem, IReadOnlyList<WorkItem> active)
    {
        if (active.Any(other => (other.Domain, other.LockGroup) == (workItem.Domain, workItem.LockGroup)))
            return false;

        WorkItem[] beside = [.. active.Where(other => other.Route == workItem.Route)];
        if (beside.Length >= count * PerRoute)
            return false;

        // Scans never take the last slot, nor a route's last connections.
        WorkItem[] working = [.. active.Where(other => other.HoldsSlot)];
        int scans = working.Count(other => other.IsScan);
        if (!workItem.IsScan)
            return working.Length < count || working.Length == scans;
        return scans < Math.Max(1, count - 1)
            && working.Length < Math.Max(2, count)
            && beside.Count(other => other.IsScan) < count * (PerRoute - 1);
    }
}
