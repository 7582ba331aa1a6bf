using System.Globalization;
using System.Text.RegularExpressions;

namespace SyncEngine.Values;

/// <summary>Formats and parses values as text, in one canonical form whatever the machine's locale.</summary>
internal static partial class ValueText
{
    public static string Format(object value) =>
        value switch
        {
            string text => text,
            bool flag => flag ? "true" : "false",
            DateTime time => time.ToString("yyyy-MM-dd'T'HH:mm:ss.FFFFFFFK", CultureInfo.InvariantCulture),
            DateOnly date => date.ToString("O", CultureInfo.InvariantCulture),
            TimeOnly time => time.ToString("HH:mm:ss.FFFFFFF", CultureInfo.InvariantCulture),
            byte[] bytes => Convert.ToBase64String(bytes),
            IFormattable formattable => formattable.ToString(null, CultureInfo.InvariantCulture),
            _ => JsonValues.ToJson(value),
        };

    /// <summary>Reads ISO 8601 only, since 01/02/2024 has two meanings. With an offset, the result is in UTC.</summary>
    public static DateTime? ParseTime(string text) =>
        IsoTime().IsMatch(text)
        && DateTime.TryParse(text, CultureInfo.InvariantCulture, DateTimeStyles.AdjustToUniversal, out DateTime time)
            ? time
            : null;

    public static bool? ParseBoolean(string text) =>
        text.Trim().ToLowerInvariant() switch
        {
            "true" or "t" or "yes" or "y" or "1" => true,
            "false" or "f" or "no" or "n" or "0" => false,
            _ => null,
        };

    public static int? ParseInteger(string text, int least, int most) =>
        int.TryParse(text, CultureInfo.InvariantCulture, out int value) && value >= least && value <= most
            ? value
            : null;

    /// <summary>
    /// Reads a duration such as <c>500ms</c>, <c>5s</c>, <c>2m</c>, <c>1h</c>, <c>30d</c> or <c>00:05:00</c>.
    /// </summary>
    public static TimeSpan? ParseDuration(string text)
    {
        if (text.Contains(':'))
            return TimeSpan.TryParse(text, CultureInfo.InvariantCulture, out TimeSpan span) && span >= TimeSpan.Zero
                ? span
                : null;
        if (text.Trim() == "0")
            return TimeSpan.Zero;
        if (Duration().Match(text) is not { Success: true } match)
            return null;

        double seconds = match.Groups[2].Value.ToLowerInvariant() switch
        {
            "ms" => 0.001,
            "s" => 1,
            "m" => 60,
            "h" => 3600,
            _ => 86_400,
        };
        seconds *= double.Parse(match.Groups[1].Value, CultureInfo.InvariantCulture);
        return seconds <= 36_500d * 86_400 ? TimeSpan.FromSeconds(seconds) : null;
    }

    /// <summary>Cuts long text for a message, never inside a surrogate pair.</summary>
    public static string Abbreviate(string text, int length) =>
        text.Length <= length ? text : text[..(char.IsHighSurrogate(text[length - 1]) ? length - 1 : length)] + "…";

    [GeneratedRegex(
        @"^[0-9]{4}-[0-9]{2}-[0-9]{2}([T ][0-9]{2}:[0-9]{2}(:[0-9]{2}(\.[0-9]{1,7}0*)?)? ?(Z|[+-][0-9]{2}(:?[0-9]{2})?)?)?$"
    )]
    private static partial Regex IsoTime();

    [GeneratedRegex(@"^\s*([0-9]{1,9}(?:\.[0-9]+)?)\s*(ms|s|m|h|d)\s*$", RegexOptions.IgnoreCase)]
    private static partial Regex Duration();
}
