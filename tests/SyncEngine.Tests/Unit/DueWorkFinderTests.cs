using SyncEngine.Hosting;
using SyncEngine.Server.Jobs;
using SyncEngine.Server.Monitoring;

namespace SyncEngine.Tests.Unit;

public sealed class DueWorkFinderTests
{
    private static readonly DateTime Now = new(2024, 1, 31, 8, 0, 0, DateTimeKind.Utc);

    /// <summary>A polled domain with a schedule, which has been loaded and is up to date.</summary>
    private static readonly DomainView Scheduled = new(new DomainStatus("orders"))
    {
        Schedule = "0 3 * * *",
        Watermark = Now,
        KnownSince = Now.AddHours(-1),
    };

    [Fact]
    public void A_domain_that_is_up_to_date_waits_for_its_schedule() => Assert.False(IsRunDue(Scheduled));

    [Fact]
    public void A_new_domain_is_loaded_once_without_waiting_for_its_schedule()
    {
        DomainView fresh = Scheduled with { Watermark = null };

        Assert.True(IsRunDue(fresh));
        Assert.False(IsRunDue(fresh, secondsSinceLast: 3600));
        Assert.False(IsRunDue(fresh with { OpenJobs = [new("1", new("1", "backfill", Job.Waiting, Now), "{}")] }));
    }

    [Theory]
    [InlineData(null, true)]
    [InlineData(59, false)]
    [InlineData(61, true)]
    public void A_missed_run_is_made_up_at_most_once_a_minute(int? secondsSinceLast, bool isDue) =>
        Assert.Equal(isDue, IsRunDue(Scheduled with { IsLagging = true }, secondsSinceLast));

    [Fact]
    public void A_failed_run_waits_for_its_schedule_although_the_domain_lags() =>
        Assert.False(IsRunDue(Scheduled with { IsLagging = true, Failures = [new("run", Now, "Failed.")] }));

    [Fact]
    public void A_domain_with_no_schedule_runs_only_to_continue_a_scan_and_after_a_minute()
    {
        DomainView unscheduled = Scheduled with { Schedule = null, Watermark = null, IsLagging = true };
        DomainView stopped = unscheduled with { AwaitsRun = true };

        Assert.False(IsRunDue(unscheduled));
        Assert.True(IsRunDue(stopped));
        Assert.False(IsRunDue(stopped, secondsSinceLast: 59));
        Assert.False(IsRunDue(stopped with { KnownSince = Now.AddSeconds(-59) }));
    }

    private static bool IsRunDue(DomainView view, int? secondsSinceLast = null) =>
        DueWorkFinder.IsRunDue(view, secondsSinceLast is int seconds ? Now.AddSeconds(-seconds) : null, Now);
}
