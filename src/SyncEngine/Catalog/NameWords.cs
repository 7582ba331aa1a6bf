using System.Text.RegularExpressions;

namespace SyncEngine.Catalog;

/// <summary>
/// Splits table and column names into words, in snake case or camel case, and forms English singulars and plurals.
/// </summary>
internal static partial class NameWords
{
    private static readonly (string One, string Many)[] Irregular = [("person", "people"), ("child", "children")];
    private static readonly string[] Uncounted = ["staff", "media", "data", "info", "news", "series", "stock"];

    /// <summary>
    /// The name's words in lower case. <c>OrderItems</c> and <c>order_items</c> both give "order" and "items".
    /// </summary>
    public static string[] Split(string name) =>
        [.. Word().Matches(name).Select(word => word.Value.ToLowerInvariant())];

    /// <summary>The name's words in lower case, each in the singular.</summary>
    public static string[] Stems(string name) => [.. Split(name).Select(Singular)];

    public static bool EndsIn(string name, string[] stems) => Stems(name) is [.., var last] && stems.Contains(last);

    public static string Singular(string name)
    {
        string lower = name.ToLowerInvariant();
        (string? one, string many) = Array.Find(Irregular, pair => lower.EndsWith(pair.Many, StringComparison.Ordinal));
        if (one is not null)
            return ReplaceEnd(name, many.Length - 1, one[1..]);

        return lower switch
        {
            _ when Uncounted.Contains(Split(name).LastOrDefault()) => name,
            [.., 'm', 'o', 'v', 'i', 'e', 's'] => name[..^1],
            [.., _, 'i', 'e', 's'] => ReplaceEnd(name, 3, "y"),
            [.., 's', 's', 'e', 's']
            or [.., 'x', 'e', 's']
            or [.., 'c' or 's', 'h', 'e', 's']
            or [.., 't', 'u', 's', 'e', 's'] => name[..^2],
            [.., not ('s' or 'u' or 'i'), 's'] => name[..^1],
            _ => name,
        };
    }

    public static string Plural(string name)
    {
        string lower = name.ToLowerInvariant();
        if (Singular(name) != name || Uncounted.Contains(Split(name).LastOrDefault()) || !char.IsAsciiLetter(name[^1]))
            return name;
        (string? one, string many) = Array.Find(Irregular, pair => lower.EndsWith(pair.One, StringComparison.Ordinal));
        if (one is not null)
            return ReplaceEnd(name, one.Length - 1, many[1..]);

        return lower switch
        {
            [.., not ('a' or 'e' or 'o' or 'u'), 'y'] => ReplaceEnd(name, 1, "ies"),
            [.., 's' or 'x'] or [.., 'c' or 's', 'h'] => ReplaceEnd(name, 0, "es"),
            _ => ReplaceEnd(name, 0, "s"),
        };
    }

    /// <summary>
    /// A foreign key column's name without its key suffix: "author" for <c>author_id</c> and <c>authorId</c>. Null if
    /// it has no such suffix.
    /// </summary>
    public static string? RoleOf(string column) =>
        KeyColumn().Match(column) is { Success: true } match ? match.Groups["role"].Value : null;

    public static string Unique(string name, IEnumerable<string> taken) =>
        Enumerable
            .Range(1, int.MaxValue - 1)
            .Select(number => number == 1 ? name : $"{name}_{number}")
            .First(candidate => !taken.Contains(candidate, StringComparer.OrdinalIgnoreCase));

    private static string ReplaceEnd(string name, int cut, string ending) =>
        name[..^cut] + (name.Any(char.IsLower) ? ending : ending.ToUpperInvariant());

    [GeneratedRegex(@"\p{Lu}+(?!\p{Ll})|\p{Lu}?[\p{Ll}\p{Lo}]+|\d+")]
    private static partial Regex Word();

    [GeneratedRegex(@"^(?<role>.+?)((?i:_(id|uuid|code|key|no|fk))|(?<=\p{Ll})(Id|ID|Uuid|Code|Key))$")]
    private static partial Regex KeyColumn();
}
