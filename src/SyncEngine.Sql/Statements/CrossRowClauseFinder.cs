using SyncEngine.Sources;

namespace SyncEngine.Sql.Statements;

/// <summary>Finds each window, DISTINCT ON and row limit of a query, with the columns that it is proved to stay within.</summary>
internal sealed class CrossRowClauseFinder
{
    private readonly List<CrossRowClause> _found = [];
    private readonly bool _hasOracleRownum;

    // ROWNUM is reserved in Oracle, so a query that gives it as an alias is another database's.
    private CrossRowClauseFinder(SqlCode query) =>
        _hasOracleRownum = !query
            .Positions()
            .Any(place =>
                place.Level[place.At + 1].Is("rownum")
                && (place.Level[place.At].Is("as") || place.Level[place.At].IsGroup)
            );

    /// <param name="isOutermost">Whether the query's columns are those that the entry returns, and not a view's.</param>
    public static List<CrossRowClause> Find(SqlCode query, bool isOutermost = true)
    {
        var finder = new CrossRowClauseFinder(query);
        foreach (SqlCode statement in query.Split(";"))
            finder.VisitQuery(statement, outer: null, isOutermost, isTestedForRows: false);
        return finder._found;
    }

    /// <summary>Whether the query has <c>over (</c> or DISTINCT ON, or ends in LIMIT and a number.</summary>
    public static bool HasWindowOrFinalLimit(SqlCode query) =>
        query.Positions().Any(place => place.Level[place.At].Is("over") && place.Level[place.At + 1].IsGroup)
        || SqlText.HasWords(query, "distinct", "on")
        || (query.Split(";")[0] is var statement && statement[^2].Is("limit") && statement[^1].IsNumber);

    private static bool IsWindow(SqlCode code, int at) =>
        code[at].Is("over")
        && (code[at - 1].IsGroup || code[at - 1].Is("nulls"))
        && (code[at + 1].IsGroup || (code[at + 1].IsName && !code[at + 1].Is("from")));

    /// <summary>Oracle's clauses that relate the rows of a whole query to each other.</summary>
    private static bool IsHierarchyOrPattern(SqlCode code, int at) =>
        (code[at].Is("connect") && code[at + 1].Is("by")) || (code[at].Is("match_recognize") && code[at + 1].IsGroup);

    /// <summary>LIMIT and OFFSET can be names of columns in some databases, so each counts only before a value.</summary>
    private bool IsRowLimit(SqlCode code, int at)
    {
        SqlToken next = code[at + 1];
        bool isValue =
            next.Kind is SqlTokenKind.Parameter or SqlTokenKind.Group or SqlTokenKind.Literal
            || next.IsNumber
            || next.Is("$", "?", "+");
        bool isZero = next.Is("0") && code[at + 2].Kind != SqlTokenKind.Symbol;
        return (code.HasKeyword(at, "limit") && (isValue || (next.IsName && !next.Is("all", "null", "from", "as"))))
            || (
                code.HasKeyword(at, "offset")
                && !isZero
                && (isValue || (next.IsName && code[at + 2].IsGroup && !next.Is("from", "in")))
            )
            || (code.HasKeyword(at, "fetch") && next.Is("first", "next"))
            || (code.HasKeyword(at, "rownum") && _hasOracleRownum)
            || code.HasKeyword(at, "tablesample")
            || (code.HasKeyword(at, "sample") && code[at - 1].IsName && (next.Is("block") || next.Inner[0].IsNumber));
    }

    /// <param name="isTestedForRows">Whether it stands in EXISTS, where it only matters that some row is left.</param>
    private void VisitQuery(SqlCode query, SelectScope? outer, bool isOutermost, bool isTestedForRows)
    {
        List<SqlCode> branches = query.Split("union", "intersect", "except", "minus");
        foreach (SqlCode branch in branches)
        {
            SelectScope? scope = branch.IsQuery ? new(branch, outer, isOutermost) : null;

            // A limit after the last branch of a UNION applies to all of them, so one branch's WHERE proves nothing.
            bool ignoresLimit = isTestedForRows && branch.IndexOf(0, "offset") == branch.Length;
            Visit(branch, scope, outer, limitsScope: branches.Count == 1, ignoresLimit);
        }
    }

    /// <summary>Visits the clauses of one SELECT, or an expression within them.</summary>
    private void Visit(SqlCode code, SelectScope? scope, SelectScope? outer, bool limitsScope, bool ignoresLimit)
    {
        for (int at = 0; at < code.Length; at++)
        {
            if (code[at] is { IsGroup: true, Inner: var inner })
            {
                if (inner.IsQuery || inner[0].Is("table", "values") || inner[0].Inner.IsQuery)
                    VisitQuery(inner, scope ?? outer, isOutermost: false, isTestedForRows: code[at - 1].Is("exists"));
                else
                    Visit(inner, scope, outer, limitsScope, ignoresLimit: false);
            }
            else if (IsWindow(code, at))
            {
                Add(scope, scope?.PartitionOf(code[at + 1]));
            }
            else if (code[at].Is("distinct") && code[at + 1].Is("on"))
            {
                Add(scope, scope?.DistinctColumnsOf(code[at + 2].Inner));
            }
            else if (IsHierarchyOrPattern(code, at))
            {
                Add(scope: null, columns: null);
            }
            else if (IsRowLimit(code, at) && !(ignoresLimit && code[at].Is("limit", "fetch")))
            {
                Add(limitsScope ? scope : null, columns: null, isRowLimit: true);
            }
        }
    }

    private void Add(SelectScope? scope, CrossRowClause? columns, bool isRowLimit = false)
    {
        if (scope?.ReadsOnlyOuterRow != true)
            _found.Add(
                CrossRowClause.Union([columns ?? CrossRowClause.None, scope?.Confinement() ?? CrossRowClause.None]) with
                {
                    IsRowLimit = isRowLimit,
                }
            );
    }
}
