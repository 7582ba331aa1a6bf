using System.Globalization;

namespace SyncEngine.Values;

/// <summary>Parses a time in any of the forms in which applications store times in SQLite.</summary>
internal static class LenientTimeParser
{
    /// <summary>
    /// A larger number is read as milliseconds. As seconds it would be after the year 2286; as milliseconds it is after
    /// April 1970.
    /// </summary>
    private const double LeastMilliseconds = 1e10;

    private const double LastJulianDay = 5373484.5;
    private const double JulianDayOfEpoch = 2440587.5;

    /// <summary>
    /// Parses ISO text, a date such as 20240131, a Julian day, or seconds or milliseconds since 1970. The last three
    /// give UTC.
    /// </summary>
    /// <returns>Null if the value is in none of these forms.</returns>
    public static DateTime? Read(object value) =>
        value switch
        {
            string text => ValueText.ParseTime(text),
            double day and >= 0 and < LastJulianDay => FromMilliseconds(
                (day - JulianDayOfEpoch) * TimeSpan.MillisecondsPerDay
            ),
            double number => FromCount(number),
            // SQLite stores a whole Julian day (a noon) as an integer. Read as seconds, both of the next two ranges
            // would fall in 1970, so they are unlikely to be meant that way.
            long day and >= 2_400_000 and <= 2_500_000 => Read((double)day),
            long digits and >= 1900_01_01 and <= 2199_12_31 => FromDigits(digits) ?? FromCount(digits),
            long number => FromCount(number),
            _ => null,
        };

    private static DateTime? FromDigits(long digits) =>
        ValueText.ParseTime(digits.ToString("0000-00-00", CultureInfo.InvariantCulture));

    private static DateTime? FromCount(double count) =>
        FromMilliseconds(Math.Abs(count) > LeastMilliseconds ? count : count * 1000);

    private static DateTime? FromMilliseconds(double count)
    {
        bool isInRange =
            count >= (DateTime.MinValue - DateTime.UnixEpoch).TotalMilliseconds
            && count < (DateTime.MaxValue - DateTime.UnixEpoch).TotalMilliseconds - 1;
        return isInRange ? DateTime.UnixEpoch.AddTicks((long)Math.Round(count) * TimeSpan.TicksPerMillisecond) : null;
    }
}
