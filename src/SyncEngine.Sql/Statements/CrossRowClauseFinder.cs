using SyncEngine.Sources;

namespace SyncEngine.Sql.Statements;

/// <summary>
/// Finds each window function, DISTINCT ON, GROUP BY and row limit of an entry, also in its subqueries and views. For
/// each, it lists the entry's columns that are proved equal in any two rows that affect each other.
/// </summary>
internal sealed class CrossRowClauseFinder
{
    /// <summary>Limits the work for views that each use the next one several times.</summary>
    private const int MaxVisits = 16;

    private static readonly EntryNames NotReturned = _ => [];

    private readonly List<CrossRowClause> _found = [];
    private readonly List<NamedQuery> _namedQueries = [];
    private bool _hasOracleRownum;

    /// <param name="queries">The SQL of an entry. Its output columns are the entry's.</param>
    /// <param name="views">Each view that the queries read, by its name without the schema.</param>
    public static List<CrossRowClause> Find(
        IEnumerable<TokenSequence> queries,
        IEnumerable<(string Name, TokenSequence Code)> views
    )
    {
        var finder = new CrossRowClauseFinder();
        foreach ((string name, TokenSequence code) in views)
            finder._namedQueries.Add(
                new(
                    name.ToLowerInvariant(),
                    code,
                    RenamesColumns: code[0].Is("create") && code[code.IndexOf(0, "as") - 1].IsGroup
                )
            );
        foreach (TokenSequence query in queries)
            finder.VisitStatements(query, column => [column]);

        // Where the use of a view was not recognized, nothing is proved about its columns.
        while (finder._namedQueries.Find(query => query.Visits == 0) is { } unused)
            finder.VisitNamedQuery(unused, NotReturned);
        return finder._found;
    }

    public static List<CrossRowClause> Find(TokenSequence query) => Find([query], []);

    /// <summary>Whether the query has <c>over (</c> or DISTINCT ON, or ends in LIMIT and a number.</summary>
    public static bool HasWindowOrFinalLimit(TokenSequence query) =>
        query.Positions().Any(place => place.Level[place.At].Is("over") && place.Level[place.At + 1].IsGroup)
        || SqlText.HasWords(query, "distinct", "on")
        || (query.Split(";")[0] is var statement && statement[^2].Is("limit") && statement[^1].IsNumber);

    private static bool IsWindow(TokenSequence code, int at) =>
        code[at].Is("over")
        && (code[at - 1].IsGroup || code[at - 1].Is("nulls"))
        && (code[at + 1].IsGroup || (code[at + 1].IsName && !code[at + 1].Is("from")));

    /// <summary>Oracle's CONNECT BY and MATCH_RECOGNIZE, under which any row can affect any other.</summary>
    private static bool IsHierarchyOrPattern(TokenSequence code, int at) =>
        (code[at].Is("connect") && code[at + 1].Is("by")) || (code[at].Is("match_recognize") && code[at + 1].IsGroup);

    private static bool HasRownumAlias(TokenSequence query) =>
        query
            .Positions()
            .Any(place =>
                place.Level[place.At + 1].Is("rownum")
                && (place.Level[place.At].Is("as") || place.Level[place.At].IsGroup)
            );

    /// <summary>
    /// The common table expression whose body is at a position, as in <c>name as not materialized (…)</c>.
    /// </summary>
    private static NamedQuery? CommonTableAt(TokenSequence code, int body)
    {
        int at = body - 1;
        while (code[at].Is("not", "materialized"))
            at--;
        bool hasColumnList = code[at - 1].IsGroup;
        return code[at].Is("as") ? new(code[at - (hasColumnList ? 2 : 1)].Name, code[body].Inner, hasColumnList) : null;
    }

    /// <summary>
    /// Whether a row limit starts here. LIMIT and OFFSET can also be column names, so each counts only before a value.
    /// </summary>
    private bool IsRowLimit(TokenSequence code, int at)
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

    private void VisitStatements(TokenSequence code, EntryNames entryNames)
    {
        // ROWNUM is reserved in Oracle, so a query that uses it as an alias is written for another database.
        bool outerHasRownum = _hasOracleRownum;
        _hasOracleRownum = !HasRownumAlias(code);
        foreach (TokenSequence statement in code.Split(";"))
            VisitQuery(statement, outer: null, entryNames, isInExists: false);
        _hasOracleRownum = outerHasRownum;
    }

