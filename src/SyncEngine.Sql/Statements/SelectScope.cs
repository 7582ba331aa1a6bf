namespace SyncEngine.Sql.Statements;

/// <summary>
/// Gives the names under which the entry returns a column of an inner query; none if that is not proved.
/// </summary>
internal delegate IEnumerable<string> EntryNames(string column);

/// <summary>
/// One SELECT, split into its clauses. It traces a column of that SELECT outward, to the names under which the entry
/// returns the column. Where the trace is in doubt, it gives no name.
/// </summary>
internal sealed class SelectScope
{
    private readonly TokenSequence _code;
    private readonly SelectScope? _outer;
    private readonly EntryNames _entryNames;
    private readonly List<FromItem> _fromItems;
    private readonly List<TokenSequence> _items;
    private readonly TokenSequence _from;
    private readonly TokenSequence _where;

    /// <param name="outer">The enclosing SELECT, whose columns this one may refer to.</param>
    /// <param name="entryNames">Maps the output columns of this SELECT to the entry's.</param>
    public SelectScope(TokenSequence code, SelectScope? outer, EntryNames entryNames)
    {
        (_code, _outer, _entryNames) = (code, outer, entryNames);
        int start = code.IndexOf(0, "select") + 1;
        if (code[start].Is("distinct", "all"))
            start += code[start + 1].Is("on") ? 3 : 1;
        start = Math.Min(start, code.Length);

        int end = code.IndexOf(start, SqlText.ClauseEnds);
        int from = Enumerable.Range(start, end - start).FirstOrDefault(at => SqlText.BeginsFromClause(code, at), end);
        _items = code[start..from].Split(",");
        _from = code[from..end];
        _fromItems = from == end ? [] : [.. FromItem.ListIn(_from[1..])];
        _where = code[end].Is("where")
            ? code[(end + 1)..code.IndexOf(end + 1, SqlText.ClauseEnds)]
            : TokenSequence.Empty;
    }

    /// <summary>
    /// The names of the output columns, in order. The list is empty if a <c>*</c> hides their positions.
    /// </summary>
    public List<string> OutputNames =>
        _items.Exists(IsStar) ? [] : _items.ConvertAll(item => AliasOf(item) ?? ColumnOf(item)?.Last.Name ?? "");

    /// <summary>The entry's columns that this SELECT returns. Null if a <c>*</c> hides their names.</summary>
    public List<string>? EntryColumns => OutputNames is [] ? null : [.. OutputNames.SelectMany(_entryNames.Invoke)];

    /// <summary>
    /// Whether this is a subquery that only expands a value of the outer row, as <c>from unnest(tags)</c> does.
    /// </summary>
    public bool ReadsOnlyOuterRow =>
        _outer is not null
        && _from.Length <= 6
        && _from[2].IsGroup
        && (
            _from[1].Is("unnest", "string_to_table", "regexp_split_to_table", "regexp_matches")
            || JsonFunctions.Contains(_from[1].Name)
        )
        && _from.IndexOf(0, ",", "join") == _from.Length
        && SqlText.TableUsesIn(_code).Count == 0;

    private static IEnumerable<string> JsonFunctions =>
        from type in (string[])["json", "jsonb"]
        from function in (string[])["each", "each_text", "tree", "array_elements", "array_elements_text", "object_keys"]
        select $"{type}_{function}";

    /// <summary>
    /// The entry's columns by which a window is partitioned, also through the named windows that it extends.
    /// </summary>
    public IEnumerable<string> PartitionOf(SqlToken window)
    {
        HashSet<string> followed = [];
        TokenSequence definition = window.IsGroup ? window.Inner : new([window]);
        while (!definition[0].Is("partition") && definition[0].IsName && followed.Add(definition[0].Name))
            definition = NamedWindow(definition[0].Name);
        TokenSequence list = definition[..definition.IndexOf(0, "order", "rows", "range", "groups")]
            .Slice(2, int.MaxValue);
        return definition[0].Is("partition") ? list.Split(",").SelectMany(NamesOfOwnColumn) : [];
    }

    /// <summary>
    /// The entry's columns in a DISTINCT ON or GROUP BY list. The list may name an output column by its alias or its
    /// position, and those win over an input column of the same name.
    /// </summary>
    public IEnumerable<string> DistinctColumnsOf(TokenSequence list) =>
        list.Split(",")
            .SelectMany(part =>
                part.Tokens switch
                {
                    [{ IsNumber: true } position] => OutputNames
                        .Where((_, i) => position.Text == $"{i + 1}")
                        .SelectMany(_entryNames.Invoke),
                    [var name] when _items.Exists(item => AliasOf(item) == name.Name) => _entryNames(name.Name),
                    _ => NamesOfOwnColumn(part),
                }
            );

    /// <summary>
    /// The entry's columns and the parameters to which WHERE ties a column of this SELECT. After <c>where q.p_id =
    /// p.id</c>, a subquery sees the rows of only one <c>p.id</c>.
    /// </summary>
    public IEnumerable<string> ColumnsFixedByWhere() =>
        from equality in EqualitiesIn(_where)
        where OwnerOf(equality.Column) == this
        from name in OuterNamesOf(equality.Value)
        select name;

    public FromItem? FromItemAt(SqlToken token) => _fromItems.Find(item => ReferenceEquals(item.Token, token));

