using SyncEngine.Control;
using SyncEngine.Hosting;
using SyncEngine.Server.Jobs;

namespace SyncEngine.Tests.Unit;

public sealed class WorkItemTests
{
    private static readonly DateTime Start = new(2024, 1, 31, 8, 0, 0, DateTimeKind.Utc);

    [Fact]
    public void Work_gives_up_its_slot_after_two_seconds_without_progress_and_takes_it_back()
    {
        var item = new WorkItem("orders", WorkKind.Run);
        item.Start(Start);

        Assert.True(HoldsSlotAt(item, second: 1, scanned: 0));
        Assert.False(HoldsSlotAt(item, second: 2, scanned: 0));
        Assert.True(HoldsSlotAt(item, second: 3, scanned: 1));
        Assert.True(HoldsSlotAt(item, second: 4, scanned: 1));
        Assert.False(HoldsSlotAt(item, second: 5, scanned: 1));
    }

    [Theory]
    [InlineData(1, 0, 0, true)]
    [InlineData(0, 1, 0, true)]
    [InlineData(0, 0, 1, false)]
    public void Work_on_a_failing_domain_takes_a_slot_only_once_it_writes_or_deletes(
        long written,
        long deleted,
        long failed,
        bool holdsSlot
    )
    {
        var item = new WorkItem("orders", WorkKind.Run) { IsDomainFailing = true };
        item.Start(Start);
        Assert.False(item.HoldsSlot);

        item.Observe(Start.AddSeconds(1), (0, new(written, deleted, failed)));

        Assert.Equal(holdsSlot, item.HoldsSlot);
    }

    [Theory]
    [InlineData("run", false, false)]
    [InlineData("run", true, true)]
    [InlineData("keys", true, false)]
    [InlineData("retry", true, false)]
    [InlineData("backfill", false, true)]
    [InlineData("rebuild", false, true)]
    [InlineData("verify", false, true)]
    [InlineData("repair", false, true)]
    public void Work_that_reads_every_entity_is_a_scan(string kind, bool needsFirstLoad, bool isScan) =>
        Assert.Equal(isScan, new WorkItem("orders", new(kind)) { NeedsFirstLoad = needsFirstLoad }.IsScan);

    [Fact]
    public void A_run_counts_as_a_scan_after_ten_seconds_until_it_is_started_again()
    {
        var item = new WorkItem("orders", WorkKind.Run);
        item.Start(Start);

        item.Observe(Start.AddSeconds(10), progress: null);
        Assert.False(item.IsScan);
        item.Observe(Start.AddSeconds(11), progress: null);
        Assert.True(item.IsScan);
        item.Start(Start.AddSeconds(12));
        Assert.False(item.IsScan);
    }

    [Fact]
    public void Two_firings_are_the_same_work_but_two_stored_jobs_are_not()
    {
        var firing = new WorkItem("orders", WorkKind.Run);

        Assert.True(firing.IsSameAs(new("orders", new("run"))));
        Assert.False(firing.IsSameAs(new("customers", WorkKind.Run)));
        Assert.False(firing.IsSameAs(new("orders", WorkKind.Verify)));
        Assert.False(firing.IsSameAs(Stored("a")));
        Assert.True(Stored("a").IsSameAs(Stored("a")));
        Assert.False(Stored("a").IsSameAs(Stored("b")));

        static WorkItem Stored(string id) => WorkItem.Of("orders", new(id, new(id, "run", Job.Waiting, Start), "{}"));
    }

    private static bool HoldsSlotAt(WorkItem item, int second, long scanned)
    {
        item.Observe(Start.AddSeconds(second), (scanned, null));
        return item.HoldsSlot;
    }
}
