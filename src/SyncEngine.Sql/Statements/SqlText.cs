namespace SyncEngine.Sql.Statements;

/// <summary>
/// Finds facts in SQL text that the database's catalog does not report, such as the functions that a query calls.
/// </summary>
internal static partial class SqlText
{
    public static string WithoutComments(string sql) =>
        string.Concat(
            SqlTokenizer
                .Read(sql, nestsComments: false)
                .Select(token => token.Kind == SqlTokenKind.Comment ? " " : token.Text)
        );

    /// <summary>The pairs of plain columns that <c>=</c> or USING compares, in lower case and in both orders.</summary>
    public static IEnumerable<(string, string)> EqualitiesIn(TokenSequence code)
    {
        foreach ((TokenSequence level, int at) in code.Positions())
        {
            if (level[at].Is("using"))
            {
                foreach (SqlToken column in level[at + 1].Inner.Tokens.Where(token => token.IsName))
                    yield return (column.Name, column.Name);
            }
            else if (
                !IsOperator(level[at - 1])
                && level.NameAt(at) is { } left
                && level[left.End].Is("=")
                && level.NameAt(left.End + 1) is { } right
                && !IsOperator(level[right.End])
                && !level[right.End].IsGroup
            )
            {
                yield return (left.Last.Name, right.Last.Name);
                yield return (right.Last.Name, left.Last.Name);
            }
        }

        static bool IsOperator(SqlToken token) => token.Kind == SqlTokenKind.Symbol && !token.Is(",", ";");
    }

    /// <summary>Each function call, as its lower-case name and its number of arguments.</summary>
    public static IEnumerable<(string Name, int Arguments)> CallsIn(TokenSequence code) =>
        from place in code.Positions()
        let name = place.Level[place.At]
        let arguments = place.Level[place.At + 1]
        where name.IsName && arguments.IsGroup && !place.Level[place.At - 1].Is("as")
        select (name.Name, arguments.Inner.Length == 0 ? 0 : arguments.Inner.Split(",").Count);

    /// <summary>
    /// The lower-case names that may refer to functions. This includes <c>t.name</c>, which PostgreSQL accepts for
    /// <c>name(t)</c>.
    /// </summary>
    public static IEnumerable<string> PossibleFunctionsIn(TokenSequence code) =>
        from place in code.Positions()
        where place.Level[place.At].IsName && (place.Level[place.At + 1].IsGroup || place.Level[place.At - 1].Is("."))
        select place.Level[place.At].Name;

    /// <summary>Each sequence of symbols, since it may contain an operator that a user's function implements.</summary>
    public static IEnumerable<string> PossibleOperatorsIn(TokenSequence code) =>
        from place in code.Positions()
        where place.Level[place.At].Kind == SqlTokenKind.Symbol && place.Level[place.At - 1].Kind != SqlTokenKind.Symbol
        select string.Concat(
            place
                .Level.Tokens.Skip(place.At)
                .TakeWhile(token => token.Kind == SqlTokenKind.Symbol)
                .Select(token => token.Text)
        );

    public static bool HasCondition(TokenSequence code) => HasWords(code, "where") || HasWords(code, "having");

    /// <summary>Whether these keywords follow each other anywhere.</summary>
    public static bool HasWords(TokenSequence code, params string[] words) =>
        code.Positions()
            .Any(place => words.Index().All(word => place.Level.HasKeyword(place.At + word.Index, word.Item)));

    /// <summary>Whether the code uses a name, in any case and with or without quotes.</summary>
    public static bool HasName(TokenSequence code, string name) =>
        code.Levels()
            .SelectMany(level => level.Tokens)
            .Any(token => token.IsName && token.Value.Equals(name, StringComparison.OrdinalIgnoreCase));

    /// <summary>
    /// A routine's code, followed by each of its strings parsed as code, because a routine may execute a string.
    /// </summary>
    public static IEnumerable<TokenSequence> WithStrings(TokenSequence code) =>
        code.Levels()
            .SelectMany(level => level.Tokens)
            .Where(token =>
                token.Kind is SqlTokenKind.Literal or SqlTokenKind.QuotedName && token.Text.Any(char.IsWhiteSpace)
            )
            .Select(token => TokenSequence.Parse(token.Value))
            .Prepend(code);

    /// <summary>
    /// Whether a name appears anywhere in the text as a whole word. Use this only where a false match is harmless.
    /// Strings count, because SQLite accepts a string as a name. Comments count, because stored bindings list the
    /// tables that this rule found, and a stricter rule would make those bindings look changed.
    /// </summary>
    public static bool Mentions(string sql, string name)
    {
        string escaped = name.Replace("\"", "\"\"");
        for (int at = Find(0); at >= 0; at = Find(at + 1))
        {
            if (!IsInName(at - 1) && !IsInName(at + escaped.Length))
                return true;
        }

        return false;

        int Find(int from) => sql.IndexOf(escaped, from, StringComparison.OrdinalIgnoreCase);

        bool IsInName(int at) => at >= 0 && at < sql.Length && (char.IsLetterOrDigit(sql[at]) || sql[at] == '_');
    }
}
