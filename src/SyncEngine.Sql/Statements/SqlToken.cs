namespace SyncEngine.Sql.Statements;

/// <summary>The lexical category of a <see cref="SqlToken"/>.</summary>
internal enum SqlTokenKind
{
    /// <summary>Stands for the place before the first token, or after the last.</summary>
    None,
    Space,
    Comment,

    /// <summary>A keyword, a name with no quotes, or a run of digits.</summary>
    Word,
    QuotedName,

    /// <summary>A string in any of its forms, with its prefix and quotes.</summary>
    Literal,

    /// <summary><c>%(name)s</c> or <c>:name</c>.</summary>
    Parameter,

    /// <summary>Any other character, or <c>%%</c>.</summary>
    Symbol,

    /// <summary>A pair of parentheses. Only <see cref="TokenSequence"/> makes these.</summary>
    Group,
}

/// <summary>One token of SQL text, such as a word, a string or a symbol.</summary>
/// <param name="Start">The token's offset in the SQL text.</param>
internal sealed record SqlToken(SqlTokenKind Kind, string Text, int Start)
{
    public static readonly SqlToken None = new(SqlTokenKind.None, "", 0);

    /// <summary>What stands between the parentheses of a group.</summary>
    public TokenSequence Inner { get; init; } = TokenSequence.Empty;

    public bool IsCode => Kind is not (SqlTokenKind.Space or SqlTokenKind.Comment);

    public bool IsGroup => Kind == SqlTokenKind.Group;

    public bool IsNumber => Kind == SqlTokenKind.Word && char.IsAsciiDigit(Text[0]);

    public bool IsName => Kind is SqlTokenKind.Word or SqlTokenKind.QuotedName && !IsNumber;

    /// <summary>The text without quotes or parameter markers. Backslash escapes in a string are not decoded.</summary>
    public string Value =>
        (Kind, Text) switch
        {
            (SqlTokenKind.Parameter, [':', .. var name]) => name,
            (SqlTokenKind.Parameter, _) => Text[2..^2],
            (SqlTokenKind.Literal, ['$', ..]) => Text[(Text.IndexOf('$', 1) + 1)..^(Text.IndexOf('$', 1) + 1)],
            (SqlTokenKind.Literal, ['q' or 'Q' or 'n' or 'N', ..]) => Text[(Text.IndexOf('\'') + 2)..^2],
            (SqlTokenKind.Literal or SqlTokenKind.QuotedName, [.., var quote]) => Text[(Text.IndexOf(quote) + 1)..^1]
                .Replace($"{quote}{quote}", $"{quote}"),
            _ => Text,
        };

    /// <summary>The value in lower case, since names are matched in any case.</summary>
    public string Name => Value.ToLowerInvariant();

    /// <summary>
    /// Whether the token is one of these keywords or symbols. A quoted name or a string never matches.
    /// </summary>
    public bool Is(params ReadOnlySpan<string> words)
    {
        foreach (string word in Kind is SqlTokenKind.Word or SqlTokenKind.Symbol ? words : [])
        {
            if (Text.Equals(word, StringComparison.OrdinalIgnoreCase))
                return true;
        }

        return false;
    }
}