    /// <summary>
    /// Visits a view or a common table expression for one of its uses, since each use maps its columns anew.
    /// </summary>
    private void VisitNamedQuery(NamedQuery query, EntryNames entryNames)
    {
        // Only a UNION can be recursive. Any other query that mentions its own name means a table of that name.
        bool wasOpen = query.IsOpen;
        if (query.Visits == MaxVisits || (wasOpen && !SqlText.HasWords(query.Code, "union")))
            return;

        bool isProvable = ++query.Visits < MaxVisits && !wasOpen && !query.RenamesColumns;
        query.IsOpen = true;
        VisitStatements(query.Code, isProvable ? entryNames : NotReturned);
        query.IsOpen = wasOpen;
    }

    /// <param name="isInExists">
    /// Whether the query is the operand of EXISTS, which a limit without an offset does not affect.
    /// </param>
    private void VisitQuery(TokenSequence query, SelectScope? outer, EntryNames entryNames, bool isInExists)
    {
        List<TokenSequence> branches = query.Split("union", "intersect", "except", "minus");
        foreach (TokenSequence branch in branches)
        {
            EntryNames names = branch == branches[0] ? entryNames : ByPosition(branch, branches[0], entryNames);
            SelectScope? scope = branch.IsQuery ? new(branch, outer, names) : null;

            // A limit after the last branch of a UNION applies to all branches, so one branch's WHERE proves nothing.
            bool ignoresLimit = isInExists && branch.IndexOf(0, "offset") == branch.Length;
            Visit(branch, scope, outer, limitsScope: branches.Count == 1, ignoresLimit);
        }
    }

    /// <summary>The columns of a UNION are matched by position, and take their names from the first branch.</summary>
    private static EntryNames ByPosition(TokenSequence branch, TokenSequence first, EntryNames entryNames)
    {
        return column =>
            NamesIn(branch)
                .Zip(NamesIn(first))
                .Where(pair => pair.First == column)
                .Take(1)
                .SelectMany(pair => entryNames(pair.Second));

        static List<string> NamesIn(TokenSequence select) =>
            new SelectScope(select, outer: null, NotReturned).OutputNames;
    }

    /// <summary>Visits the clauses of one SELECT, or an expression within them.</summary>
    private void Visit(TokenSequence code, SelectScope? scope, SelectScope? outer, bool limitsScope, bool ignoresLimit)
    {
        for (int at = 0; at < code.Length; at++)
        {
            FromItem? item = scope?.FromItemAt(code[at]);
            EntryNames names = item is null ? NotReturned : column => scope!.NamesOfJoinedColumn(item, column);
            if (code[at] is { IsGroup: true, Inner: var inner })
            {
                // "((select …) union (select …))" is a query, but "((select …) a join b on …)" is part of this FROM
                // clause.
                bool beginsWithQuery = inner[0].Inner.IsQuery && scope?.FromItemAt(inner[0]) is null;
                if (!inner.IsQuery && !inner[0].Is("table", "values") && !beginsWithQuery)
                    Visit(inner, scope, outer, limitsScope, ignoresLimit: false);
                else if (CommonTableAt(code, at) is not { } common)
                    VisitQuery(inner, scope ?? outer, names, isInExists: code[at - 1].Is("exists"));
                else if (!_namedQueries.Exists(known => known.Code == inner))
                    _namedQueries.Add(common);
            }
            else if (item is not null || code[at - 1].Is("table", "in"))
            {
                string name = (code.NameAt(at)?.Last ?? code[at]).Name;
                _namedQueries.FindAll(query => query.Name == name).ForEach(query => VisitNamedQuery(query, names));
            }
            else if (IsWindow(code, at))
            {
                Add(scope, scope?.PartitionOf(code[at + 1]));
            }
            else if (code[at].Is("distinct") && code[at + 1].Is("on"))
            {
                Add(scope, scope?.DistinctColumnsOf(code[at + 2].Inner));
            }
            else if (code.HasKeyword(at, "group") && code[at + 1].Is("by") && scope is not null)
            {
                TokenSequence list = code[(at + 2)..code.IndexOf(at + 2, SqlText.ClauseEnds)];
                _found.Add(
                    new([.. scope.DistinctColumnsOf(list), .. scope.ColumnsFixedByWhere()])
                    {
                        GroupOutputs = scope.EntryColumns,
                    }
                );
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

    private void Add(SelectScope? scope, IEnumerable<string>? columns, bool isRowLimit = false)
    {
        if (scope?.ReadsOnlyOuterRow != true)
            _found.Add(new([.. columns ?? [], .. scope?.ColumnsFixedByWhere() ?? []]) { IsRowLimit = isRowLimit });
    }

    /// <summary>A view or a common table expression, with the state of its visits.</summary>
    private sealed record NamedQuery(string Name, TokenSequence Code, bool RenamesColumns)
    {
        public int Visits { get; set; }

        public bool IsOpen { get; set; }
    }
}
