namespace SyncEngine.Sql.Statements;

/// <summary>
/// Finds where SQL reads the current time or a random value, in the syntax of any supported database. The result of
/// such SQL changes although no table does.
/// </summary>
internal static class ClockFinder
{
    private static readonly string[] Keywords =
    [
        .. "current_date current_time current_timestamp localtime localtimestamp".Split(' '),
        .. "sysdate systimestamp dbms_random".Split(' '),
    ];

    private static readonly string[] Functions =
    [
        .. "now clock_timestamp statement_timestamp transaction_timestamp timeofday".Split(' '),
        .. "random randomblob sys_guid".Split(' '),
    ];

    /// <summary>SQLite's functions that use the current time if they are given no time.</summary>
    private static readonly string[] TimeFunctions = ["date", "time", "datetime", "julianday", "unixepoch", "strftime"];

    /// <returns>The first keyword, function or string that does so; null if there is none.</returns>
    public static string? Find(TokenSequence code) =>
        code.Positions().Select(place => WordAt(place.Level, place.At)).FirstOrDefault(word => word is not null);

    private static string? WordAt(TokenSequence code, int at)
    {
        SqlToken token = code[at];
        if (token.Kind == SqlTokenKind.Literal)
            return PartsOf(token.Name).Select(RelativeTimeIn).FirstOrDefault(word => word is not null);
        if (token.Is("dbms_random") || code.HasKeyword(at, Keywords))
            return token.Text;
        if (!token.IsName || code[at + 1] is not { IsGroup: true } arguments)
            return null;

        bool takesPresent =
            TimeFunctions.Contains(token.Name)
            && LacksTime(arguments.Inner, position: token.Name == "strftime" ? 1 : 0);
        return takesPresent || Functions.Contains(token.Name) ? token.Value : null;
    }

    /// <summary>
    /// The bounds of a range or the items of an array, as in <c>'[today,)'</c>; or else the whole string.
    /// </summary>
    private static IEnumerable<string> PartsOf(string text) =>
        text is ['(' or '[' or '{', ..] ? text.Split([.. "()[]{},"]).Select(part => part.Trim(' ', '"')) : [text];

    /// <summary>A string such as <c>'now'</c> or <c>'tomorrow 08:00'</c>, which may be converted to a time.</summary>
    private static string? RelativeTimeIn(string text) =>
        text.Split(' ', StringSplitOptions.RemoveEmptyEntries)
            is [("now" or "today" or "tomorrow" or "yesterday") and var word, .. var rest]
        && rest is [] or [[>= '0' and <= '9', ..], ..]
            ? word
            : null;

    /// <summary>
    /// Whether a SQLite time function is called for the current time: with no time argument, with <c>"now"</c> in
    /// double quotes, or with <c>'subsec'</c>.
    /// </summary>
    private static bool LacksTime(TokenSequence arguments, int position) =>
        arguments.Split(",").ElementAtOrDefault(position)?.Tokens
            is null
                or []
                or [{ Kind: SqlTokenKind.QuotedName, Name: "now" }]
                or [{ Kind: SqlTokenKind.Literal, Name: "subsec" or "subsecond" }];
}
