using SyncEngine.Control;
using SyncEngine.Server.Jobs;

namespace SyncEngine.Tests.Unit;

public sealed class JobConcurrencyLimitsTests
{
    private static readonly DateTime Now = new(2024, 1, 31, 8, 0, 0, DateTimeKind.Utc);

    [Theory]
    [InlineData("run", "run", false)]
    [InlineData("run", "keys", false)]
    [InlineData("backfill", "retry", false)]
    [InlineData("verify", "repair", false)]
    [InlineData("rebuild", "rebuild", false)]
    [InlineData("verify", "run", true)]
    [InlineData("rebuild", "run", true)]
    [InlineData("rebuild", "verify", true)]
    public void Work_on_one_domain_waits_only_if_it_needs_the_same_lock(string running, string next, bool canStart)
    {
        var active = new WorkItem("orders", new(running));
        active.Start(Now);

        Assert.Equal(canStart, new JobConcurrencyLimits(4).CanStart(new("orders", new(next)), [active]));
    }

    [Theory]
    [InlineData(4, 3, 0, true, true)]
    [InlineData(4, 4, 0, false, false)]
    [InlineData(4, 1, 2, true, true)]
    [InlineData(4, 0, 3, true, false)]
    [InlineData(4, 1, 3, false, false)]
    [InlineData(1, 0, 0, true, true)]
    [InlineData(1, 1, 0, false, true)]
    [InlineData(1, 0, 1, true, false)]
    [InlineData(1, 1, 1, false, false)]
    public void Scans_always_leave_a_slot_for_a_run(int maxJobs, int runs, int scans, bool startsRun, bool startsScan)
    {
        var limits = new JobConcurrencyLimits(maxJobs);
        WorkItem[] active = [.. Running(runs, WorkKind.Run), .. Running(scans, WorkKind.Backfill)];

        Assert.Equal(startsRun, limits.CanStart(new("next", WorkKind.Run), active));
        Assert.Equal(startsScan, limits.CanStart(new("next", WorkKind.Backfill), active));
    }

    [Theory]
    [InlineData(5, 0, true, true)]
    [InlineData(6, 0, false, false)]
    [InlineData(0, 3, true, true)]
    [InlineData(0, 4, true, false)]
    public void Stalled_work_holds_no_slot_but_limits_the_work_on_its_own_servers(
        int runs,
        int scans,
        bool startsRun,
        bool startsScan
    )
    {
        var limits = new JobConcurrencyLimits(2);
        WorkItem[] stalled = [.. Running(runs, WorkKind.Run), .. Running(scans, WorkKind.Backfill)];
        foreach (WorkItem item in stalled)
            item.Observe(Now.AddSeconds(3), progress: null);

        Assert.Equal(startsRun, limits.CanStart(new("next", WorkKind.Run), stalled));
        Assert.Equal(startsScan, limits.CanStart(new("next", WorkKind.Backfill), stalled));
        Assert.True(limits.CanStart(new("next", WorkKind.Backfill) { Connections = ("other", "other") }, stalled));
    }

    /// <summary>Work items that have just started, each on a domain of its own, and all on the same servers.</summary>
    private static IEnumerable<WorkItem> Running(int count, WorkKind kind)
    {
        for (int i = 0; i < count; i++)
        {
            var item = new WorkItem($"{kind.Name}{i}", kind);
            item.Start(Now);
            yield return item;
        }
    }
}
