using System.Globalization;
using System.Text.RegularExpressions;
using Oracle.ManagedDataAccess.Types;
using SyncEngine.Values;

namespace SyncEngine.Oracle;

/// <summary>
/// Parses the text that <see cref="OracleValues"/> produces for a time that a <see cref="DateTime"/> cannot hold.
/// </summary>
internal static partial class OracleTimeText
{
    private const int NanosecondDigits = 9;

    /// <returns>Null unless the text is such a time, and the column holds it exactly.</returns>
    public static OracleTimeStamp? Parse(string text, ColumnType type)
    {
        if (Format().Match(text) is not { Success: true } match)
            return null;

        int digits = type.Storage == "DATE" ? 0 : type.Scale ?? NanosecondDigits;
        bool isInstant = match.Groups["utc"].Success;
        if (match.Groups[7].Value.TrimEnd('0').Length > digits || isInstant != (type.Kind == ValueKind.Instant))
            return null;

        try
        {
            int year = match.Groups["bc"].Success ? -Part(1) : Part(1);
            return new(year, Part(2), Part(3), Part(4), Part(5), Part(6), Part(7));
        }
        catch (ArgumentException)
        {
            return null;
        }

        int Part(int number) => int.Parse(match.Groups[number].Value, CultureInfo.InvariantCulture);
    }

    [GeneratedRegex(
        "^([0-9]{4})-([0-9]{2})-([0-9]{2})T([0-9]{2}):([0-9]{2}):([0-9]{2})[.]([0-9]{9})(?<utc>Z)?(?<bc> BC)?$"
    )]
    private static partial Regex Format();
}
