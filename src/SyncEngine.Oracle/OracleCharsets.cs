using System.Collections.Concurrent;
using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;

namespace SyncEngine.Oracle;

/// <summary>
/// Checks text against a database's character set. Oracle silently replaces any character that the set lacks.
/// </summary>
internal static partial class OracleCharsets
{
    private const int FirstIsoPage = 28590;
    private const int AsciiPage = 20127;

    private static readonly ConcurrentDictionary<string, Encoding> Encodings = new();

    public static bool IsUnicode(string charset) => charset.Contains("UTF", StringComparison.Ordinal);

    /// <summary>
    /// Whether a character set has every character of a text. A set that this class does not know is assumed to have
    /// only ASCII.
    /// </summary>
    public static bool CanEncode(string charset, string text)
    {
        Encoding encoding = Encodings.GetOrAdd(charset, EncodingOf);
        return Ascii.IsValid(text) || encoding.GetString(encoding.GetBytes(text)) == text;
    }

    /// <summary>Replaces each character of some JSON that the character set lacks with its Unicode escape.</summary>
    public static string Escape(string charset, string json) =>
        IsUnicode(charset) || CanEncode(charset, json)
            ? json
            : string.Concat(
                json.Select(letter => CanEncode(charset, $"{letter}") ? $"{letter}" : $"\\u{(int)letter:X4}")
            );

    private static Encoding EncodingOf(string charset)
    {
        int page = PageOf(charset);
        return page == Encoding.Latin1.CodePage
            ? Encoding.Latin1
            : CodePagesEncodingProvider.Instance.GetEncoding(page) ?? Encoding.ASCII;
    }

    private static int PageOf(string charset) =>
        Numbered().Match(charset) switch
        {
            { Success: true } name => int.Parse(name.Groups["page"].Value, CultureInfo.InvariantCulture)
                + (name.Groups["iso"].Success ? FirstIsoPage : 0),
            _ => charset switch
            {
                "JA16SJISTILDE" => 932,
                "ZHS16GBK" => 936,
                "TH8TISASCII" => 874,
                "CL8KOI8R" => 20866,
                _ => AsciiPage,
            },
        };

    [GeneratedRegex("(MSWIN|PC|(?<iso>ISO8859P))(?<page>[0-9]{1,4})$")]
    private static partial Regex Numbered();
}
