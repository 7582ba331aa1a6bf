using System.Globalization;

namespace SyncEngine.Values;

/// <summary>Reads a time as SQLite's applications store one.</summary>
internal static class LenientTimeParser
{
    /// <summary>As seconds it would be the year 2286, and as milliseconds it is April 1970.</summary>
    private const double LeastMilliseconds = 1e10;

    private const double LastJulianDay = 5373484.5;
    private const double JulianDayOfEpoch = 2440587.5;

    /// <summary>Text, a date such as 20240131, a Julian day, or seconds or milliseconds since 1970. The last three are instants.</summary>
    /// <returns>Null if it is none of these.</returns>
    public static DateTime? Read(object value) =>
        value switch
        {
            string text => ValueText.ParseTime(text),
            double day and >= 0 and < LastJulianDay => FromMilliseconds(
                (day - JulianDayOfEpoch) * TimeSpan.MillisecondsPerDay
            ),
            double number => FromCount(number),
            // SQLite stores the Julian day of a noon as an integer. As seconds, both ranges lie in 1970.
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
