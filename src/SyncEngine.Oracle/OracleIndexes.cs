using System.Text.RegularExpressions;

namespace SyncEngine.Oracle;

/// <summary>One column of an index or a constraint.</summary>
/// <param name="Position">Counted from 1.</param>
internal sealed record IndexPart(string Index, string Column, bool IsUnique, bool IsPrimary, int Position)
{
    /// <summary>Null if the part is a column of the table.</summary>
    public string? Expression { get; init; }
}

/// <summary>
/// Maps function-based indexes back to table columns. Oracle indexes a WITH TIME ZONE column as
/// <c>SYS_EXTRACT_UTC("AT")</c>, and a descending column as the expression <c>"AT"</c>. Its dictionary lists a hidden
/// column for both, although the index serves searches by the real column.
/// </summary>
internal static partial class OracleIndexes
{
    /// <summary>
    /// Gives each index part that stands for a plain column that column's name, and every other computed part its
    /// expression.
    /// </summary>
    public static List<IndexPart> Resolve(
        IEnumerable<IndexPart> parts,
        List<(string Index, int Position, string Text)> expressions
    ) =>
        [
            .. from part in parts
            let text = expressions.Find(known => (known.Index, known.Position) == (part.Index, part.Position)).Text
            select text is null ? part
            : WholeColumn().Match(text) is { Success: true } match ? part with { Column = match.Groups["name"].Value }
            : part with { Expression = text },
        ];

    [GeneratedRegex("""^\s*(?:"(?<name>[^"]+)"|SYS_EXTRACT_UTC\("(?<name>[^"]+)"\))\s*$""")]
    private static partial Regex WholeColumn();
}
