using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Server.Scheduling;

namespace SyncEngine.Tests.Unit;

public sealed class ScheduleExtensionTests
{
    private static readonly Place Source = new("source.json");
    private static readonly DateTime Now = new(2024, 1, 31, 8, 0, 0, DateTimeKind.Utc);

    [Theory]
    [InlineData("*/20 * * * *", "Mon 01 00:20, Mon 01 00:40, Mon 01 01:00")]
    [InlineData("0 9 * * 1", "Mon 01 09:00, Mon 08 09:00, Mon 15 09:00")]
    [InlineData("0 9 * * 0", "Sun 07 09:00, Sun 14 09:00, Sun 21 09:00")]
    [InlineData("0 9 * * 5-7", "Fri 05 09:00, Sat 06 09:00, Sun 07 09:00")]
    [InlineData("0 9 * * */3", "Wed 03 09:00, Sat 06 09:00, Sun 07 09:00")]
    [InlineData("0 9 * * tue,SUN", "Tue 02 09:00, Sun 07 09:00, Tue 09 09:00")]
    [InlineData("0 9 3 * 5", "Wed 03 09:00, Fri 05 09:00, Fri 12 09:00")]
    [InlineData("@weekly", "Sun 07 00:00, Sun 14 00:00, Sun 21 00:00")]
    [InlineData("0 0 9 ? * 1", "Sun 07 09:00, Sun 14 09:00, Sun 21 09:00")]
    public void Five_fields_mean_what_they_mean_in_crontab_and_six_what_they_mean_in_Quartz(
        string schedule,
        string firings
    )
    {
        Quartz.CronExpression cron = ScheduleExtension.Parse(schedule).WithTimeZone(TimeZoneInfo.Utc);
        var time = new DateTimeOffset(2024, 1, 1, 0, 0, 0, TimeSpan.Zero);
        Assert.Equal(
            firings,
            string.Join(
                ", ",
                Enumerable
                    .Range(0, 3)
                    .Select(_ => (time = cron.GetNextValidTimeAfter(time).Value).ToString("ddd dd HH:mm"))
            )
        );
    }

    [Theory]
    [InlineData("every minute")]
    [InlineData("61 * * * *")]
    [InlineData("0 0 30 2 *")]
    [InlineData("0 0 0 1 1 ? 2020")]
    [InlineData("0 9 */2 * 1")]
    public void A_schedule_that_is_wrong_ambiguous_or_never_fires_is_an_error_and_has_no_next_run(string schedule)
    {
        var problems = new Problems();

        new ScheduleExtension().Check(DomainWith(schedule), problems);

        Assert.StartsWith($"\"{schedule}\" is not a schedule: ", Assert.Single(problems.All).Message);
        Assert.Null(new ScheduleExtension().NextRun(DomainWith(schedule), Now));
    }

    [Fact]
    public void Only_a_polled_domain_has_a_next_run()
    {
        Assert.Equal(Now.AddMinutes(5), new ScheduleExtension().NextRun(DomainWith("*/5 * * * *"), Now));
        Assert.Null(new ScheduleExtension().NextRun(DomainWith("*/5 * * * *", Capture.Log), Now));
    }

    private static Domain DomainWith(string schedule, Capture capture = Capture.Poll)
    {
        var source = new SourceDefinition(new("source", Source), [], [], Source)
        {
            Schedule = new(schedule, Source),
            Capture = capture,
        };
        return new(new("orders", "orders"), source, Target: null, Transforms: null, Fingerprint: "");
    }
}