    /// <summary>
    /// The entry's names for an output column of a view or subquery in FROM. This SELECT may return the column itself,
    /// or another that a join makes equal to it.
    /// </summary>
    public IEnumerable<string> NamesOfJoinedColumn(FromItem item, string column)
    {
        // The ON clause of an outer join proves nothing about two other tables.
        var inJoins =
            from joined in _fromItems
            from equality in EqualitiesIn(joined.On)
            where joined == item || equality.Value.AsName()?.Qualifier?.Name == joined.Alias
            select equality;
        IEnumerable<string> equal = inJoins
            .Concat(EqualitiesIn(_where))
            .Where(equality => equality.Column.Qualifier?.Name == item.Alias && equality.Column.Last.Name == column)
            .SelectMany(equality => NamesOfOwnColumn(equality.Value).Concat(OuterNamesOf(equality.Value)));
        IEnumerable<string> merged = item.IsJoinedUsing(column) ? NamesOf(_fromItems[0].Alias, column) : [];
        return item.RenamesColumns ? [] : [.. NamesOf(item.Alias, column), .. equal, .. merged];
    }

    /// <summary>Each comparison of a column with <c>=</c> that every row has to meet, in both directions.</summary>
    private static IEnumerable<(SqlName Column, TokenSequence Value)> EqualitiesIn(TokenSequence condition) =>
        from conjunct in Conjuncts(condition)
        let sides = conjunct.Split("=")
        where sides.Count == 2
        from side in Enumerable.Range(0, 2)
        let column = sides[side].AsName()
        where column is not null
        select (column, sides[1 - side]);

    private static bool IsStar(TokenSequence item) => item[^1].Is("*");

    /// <summary>
    /// Splits a condition at AND. It gives nothing for a condition with OR, of which no part need hold.
    /// </summary>
    private static IEnumerable<TokenSequence> Conjuncts(TokenSequence condition)
    {
        TokenSequence code = condition.Unwrapped();
        if (code.IndexOf(0, "or", "case") < code.Length)
            return [];
        return code.Split("and") is { Count: > 1 } parts ? parts.SelectMany(Conjuncts) : [code];
    }

    private static string? AliasOf(TokenSequence item) =>
        item.Length > 1 && item[^1].IsName && (item[^2].IsName || item[^2].IsGroup) ? item[^1].Name : null;

    /// <summary>The column that an item of the select list returns unchanged; null for any other expression.</summary>
    private static SqlName? ColumnOf(TokenSequence item) =>
        (AliasOf(item) is null ? item : item[..^(item[^2].Is("as") ? 2 : 1)]).AsName();

    private TokenSequence NamedWindow(string name) =>
        Enumerable
            .Range(0, _code.Length)
            .Skip(_code.IndexOf(0, "window"))
            .Where(at => _code[at].IsName && _code[at].Name == name && _code[at + 1].Is("as"))
            .Select(at => _code[at + 2].Inner)
            .FirstOrDefault(TokenSequence.Empty);

    /// <summary>
    /// The SELECT whose FROM clause supplies a column. An unqualified column is assumed to be this SELECT's, because
    /// that assumption cannot prove a tie to an outer row.
    /// </summary>
    private SelectScope OwnerOf(SqlName column) =>
        _outer is null || column.Qualifier is null || Declares(_from, column.Qualifier.Name)
            ? this
            : _outer.OwnerOf(column);

    private static bool Declares(TokenSequence from, string alias) =>
        Enumerable
            .Range(0, from.Length)
            .Any(at =>
                from[at].IsGroup
                    ? !from[at].Inner.IsQuery && Declares(from[at].Inner, alias)
                    : from[at].IsName && from[at].Name == alias && !from[at + 1].Is(".")
            );

    private IEnumerable<string> NamesOfOwnColumn(TokenSequence value) =>
        value.AsName() is { } column && OwnerOf(column) == this
            ? NamesOf(column.Qualifier?.Name, column.Last.Name)
            : [];

    private IEnumerable<string> OuterNamesOf(TokenSequence value)
    {
        if (value.Tokens is [{ Kind: SqlTokenKind.Parameter } parameter])
            return [parameter.Name];
        return value.AsName() is { } column && OwnerOf(column) is var owner && owner != this
            ? owner.NamesOfOwnColumn(value)
            : [];
    }

    /// <summary>
    /// The entry's names for an input column. A column that this SELECT does not return cannot be the key.
    /// </summary>
    private IEnumerable<string> NamesOf(string? table, string column) =>
        _items.Where(item => Returns(item, table, column)).SelectMany(item => _entryNames(AliasOf(item) ?? column));

    /// <summary>Whether an item of the select list returns an input column unchanged.</summary>
    private bool Returns(TokenSequence item, string? table, string column)
    {
        // If two tables have a column of one name, "*" and USING both put the first table's in front.
        bool isOfFirstTable = table is null || _fromItems.Count == 0 || _fromItems[0].Alias == table;
        if (IsStar(item))
            return !_items.Exists(other => AliasOf(other) == column)
                && (item.Length == 1 ? isOfFirstTable : table is null || item[^3].Name == table);
        if (ColumnOf(item) is not { } returned || returned.Last.Name != column)
            return false;
        return returned.Qualifier is { } qualifier
            ? table is null || qualifier.Name == table
            : isOfFirstTable || !_fromItems.Exists(joined => joined.IsJoinedUsing(column));
    }
}
