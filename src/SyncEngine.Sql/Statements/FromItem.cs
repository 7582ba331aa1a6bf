namespace SyncEngine.Sql.Statements;

/// <summary>One table, view, function or subquery in a FROM clause.</summary>
/// <param name="Token">The last part of its name, or the parentheses of the subquery.</param>
/// <param name="Alias">
/// The name that qualifies its columns, in lower case; empty for a subquery without an alias.
/// </param>
/// <param name="Rest">What follows the alias: a list of column names, and an ON or USING clause.</param>
internal sealed record FromItem(SqlToken Token, string Alias, TokenSequence Rest)
{
    private static readonly string[] JoinWords = ["left", "right", "full", "outer", "inner", "cross", "natural"];

    /// <summary>Whether the alias gives the columns new names, as in <c>t(a, b)</c>.</summary>
    public bool RenamesColumns => Rest[0].IsGroup;

    /// <summary>The condition under which the item is joined to those before it.</summary>
    public TokenSequence On => Rest.Slice(Rest.IndexOf(0, "on") + 1, int.MaxValue);

    /// <param name="from">A FROM clause without the keyword. Joins in parentheses are flattened.</param>
    public static IEnumerable<FromItem> ListIn(TokenSequence from) => from.Split(",", "join").SelectMany(Parse);

    /// <summary>Whether the item's USING clause names a column.</summary>
    public bool IsJoinedUsing(string column) =>
        Rest[Rest.IndexOf(0, "using") + 1].Inner.Tokens.Any(token => token.Name == column);

    private static IEnumerable<FromItem> Parse(TokenSequence item)
    {
        while (item[^1].Is(JoinWords))
            item = item[..^1];
        int start = item[0].Is("lateral", "only") ? 1 : 0;
        if (
            item[start] is { IsGroup: true, Inner: { IsQuery: false } join }
            && join.IndexOf(0, "union", "intersect", "except", "minus", "table", "values") == join.Length
        )
            return ListIn(join);

        SqlName? name = item.NameAt(start);
        int at = name?.End ?? start + 1;
        at += item[at].Is("as") ? 1 : 0;
        bool hasAlias = item[at].IsName && !item[at].Is("on", "using");
        string alias = hasAlias ? item[at].Name : name?.Last.Name ?? "";
        return [new(name?.Last ?? item[start], alias, item.Slice(hasAlias ? at + 1 : at, int.MaxValue))];
    }
}
