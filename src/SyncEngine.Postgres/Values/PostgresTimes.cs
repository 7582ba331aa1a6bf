using System.Globalization;
using System.Text.RegularExpressions;
using SyncEngine.Values;

namespace SyncEngine.Postgres.Values;

/// <summary>
/// Converts dates and timestamps over PostgreSQL's whole range. A value that .NET cannot hold becomes text, in the same
/// format whether it was read as binary or as text.
/// </summary>
internal static partial class PostgresTimes
{
    public static readonly DateTime Epoch = new(2000, 1, 1);

    private const long MicrosecondsPerDay = 86_400_000_000;

    /// <summary>The Gregorian calendar repeats every 400 years.</summary>
    private const int DaysPerCycle = 146_097;

    private static readonly int EpochDay = DateOnly.FromDateTime(Epoch).DayNumber;

    public static object Date(int days) =>
        days switch
        {
            int.MaxValue => "infinity",
            int.MinValue => "-infinity",
            _ when days >= -EpochDay && days <= DateOnly.MaxValue.DayNumber - EpochDay => DateOnly.FromDayNumber(
                EpochDay + days
            ),
            _ => FarDate(days, ""),
        };

    public static object Timestamp(long microseconds, DateTimeKind kind)
    {
        if (microseconds is long.MaxValue or long.MinValue)
            return microseconds > 0 ? "infinity" : "-infinity";
        if (microseconds >= -Epoch.Ticks / 10 && microseconds <= (DateTime.MaxValue.Ticks - Epoch.Ticks) / 10)
            return new DateTime(Epoch.Ticks + (microseconds * 10), kind);

        long time = ((microseconds % MicrosecondsPerDay) + MicrosecondsPerDay) % MicrosecondsPerDay;
        return FarDate(
            (microseconds - time) / MicrosecondsPerDay,
            $"T{ValueText.Format(new TimeOnly(time * 10))}{(kind == DateTimeKind.Utc ? "Z" : "")}"
        );
    }

    /// <summary>
    /// Parses the server's text format, in which the year may be BC and the offset may have seconds. Returns null for
    /// infinity.
    /// </summary>
    public static object? ParseTimestamp(string text)
    {
        if (ServerTimestamp().Match(text) is not { Success: true, Groups: var parts })
            return null;

        int Number(string part) => int.Parse(parts[part].Value, CultureInfo.InvariantCulture);
        int year = parts["bc"].Success ? 1 - Number("year") : Number("year");
        int cycles = (int)Math.Floor((year - Epoch.Year) / 400d);
        long days =
            new DateOnly(year - (cycles * 400), Number("month"), Number("day")).DayNumber
            - EpochDay
            + ((long)cycles * DaysPerCycle);

        TimeSpan time = TimeSpan.Parse(parts["time"].Value, CultureInfo.InvariantCulture);
        TimeSpan offset = parts["offset"].Value is { Length: > 0 } zone
            ? TimeSpan.Parse(zone.Contains(':') ? zone : $"{zone}:00", CultureInfo.InvariantCulture)
            : TimeSpan.Zero;
        time += parts["sign"].Value == "-" ? offset : -offset;
        return Timestamp(
            (days * MicrosecondsPerDay) + (time.Ticks / 10),
            parts["offset"].Success ? DateTimeKind.Utc : DateTimeKind.Unspecified
        );
    }

    /// <summary>Formats a date before the year 1 or after 9999 so that PostgreSQL can parse it.</summary>
    private static string FarDate(long days, string time)
    {
        long cycles = (long)Math.Floor((double)days / DaysPerCycle);
        DateTime alike = Epoch.AddDays(days - (cycles * DaysPerCycle));
        long year = alike.Year + (cycles * 400);
        return string.Create(
            CultureInfo.InvariantCulture,
            $"{(year > 0 ? year : 1 - year):0000}-{alike:MM-dd}{time}{(year > 0 ? "" : " BC")}"
        );
    }

    [GeneratedRegex(
        "^(?<year>[0-9]{4,6})-(?<month>[0-9]{2})-(?<day>[0-9]{2}) (?<time>[0-9:.]+)((?<sign>[+-])(?<offset>[0-9:]+))?(?<bc> BC)?$"
    )]
    private static partial Regex ServerTimestamp();
}
