using SyncEngine.Catalog;

namespace SyncEngine.Sql.Statements;

/// <summary>One place in which a query reads a table.</summary>
/// <param name="IsPlain">
/// Whether the table directly follows JOIN, or is in a plain comma-separated list after FROM.
/// </param>
internal sealed record TableReference(TableName Table, bool IsPlain);

/// <summary>The part of <see cref="SqlText"/> that finds the tables which SQL reads or writes.</summary>
internal static partial class SqlText
{
    /// <summary>The keywords that end a FROM clause or a WHERE clause.</summary>
    public static readonly string[] ClauseEnds =
    [
        .. "where group having window order limit fetch for returning connect".Split(' '),
        .. "select union intersect except minus ;".Split(' '),
    ];

    /// <summary>The tables that a query reads. A table is listed once for each use.</summary>
    public static IEnumerable<TableName> TablesIn(string sql) =>
        TableUsesIn(TokenSequence.Parse(sql)).Select(use => use.Table);

    /// <inheritdoc cref="TablesIn"/>
    public static List<TableReference> TableUsesIn(TokenSequence code)
    {
        List<TableReference> uses = [];
        AddTableUses(code, isJoin: false, uses);
        return uses;
    }

    /// <summary>
    /// Every name that follows FROM, JOIN or a comma. This is for a routine's body, whose tables the catalog does not
    /// list.
    /// </summary>
    public static IEnumerable<TableName> PossibleTablesIn(TokenSequence code) =>
        NamesAfter(code, "from", "join", "only", "table", ",").Distinct();

    /// <summary>
    /// The tables that a trigger inserts into or updates, and those that it passes to its function by name.
    /// </summary>
    public static IEnumerable<TableName> TablesWrittenIn(TokenSequence trigger)
    {
        IEnumerable<TableName> arguments =
            from place in trigger.Positions()
            where place.Level[place.At].Is("execute") && place.Level[place.At + 1].Is("function", "procedure")
            from argument in place.Level[place.Level.NameAt(place.At + 2)?.End ?? -1].Inner.Tokens
            where argument.Kind == SqlTokenKind.Literal
            select TableName.Parse(argument.Value);
        return WithStrings(trigger).SelectMany(code => NamesAfter(code, "into", "update", "only")).Concat(arguments);
    }

    /// <summary>Whether FROM begins a clause here, and is not part of IS DISTINCT FROM.</summary>
    public static bool BeginsFromClause(TokenSequence code, int at) =>
        code.HasKeyword(at, "from") && !(code[at - 1].Is("distinct") && code[at - 2].Is("is", "not"));

    /// <param name="isJoin">Whether the code is a join in parentheses, and so begins with a table.</param>
    private static void AddTableUses(TokenSequence code, bool isJoin, List<TableReference> uses)
    {
        // Outside a query, FROM belongs to a call such as extract(year from born).
        bool isQuery = code.IsQuery;
        (bool inFrom, bool expectsTable, bool isPlain) = (isJoin, isJoin, true);
        for (int at = 0; at < code.Length; at++)
        {
            SqlToken token = code[at];
            if (token.IsGroup)
            {
                AddTableUses(
                    token.Inner,
                    expectsTable && !token.Inner.IsQuery && !token.Inner[0].Is("values", "table"),
                    uses
                );
                (expectsTable, isPlain) = (false, false);
            }
            else if ((isQuery && BeginsFromClause(code, at)) || (inFrom && code.HasKeyword(at, "join")))
            {
                (inFrom, expectsTable, isPlain) = (true, true, true);
            }
            else if (expectsTable && !token.Is("only", "lateral") && code.NameAt(at) is { } name)
            {
                if (!code[name.End].IsGroup)
                    uses.Add(new(TableOf(name), isPlain));
                (expectsTable, at) = (false, name.End - 1);
            }
            else if (code.HasKeyword(at, ClauseEnds))
            {
                (inFrom, expectsTable) = (false, false);
            }
            else if ((inFrom && token.Is(",")) || (!inFrom && code.HasKeyword(at, "table")))
            {
                (expectsTable, isPlain) = (true, isPlain && inFrom);
            }
            else if (token.Is("on"))
            {
                isPlain = false;
            }
        }
    }

    private static IEnumerable<TableName> NamesAfter(TokenSequence code, params string[] keywords) =>
        from place in code.Positions()
        where place.Level[place.At].Is(keywords)
        let name = FirstName(place.Level, place.At + 1)
        where name is not null
        select TableOf(name);

    private static SqlName? FirstName(TokenSequence code, int at) =>
        code[at].IsGroup ? FirstName(code[at].Inner, 0) : code.NameAt(at);

    private static TableName TableOf(SqlName name) => new(name.Qualifier?.Value, name.Last.Value);
}
