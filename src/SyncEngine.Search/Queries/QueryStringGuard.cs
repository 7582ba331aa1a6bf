using System.Text.RegularExpressions;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.Search.Definition;
using SyncEngine.Server.Api;

namespace SyncEngine.Search.Queries;

/// <summary>
/// Rejects a query string that is too expensive or could read a hidden field. It does not parse the syntax, because any
/// difference from the server's parser would be a way around the check. It may therefore reject some harmless queries.
/// </summary>
internal static partial class QueryStringGuard
{
    public const int MaxLength = 1000;

    /// <summary>Limits nesting, because the server's parser recurses at each opening parenthesis.</summary>
    private const int MaxBrackets = 50;

    public static void Check(string query, string name, HiddenFields hiddenFields)
    {
        if (query.Length > MaxLength || query.AsSpan().Count('(') > MaxBrackets)
            throw ApiException.BadRequest(
                $"\"{name}\" takes at most {MaxLength} characters and {MaxBrackets} brackets."
            );
        if (hiddenFields.IsEmpty)
            return;

        // A boost ends after its number, so a field name can follow it without a space, as in a^2secret:x. Check a copy
        // of the query without boosts too.
        string plain = Escape().Replace($"{query} {Boost().Replace(query, " ")}", Unescape);
        bool asksExistence = plain.Contains("_exists_", StringComparison.Ordinal);
        string unspaced = Escape()
            .Replace(query, escape =>
                Unescape(escape) is [var letter] && (char.IsWhiteSpace(letter) || letter == ':')
                    ? "_"
                    : Unescape(escape)
            );
        if (
            WildcardField().IsMatch(unspaced)
            || (asksExistence && plain.AsSpan().ContainsAny('*', '?'))
            || plain.Contains("_field_names", StringComparison.Ordinal)
            || plain.Contains("_ignored", StringComparison.Ordinal)
            || plain.Contains("_routing", StringComparison.Ordinal)
        )
            throw ApiException.BadRequest($"\"{name}\" has to name its fields in full.");

        foreach (string hidden in hiddenFields.Unsearchable)
        {
            // An _exists_ query on a parent object reveals whether its children exist, and the field name can follow
            // _exists_ in many forms. So reject any mention of the top-level name.
            string pattern = asksExistence
                ? $@"(?<![\w.]){Regex.Escape(hidden.Split('.')[0])}(?!\w)"
                : $@"(?<![\w.]){Regex.Escape(hidden)}(\.[^:]*)?\s*:";
            // A query such as parent:* also tests whether the parent's children exist.
            foreach (string parent in plain.Contains('*') ? MappingBuilder.ParentsOf(hidden) : [])
                pattern += $@"|(?<![\w.]){Regex.Escape(parent)}\s*:";
            if (Regex.IsMatch(plain, pattern, RegexOptions.None, TimeSpan.FromSeconds(1)))
                throw ApiException.BadRequest($"\"{hidden}\" cannot be searched.");
        }
    }

    private static string Unescape(Match escape) =>
        escape.Length == 6 ? ((char)Convert.ToInt32(escape.Value[2..], 16)).ToString() : escape.Value[1..];

    [GeneratedRegex(@"\\(u[0-9a-fA-F]{4}|.)", RegexOptions.Singleline)]
    private static partial Regex Escape();

    [GeneratedRegex(@"[\^~][0-9]*(\.[0-9]+)?")]
    private static partial Regex Boost();

    /// <summary>Matches a field name that contains a wildcard, such as <c>prov*:</c>.</summary>
    [GeneratedRegex(@"[*?][^\s:]*\s*:")]
    private static partial Regex WildcardField();
}
