using SyncEngine.Sql.Statements;

namespace SyncEngine.Sql.Source;

/// <summary>
/// Finds the tables whose whole row a query uses as one value, as in <c>to_jsonb(t)</c>, <c>t::text</c> or
/// <c>jsonb_agg(t.*)</c>. Such a value changes when a column is added, renamed or dropped, although the query returns
/// the same columns as before. Scopes are not resolved, so in doubt a table is included.
/// </summary>
internal static class WholeRowFinder
{
    /// <summary>The keywords that can follow a table which has no alias.</summary>
    private static readonly string[] NotAliases =
    [
        .. SqlText.ClauseEnds,
        .. "on using join inner left right full cross natural tablesample offset".Split(' '),
    ];

    /// <returns>The names of the tables and views, in lower case and without their schemas.</returns>
    public static IEnumerable<string> Find(TokenSequence code)
    {
        List<FromItem> items = [.. code.Levels().SelectMany(FromItemsOf)];
        HashSet<int> declarations = [.. items.SelectMany(item => new[] { item.Source.Start, item.Alias.Start })];
        HashSet<string> usedAsValues =
        [
            .. from place in code.Positions()
            let token = place.Level[place.At]
            where token.IsName && !declarations.Contains(token.Start) && IsUsedAsValue(place.Level, place.At)
            select token.Name,
        ];
        List<FromItem> used = items.FindAll(item => item.Alias.IsName && usedAsValues.Contains(item.Alias.Name));

        // The row of a subquery that selects * has the columns of the tables inside it, which may be any of the
        // query's.
        bool usesStar = used.SelectMany(item => SubqueriesOf(item, code)).Any(TakesAllColumns);
        return (usesStar ? items : used).Where(item => item.Source.IsName).Select(item => item.Source.Name);
    }

    private static IEnumerable<FromItem> FromItemsOf(TokenSequence level)
    {
        bool isQuery = level.IsQuery;
        bool inFrom = !isQuery && level.IndexOf(0, "join") < level.Length;
        for (int at = 0; at < level.Length; at++)
        {
            bool beginsItem = inFrom && (at == 0 || level[at - 1].Is("from", "join", ",", "only", "lateral"));
            int end = level.NameAt(at)?.End ?? at + 1;
            if (level[at - 1].Is("table") || (beginsItem && !level[end].IsGroup))
            {
                SqlToken source = level[end - 1];
                int aliasAt = level[end].Is("as") ? end + 1 : end;
                bool hasAlias = level[aliasAt].IsName && !level.HasKeyword(aliasAt, NotAliases);
                yield return new(source, hasAlias ? level[aliasAt] : source);
            }

            inFrom =
                (isQuery && SqlText.BeginsFromClause(level, at))
                || (inFrom && !level.HasKeyword(at, SqlText.ClauseEnds));
        }
    }

    /// <summary>
    /// Whether the name at a position is a value by itself, and not a qualifier, a function or a label.
    /// </summary>
    private static bool IsUsedAsValue(TokenSequence level, int at)
    {
        if (!level[at + 1].Is("."))
            return !level[at - 1].Is(".", "as", "with", "recursive")
                && !level[at + 1].IsGroup
                && !BeginsCteBody(level, at + 1);

        // PostgreSQL reads t.to_jsonb as to_jsonb(t). In a select list, t.* stands for separate columns.
        return level[at + 2].Is("to_json", "to_jsonb", "row_to_json")
            || (level[at + 2].Is("*") && !IsSelectListStar(level, at + 2));
    }

    private static bool BeginsCteBody(TokenSequence level, int at) =>
        level[at].Is("as") && (level[at + 1].IsGroup || level[at + 1].Is("materialized", "not"));

    private static bool IsSelectListStar(TokenSequence level, int at) =>
        level[at].Is("*") && level[at + 1].Is(",", "from") && level.IsQuery;

    /// <summary>The item's own subquery, or the bodies of the common table expressions that have its name.</summary>
    private static IEnumerable<TokenSequence> SubqueriesOf(FromItem item, TokenSequence code) =>
        item.Source.IsGroup ? [item.Source.Inner] : CteBodiesNamed(item.Source.Name, code);

    private static IEnumerable<TokenSequence> CteBodiesNamed(string name, TokenSequence code) =>
        from place in code.Positions()
        where place.Level[place.At].IsName && place.Level[place.At].Name == name
        let asAt = place.At + (place.Level[place.At + 1].IsGroup ? 2 : 1)
        where BeginsCteBody(place.Level, asAt)
        from body in place.Level.Tokens.Skip(asAt).Where(token => token.IsGroup).Take(1)
        select body.Inner;

    /// <summary>Code with no SELECT of its own, such as a join in parentheses or <c>TABLE t</c>, counts too.</summary>
    private static bool TakesAllColumns(TokenSequence subquery) =>
        !subquery.IsQuery || subquery.Positions().Any(place => IsSelectListStar(place.Level, place.At));

    /// <summary>A table, a common table expression or a subquery in a FROM clause.</summary>
    /// <param name="Source">The last part of its name, or its parentheses.</param>
    /// <param name="Alias">The token by which the query refers to it. That is the source, if it has no alias.</param>
    private sealed record FromItem(SqlToken Source, SqlToken Alias);
}
