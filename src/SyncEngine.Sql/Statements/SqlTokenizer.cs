using System.Globalization;

namespace SyncEngine.Sql.Statements;

/// <summary>
/// Splits the SQL of any supported database into tokens, which concatenate to the original text. It never fails: an
/// unclosed quote becomes a symbol, and the server reports the error.
/// </summary>
internal static class SqlTokenizer
{
    /// <param name="nestsComments">Whether <c>/*</c> inside a comment opens another one, as in PostgreSQL.</param>
    public static IEnumerable<SqlToken> Read(string sql, bool nestsComments)
    {
        int start = 0;
        while (start < sql.Length)
        {
            bool followsName = start > 0 && (sql[start - 1] == ':' || IsWordPart(sql[start - 1]));
            (SqlTokenKind kind, int length) = Measure(sql.AsSpan(start), nestsComments, followsName);
            if (length == 0)
                (kind, length) = IsWordPart(sql[start])
                    ? (SqlTokenKind.Word, WordLength(sql.AsSpan(start)))
                    : (SqlTokenKind.Symbol, 1);
            yield return new(kind, sql.Substring(start, length), start);
            start += length;
        }
    }

    /// <param name="followsName">Whether a colon here belongs to a cast or to an array's slice.</param>
    /// <returns>A length of 0 if the text begins with a word or a single symbol.</returns>
    private static (SqlTokenKind, int) Measure(ReadOnlySpan<char> text, bool nestsComments, bool followsName) =>
        text switch
        {
            [var first, ..] when char.IsWhiteSpace(first) => (
                SqlTokenKind.Space,
                text.Length - text.TrimStart().Length
            ),
            ['-', '-', ..] => (SqlTokenKind.Comment, text.IndexOf('\n') is >= 0 and int end ? end : text.Length),
            ['/', '*', ..] => (SqlTokenKind.Comment, CommentLength(text, nestsComments)),
            ['%', '(', ..] => (SqlTokenKind.Parameter, FormatParameterLength(text)),
            ['%', '%', ..] => (SqlTokenKind.Symbol, 2),
            [':', ..] when !followsName && IdentifierLength(text[1..]) is > 0 and int length => (
                SqlTokenKind.Parameter,
                1 + length
            ),
            ['\'', ..] => (SqlTokenKind.Literal, QuotedLength(text, open: 0, hasEscapes: false)),
            ['e' or 'E', '\'', ..] => (SqlTokenKind.Literal, QuotedLength(text, open: 1, hasEscapes: true)),
            ['q' or 'Q', '\'', ..] => (SqlTokenKind.Literal, DelimitedLength(text, open: 2)),
            ['n' or 'N', 'q' or 'Q', '\'', ..] => (SqlTokenKind.Literal, DelimitedLength(text, open: 3)),
            ['$', ..] => (SqlTokenKind.Literal, DollarQuotedLength(text)),
            ['"' or '`', ..] => (SqlTokenKind.QuotedName, QuotedLength(text, open: 0, hasEscapes: false)),
            _ => default,
        };

    private static bool IsWordPart(char character) =>
        char.IsLetterOrDigit(character)
        || char.GetUnicodeCategory(character)
            is UnicodeCategory.NonSpacingMark
                or UnicodeCategory.SpacingCombiningMark
                or UnicodeCategory.ConnectorPunctuation;

    /// <summary>
    /// Oracle allows <c>#</c> in a name. In PostgreSQL it begins the operators <c>#&gt;</c> and <c>#-</c>.
    /// </summary>
    private static int WordLength(ReadOnlySpan<char> text)
    {
        int length = 1;
        while (
            length < text.Length
            && (IsWordPart(text[length]) || text[length..] is ['$', ..] or (['#', ..] and not ['#', '>' or '-', ..]))
        )
            length++;
        return length;
    }

    /// <summary>The length of a parameter's name or a dollar quote's tag at the start of the text.</summary>
    private static int IdentifierLength(ReadOnlySpan<char> text)
    {
        int length = 0;
        if (text is [var first, ..] && (first == '_' || char.IsAsciiLetter(first)))
        {
            while (length < text.Length && IsWordPart(text[length]))
                length++;
        }

        return length;
    }

    private static int FormatParameterLength(ReadOnlySpan<char> text) =>
        text.IndexOf(')') is > 2 and int close && text[close..] is [')', 's', ..] ? close + 2 : 0;

    /// <summary>A comment that is never closed runs to the end.</summary>
    private static int CommentLength(ReadOnlySpan<char> text, bool nests)
    {
        (int at, int depth) = (2, 1);
        while (at < text.Length && depth > 0)
        {
            int step = text[at..] switch
            {
                ['*', '/', ..] => -1,
                ['/', '*', ..] when nests => 1,
                _ => 0,
            };
            depth += step;
            at += step == 0 ? 1 : 2;
        }

        return at;
    }

    /// <summary>A quote that is written twice stands for itself.</summary>
    private static int QuotedLength(ReadOnlySpan<char> text, int open, bool hasEscapes)
    {
        int length = 0;
        for (int at = open + 1; at < text.Length; at++)
        {
            if (hasEscapes && text[at] == '\\')
            {
                at++;
            }
            else if (text[at] == text[open])
            {
                length = ++at;
                if (at == text.Length || text[at] != text[open])
                    break;
            }
        }

        return length;
    }

    /// <summary>Oracle's <c>q'[it's]'</c>, in which any character but a space may stand for the brackets.</summary>
    private static int DelimitedLength(ReadOnlySpan<char> text, int open)
    {
        if (open == text.Length || text[open] == '\'' || char.IsWhiteSpace(text[open]))
            return 0;

        char close = "[{(<".IndexOf(text[open]) is >= 0 and int pair ? "]})>"[pair] : text[open];
        return text[(open + 1)..].IndexOf([close, '\'']) is >= 0 and int inside ? open + inside + 3 : 0;
    }

    private static int DollarQuotedLength(ReadOnlySpan<char> text)
    {
        int tag = IdentifierLength(text[1..]) + 2;
        return tag <= text.Length && text[tag - 1] == '$' && text[tag..].IndexOf(text[..tag]) is >= 0 and int inside
            ? tag + inside + tag
            : 0;
    }
}
