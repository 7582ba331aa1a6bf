using Quartz;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Telemetry;

namespace SyncEngine.Server.Scheduling;

/// <summary>
/// Parses and validates a domain's cron schedules (five fields as in crontab, or Quartz's six or seven), and computes
/// the next run.
/// </summary>
internal sealed class ScheduleExtension : IDomainExtension
{
    private static readonly Dictionary<string, string> Macros = new(StringComparer.OrdinalIgnoreCase)
    {
        ["@hourly"] = "0 * * * *",
        ["@daily"] = "0 0 * * *",
        ["@midnight"] = "0 0 * * *",
        ["@weekly"] = "0 0 * * 0",
        ["@monthly"] = "0 0 1 * *",
        ["@yearly"] = "0 0 1 1 *",
        ["@annually"] = "0 0 1 1 *",
    };

    /// <exception cref="FormatException">The text is not a valid schedule.</exception>
    public static CronExpression Parse(string schedule)
    {
        string[] fields = Macros
            .GetValueOrDefault(schedule, schedule)
            .Split([' ', '\t'], StringSplitOptions.RemoveEmptyEntries);

        // If both day fields are set, crontab fires when either matches. But if one of them starts with a star, both
        // have to match, which Quartz cannot express.
        if (fields is [_, _, not "*" and var day, _, not "*" and var weekday] && (day[0] == '*' || weekday[0] == '*'))
            throw new FormatException(
                "A step in one day field together with the other day field means different things to different crons."
            );
        return CronExpression.Parse(string.Join(' ', fields), fields.Length == 5 ? CronFormat.Unix : CronFormat.Quartz);
    }

    public void Check(Domain domain, Problems problems)
    {
        LocatedName?[] schedules = [domain.Source?.Schedule, domain.Source?.VerifySchedule];
        foreach (LocatedName schedule in schedules.OfType<LocatedName>())
        {
            if (FindError(schedule.Text) is { } error)
                problems.Error(
                    MessageCode.InvalidSetting,
                    schedule.Place,
                    $"\"{schedule}\" is not a schedule: {error}",
                    "Write five fields, as in \"*/5 * * * *\", or six with seconds first."
                );
        }
    }

    public DateTime? NextRun(Domain domain, DateTime after) =>
        domain.Source is { Capture: Capture.Poll, Schedule.Text: var schedule } && FindError(schedule) is null
            ? Parse(schedule).GetNextValidTimeAfter(DateTime.SpecifyKind(after, DateTimeKind.Utc))?.UtcDateTime
            : null;

    private static string? FindError(string schedule)
    {
        try
        {
            return Parse(schedule).GetNextValidTimeAfter(TimeProvider.System.GetUtcNow()) is null
                ? "It would never fire."
                : null;
        }
        catch (Exception error) when (error is FormatException or ArgumentException)
        {
            return error.Message;
        }
    }
}
