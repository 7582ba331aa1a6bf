using SyncEngine.Sources;

namespace SyncEngine.Sql.Statements;

/// <summary>One SELECT, split into its clauses. It says under which names a column leaves it, and to which columns its WHERE confines it.</summary>
internal sealed class SelectScope
{
    private readonly SqlCode _code;
    private readonly SelectScope? _outer;
    private readonly bool _isOutermost;
    private readonly List<SqlCode> _items;
    private readonly SqlCode _from;
    private readonly SqlCode _where;

    /// <param name="outer">The SELECT whose columns it may refer to.</param>
    /// <param name="isOutermost">Whether its columns are those that the entry returns.</param>
    public SelectScope(SqlCode code, SelectScope? outer, bool isOutermost)
    {
        (_code, _outer, _isOutermost) = (code, outer, isOutermost);
        int start = code.IndexOf(0, "select") + 1;
        if (code[start].Is("distinct", "all"))
            start += code[start + 1].Is("on") ? 3 : 1;
        start = Math.Min(start, code.Length);

        int end = code.IndexOf(start, SqlText.ClauseEnds);
        int from = Enumerable.Range(start, end - start).FirstOrDefault(at => SqlText.BeginsFromClause(code, at), end);
        _items = code[start..from].Split(",");
        _from = code[from..end];
        _where = code[end].Is("where") ? code[(end + 1)..code.IndexOf(end + 1, SqlText.ClauseEnds)] : SqlCode.Empty;
    }

    /// <summary>Whether it is a subquery that only takes apart a value of the outer row, as <c>from unnest(tags)</c> does.</summary>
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

    /// <summary>The columns by which a window is partitioned, also through the named windows that it builds on.</summary>
    public CrossRowClause PartitionOf(SqlToken window)
    {
        HashSet<string> followed = [];
        SqlCode definition = window.IsGroup ? window.Inner : new([window]);
        while (!definition[0].Is("partition") && definition[0].IsName && followed.Add(definition[0].Name))
            definition = NamedWindow(definition[0].Name);
        return definition[0].Is("partition")
            ? ColumnsOf(definition[..definition.IndexOf(0, "order", "rows", "range", "groups")].Slice(2, int.MaxValue))
            : CrossRowClause.None;
    }

    /// <summary>DISTINCT ON also takes a column's alias or its position, and prefers those.</summary>
    public CrossRowClause DistinctColumnsOf(SqlCode list) =>
        CrossRowClause.Union(
            list.Split(",")
                .Select(part =>
                    _items
                        .Where(
                            (item, i) =>
                                part.Length == 1 && (part[0].Text == $"{i + 1}" || part[0].Name == AliasOf(item))
                        )
                        .FirstOrDefault()
                        is { } named
                        ? NamesOfItem(named)
                        : ColumnsOf(part)
                )
        );

    /// <summary>The outer columns and the parameters that WHERE makes a column of its own equal to, so that it sees the rows of one value only.</summary>
    public CrossRowClause Confinement() =>
        CrossRowClause.Union(
            from condition in Conjuncts(_where)
            let sides = condition.Split("=")
            where sides.Count == 2
            from side in Enumerable.Range(0, 2)
            where sides[side].AsName() is { } own && OwnerOf(own) == this
            select OuterNamesOf(sides[1 - side])
        );

    /// <summary>The conditions that every row has to meet.</summary>
    private static IEnumerable<SqlCode> Conjuncts(SqlCode condition)
    {
        SqlCode code = condition.Unwrapped();
        if (code.IndexOf(0, "or", "case") < code.Length)
            return [];
        return code.Split("and") is { Count: > 1 } parts ? parts.SelectMany(Conjuncts) : [code];
    }

    private static string? AliasOf(SqlCode item) =>
        item.Length > 1 && item[^1].IsName && (item[^2].IsName || item[^2].IsGroup) ? item[^1].Name : null;

    /// <summary>The column that an item of the select list returns as it is; null for any other expression.</summary>
    private static SqlName? ColumnOf(SqlCode item) =>
        (AliasOf(item) is null ? item : item[..^(item[^2].Is("as") ? 2 : 1)]).AsName();

    private static bool MayBeSameTable(SqlToken? one, SqlToken? other) =>
        one is null || other is null || one.Name == other.Name;

    private SqlCode NamedWindow(string name) =>
        Enumerable
            .Range(0, _code.Length)
            .Skip(_code.IndexOf(0, "window"))
            .Where(at => _code[at].IsName && _code[at].Name == name && _code[at + 1].Is("as"))
            .Select(at => _code[at + 2].Inner)
            .FirstOrDefault(SqlCode.Empty);

    private CrossRowClause ColumnsOf(SqlCode list) =>
        CrossRowClause.Union(list.Split(",").Select(part => part.AsName()).OfType<SqlName>().Select(NamesOf));

    private CrossRowClause OuterNamesOf(SqlCode value)
    {
        if (value.Tokens is [{ Kind: SqlTokenKind.Parameter } parameter])
            return new([parameter.Name], []);
        return value.AsName() is { } column && OwnerOf(column) is var owner && owner != this
            ? owner.NamesOf(column)
            : CrossRowClause.None;
    }

    /// <summary>The SELECT whose FROM clause gives a column. One with no qualifier is taken for this one's, which proves nothing.</summary>
    private SelectScope OwnerOf(SqlName column) =>
        _outer is null || column.Qualifier is null || Declares(_from, column.Qualifier.Name)
            ? this
            : _outer.OwnerOf(column);

    private static bool Declares(SqlCode from, string alias) =>
        Enumerable
            .Range(0, from.Length)
            .Any(at =>
                from[at].IsGroup
                    ? !from[at].Inner.IsQuery && Declares(from[at].Inner, alias)
                    : from[at].IsName && from[at].Name == alias && !from[at + 1].Is(".")
            );

    /// <summary>A column that the SELECT does not return cannot be the entity's key, whatever it is called.</summary>
    private CrossRowClause NamesOf(SqlName column) =>
        CrossRowClause.Union(
            _items.Select(item =>
                item[^1].Is("*") && MayBeSameTable(item.Length > 1 ? item[^3] : null, column.Qualifier)
                    ? Named(column.Last.Name, column.Last.Name)
                : ColumnOf(item) is { } returned
                && returned.Last.Name == column.Last.Name
                && MayBeSameTable(returned.Qualifier, column.Qualifier)
                    ? NamesOfItem(item)
                : CrossRowClause.None
            )
        );

    private CrossRowClause NamesOfItem(SqlCode item) =>
        ColumnOf(item) is { } column ? Named(AliasOf(item) ?? column.Last.Name, column.Last.Name)
        : AliasOf(item) is { } alias && _isOutermost ? new([alias], [])
        : CrossRowClause.None;

    private CrossRowClause Named(string returned, string source) =>
        _isOutermost ? new([returned], []) : new([], [source]);
}
