using System.Text.RegularExpressions;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.Search.Definition;
using SyncEngine.Server.Api;

namespace SyncEngine.Search.Queries;

/// <summary>
/// Refuses a query string that costs too much, or could reach a hidden field. It does not parse the syntax, since any
/// difference from the server's parser would be a way past it; it errs toward refusing.
/// </summary>
internal static partial class QueryStringGuard
{
    public const int MaxLength = 1000;

    /// <summary>The server's parser recurses on each bracket.</summary>
    private const int MaxBrackets = 50;

    public static void Check(string query, string name, HiddenFields hiddenFields)
    {
        if (query.Length > MaxLength || query.AsSpan().Count('(') > MaxBrackets)
            throw ApiException.BadRequest(
                $"\"{name}\" takes at most {MaxLength} characters and {MaxBrackets} brackets."
            );
        if (hiddenFields.IsEmpty)
            return;

        // A boost ends with its number, so a field's name may follow it with no space.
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
            // Asking whether a parent exists tells of its children too, and a field's name may follow _exists_ in many ways.
            string pattern = asksExistence
                ? $@"(?<![\w.]){Regex.Escape(hidden.Split('.')[0])}(?!\w)"
                : $@"(?<![\w.]){Regex.Escape(hidden)}(\.[^:]*)?\s*:";
            // A star under a parent's name asks the same.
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

    /// <summary>A wildcard in the word before a colon.</summary>
    [GeneratedRegex(@"[*?][^\s:]*\s*:")]
    private static partial Regex WildcardField();
}
