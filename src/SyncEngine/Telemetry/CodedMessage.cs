using System.Globalization;
using System.Text.RegularExpressions;

namespace SyncEngine.Telemetry;

/// <summary>
/// A warning or an error with its code. Its text form, <c>SE1042: …</c>, is what is printed and stored, so a stored
/// message keeps its code without a column for it.
/// </summary>
internal sealed partial record CodedMessage(MessageCode Code, string Text)
{
    /// <summary>Returns a code as users see it, such as <c>SE1042</c>.</summary>
    public static string IdOf(MessageCode code) => string.Create(CultureInfo.InvariantCulture, $"SE{(int)code}");

    /// <summary>The code that a message begins with. Null if it has none, as when an earlier release stored it.</summary>
    public static string? IdIn(string? message) =>
        LeadingId().Match(message ?? "") is { Success: true } id ? id.Value : null;

    public override string ToString() => $"{IdOf(Code)}: {Text}";

    [GeneratedRegex("^SE[0-9]{4}(?=: )")]
    private static partial Regex LeadingId();
}
