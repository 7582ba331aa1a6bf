namespace SyncEngine.Sql.Statements;

/// <summary>
/// A name in SQL with its qualifier, such as a column with its table's alias, or a table with its schema.
/// </summary>
/// <param name="End">The position of the token after the name.</param>
internal sealed record SqlName(SqlToken? Qualifier, SqlToken Last, int End);

/// <summary>
/// A sequence of SQL tokens at one level of parentheses, without spaces and comments. A pair of parentheses is a single
/// token, which holds the next level.
/// </summary>
internal sealed class TokenSequence(IReadOnlyList<SqlToken> tokens)
{
    /// <summary>
    /// Parentheses that are nested more deeply stay plain symbols, so that no SQL can overflow the stack of recursive
    /// code.
    /// </summary>
    private const int MaxDepth = 200;

    public static readonly TokenSequence Empty = new([]);

    public IReadOnlyList<SqlToken> Tokens => tokens;

    public int Length => tokens.Count;

    /// <summary>The token at a position; <see cref="SqlToken.None"/> if the position is out of range.</summary>
    public SqlToken this[int index] => index >= 0 && index < tokens.Count ? tokens[index] : SqlToken.None;

    /// <summary>Whether this code is a query, as opposed to a list or an expression.</summary>
    public bool IsQuery => IndexOf(0, "select") < Length;

    public static TokenSequence Parse(string sql, bool nestsComments = false)
    {
        var open = new Stack<(SqlToken Parenthesis, List<SqlToken> Before)>();
        List<SqlToken> current = [];
        foreach (SqlToken token in SqlTokenizer.Read(sql, nestsComments).Where(token => token.IsCode))
        {
            if (token.Is("(") && open.Count < MaxDepth)
            {
                open.Push((token, current));
                current = [];
            }
            else if (token.Is(")") && open.Count > 0)
            {
                Close(token.Start + 1);
            }
            else
            {
                current.Add(token);
            }
        }

        while (open.Count > 0)
            Close(sql.Length);
        return new(current);

        void Close(int end)
        {
            (SqlToken parenthesis, List<SqlToken> before) = open.Pop();
            before.Add(
                new(SqlTokenKind.Group, sql[parenthesis.Start..end], parenthesis.Start) { Inner = new(current) }
            );
            current = before;
        }
    }

    public TokenSequence Slice(int start, int length) => new([.. tokens.Skip(start).Take(length)]);

    /// <summary>This code, followed by the contents of each pair of parentheses at any depth.</summary>
    public IEnumerable<TokenSequence> Levels() =>
        tokens.Where(token => token.IsGroup).SelectMany(group => group.Inner.Levels()).Prepend(this);

    /// <summary>Every token at any depth, as its level and its position there.</summary>
    public IEnumerable<(TokenSequence Level, int At)> Positions() =>
        Levels().SelectMany(level => Enumerable.Range(0, level.Length).Select(at => (level, at)));

    /// <summary>
    /// Whether one of these keywords stands at a position. After a dot or AS, the same word is a name.
    /// </summary>
    public bool HasKeyword(int at, params ReadOnlySpan<string> words) =>
        this[at].Is(words) && !this[at - 1].Is(".") && (!this[at - 1].Is("as") || this[at].Is("select"));

    /// <summary>
    /// The position of the first of these keywords or symbols; <see cref="Length"/> if there is none.
    /// </summary>
    public int IndexOf(int from, params ReadOnlySpan<string> words)
    {
        while (from < Length && !HasKeyword(from, words))
            from++;
        return Math.Min(from, Length);
    }

    public List<TokenSequence> Split(params ReadOnlySpan<string> separators)
    {
        List<TokenSequence> parts = [];
        int start = 0;
        while (start <= Length)
        {
            int end = IndexOf(start, separators);
            parts.Add(this[start..end]);
            start = end + 1;
        }

        return parts;
    }

    /// <summary>The name that begins at a position; null if none does.</summary>
    public SqlName? NameAt(int at)
    {
        SqlToken? qualifier = null;
        for (; this[at].IsName && this[at + 1].Is(".") && this[at + 2].IsName; at += 2)
            qualifier = this[at];
        return this[at].IsName ? new(qualifier, this[at], at + 1) : null;
    }

    /// <summary>The code without the parentheses that surround all of it.</summary>
    public TokenSequence Unwrapped() =>
        tokens is [{ IsGroup: true, Inner: { IsQuery: false } inner }] ? inner.Unwrapped() : this;

    /// <summary>The name that this code consists of; null if the code is anything other than one name.</summary>
    public SqlName? AsName() =>
        Unwrapped() is var code && code.NameAt(0) is { } name && name.End == code.Length ? name : null;
}
