using System.Globalization;
using System.Text;
using SyncEngine.Values;

namespace SyncEngine.Sql.Statements;

/// <summary>Makes the name of an index or a column out of a user's name and a suffix.</summary>
internal static class GeneratedNames
{
    private const int DigestLength = 8;

    public static bool Fits(SqlDialect dialect, string name) =>
        Encoding.UTF8.GetByteCount(name) <= dialect.Capabilities.MaxNameBytes;

    /// <summary>
    /// Returns the stem followed by the suffix, if that name is short enough and unused. Otherwise the stem is
    /// shortened and followed by its digest, so that two long stems with the same beginning get different names.
    /// </summary>
    /// <param name="taken">Names to avoid, in any letter case.</param>
    public static string Of(SqlDialect dialect, string stem, string suffix, IEnumerable<string>? taken = null)
    {
        var avoided = new HashSet<string>(taken ?? [], StringComparer.OrdinalIgnoreCase);
        string name = stem + suffix;
        for (int attempt = 0; !Fits(dialect, name) || avoided.Contains(name); attempt++)
        {
            string digest = Digest.Of([stem, attempt.ToString(CultureInfo.InvariantCulture)])[..DigestLength];
            string ending = $"_{dialect.Fold(digest)}{suffix}";
            name = Cut(stem, dialect.Capabilities.MaxNameBytes - Encoding.UTF8.GetByteCount(ending)) + ending;
        }

        return name;
    }

    private static string Cut(string text, int bytes) =>
        string.Concat(text.EnumerateRunes().TakeWhile(rune => (bytes -= rune.Utf8SequenceLength) >= 0));
}
