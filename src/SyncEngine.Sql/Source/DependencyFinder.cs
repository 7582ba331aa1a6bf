using SyncEngine.Catalog;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Sql.Source;

/// <summary>
/// Finds the tables, views and functions that an entry's rows depend on. The database lists the tables that a statement
/// reads. The tables that a function reads can be found only by searching its source code.
/// </summary>
internal sealed class DependencyFinder(SqlDatabase database, SqlSession session, CancellationToken cancel)
{
    public async Task<EntryDependencies> FindAsync(SourceTable entry, EntryQuery query)
    {
        QueryDependencies read = await ListAsync(query);
        TokenSequence own = Parse($"{query.Sql}\n{WithParameters(query.KeyFilter)}");
        TokenSequence where = Parse(query.Where is null ? "" : $"select * where {EntryQuery.Wrap(query.Where.Text)}");
        List<TokenSequence> computed =
        [
            .. query.Computed.Values.Select(sql => Parse($"select {EntryQuery.Wrap(sql.Text)}")),
        ];
        List<TokenSequence> views = [.. read.Views.Select(view => Parse(view.Sql))];
        List<TokenSequence> queries = [Parse(query.Sql), .. views];
        List<TokenSequence> texts = [own, .. views, where, .. computed];
        List<(string Name, TokenSequence Code)> functions = await ListFunctionsAsync(texts);
        List<(string Function, BaseTable Table)> hidden = await ListTablesReadByAsync(functions);
        List<TokenSequence> withFunctions = [.. texts, .. functions.Select(function => function.Code)];
        List<TableReference> uses = [.. texts.SelectMany(SqlText.TableUsesIn)];

        // These clauses cannot be proved to stay within one entity. The columns inside a function cannot be matched to
        // the entry's key, and a row limit in the change filter hides some changes.
        IEnumerable<CrossRowClause> unproved = functions
            .Where(function => hidden.Exists(table => table.Function == function.Name))
            .SelectMany(function => CrossRowClauseFinder.Find(function.Code))
            .Where(found => found.GroupOutputs is null)
            .Concat(
                CrossRowClauseFinder.Find(Parse(WithParameters(query.ChangeFilter))).Where(found => found.IsRowLimit)
            );
        return new(entry, [.. read.Tables.Select(WithTriggerTargets)])
        {
            Hidden = [.. hidden.DistinctBy(table => table.Table.Name)],
            HasViews = views.Count > 0,
            Repeated = ListRepeated(read.Tables, uses),
            IsPlainlyAcrossRows =
                queries.Exists(CrossRowClauseFinder.HasWindowOrFinalLimit)
                || ListRepeated(read.Tables, uses.FindAll(use => use.IsPlain)).Count > 0,
            Clock = withFunctions.Select(ClockFinder.Find).FirstOrDefault(word => word is not null),
            VolatileFunction = await FindVolatileAsync(withFunctions),
            HasCondition = queries.Exists(SqlText.HasCondition),
            Equalities = [.. texts.SelectMany(SqlText.EqualitiesIn)],
            CrossRowClauses =
            [
                .. CrossRowClauseFinder.Find([own, where], read.Views.Select(view => view.Name).Zip(views)),
                .. unproved
                    .Concat(computed.SelectMany(CrossRowClauseFinder.Find))
                    .Select(found => CrossRowClause.None with { IsRowLimit = found.IsRowLimit }),
            ],
        };
    }

    private static string WithParameters(UserSql? fragment) => fragment?.Render(name => $"%({name})s") ?? "";

    private static List<string> ListRepeated(IReadOnlyList<BaseTable> tables, List<TableReference> uses) =>
        [
            .. from table in tables
            where uses.Count(use => use.Table.Name.Equals(table.ShortName, StringComparison.OrdinalIgnoreCase)) > 1
            select table.Name,
        ];

    private TokenSequence Parse(string sql) => TokenSequence.Parse(sql, database.Dialect.Capabilities.NestsComments);

    private BaseTable WithTriggerTargets(BaseTable table)
    {
        (string insert, string update, string delete) = table.Triggers;
        return table with { TriggerTargets = (TargetsOf(insert), TargetsOf(update), TargetsOf(delete)) };

        List<string> TargetsOf(string code) => [.. SqlText.TablesWrittenIn(Parse(code)).Select(target => target.Name)];
    }

    private async Task<string?> FindVolatileAsync(List<TokenSequence> texts)
    {
        List<(string Name, int Arguments)> calls = [.. texts.SelectMany(SqlText.CallsIn)];
        List<string> names = [.. calls.Select(call => call.Name).Distinct()];
        return names.Count == 0
            ? null
            : VolatileCalls.Find(calls, await database.Catalog.FindVolatileFunctionsAsync(session, names, cancel));
    }

    private async Task<QueryDependencies> ListAsync(EntryQuery query)
    {
        try
        {
            // The key filter, which selects one entity's rows, may name further tables.
            if (query.KeyFilter is { } fragment)
                return await database.Catalog.ListDependenciesAsync(
                    session,
                    EntryDescriber.WithNoRows(Statement.Of($"{query.Sql}\n{fragment.Render(_ => "null")}")),
                    cancel
                );
        }
        catch (SyncException error) when (error.Fault == Fault.Invalid)
        {
            // The key filter does not accept an untyped NULL as its parameter, so the query is listed without it.
        }

        return await database.Catalog.ListDependenciesAsync(session, query.Probe.NoRows, cancel);
    }

    /// <summary>
    /// Lists the user-defined functions that the queries call, directly or not. A function appears once with its body,
    /// and once more for each string in the body, since it may execute that string.
    /// </summary>
    private async Task<List<(string Name, TokenSequence Code)>> ListFunctionsAsync(List<TokenSequence> queries)
    {
        List<(string Name, TokenSequence Code)> functions = [];
        HashSet<string> asked = [];
        List<TokenSequence> texts = queries;
        while (
            texts
                .SelectMany(SqlText.PossibleFunctionsIn)
                .Concat(texts.SelectMany(SqlText.PossibleOperatorsIn))
                .Where(asked.Add)
                .ToList()
                is [_, ..] called
        )
        {
            List<(string Name, TokenSequence Code)> found =
            [
                .. from function in await database.Catalog.FindFunctionsAsync(session, called, cancel)
                from code in SqlText.WithStrings(Parse(function.Body))
                select (function.Name, code),
            ];
            functions.AddRange(found);
            texts = found.ConvertAll(function => function.Code);
        }

        return functions;
    }

    private async Task<List<(string, BaseTable)>> ListTablesReadByAsync(
        List<(string Name, TokenSequence Code)> functions
    )
    {
        List<(string, BaseTable)> hidden = [];
        foreach ((string function, TokenSequence code) in functions)
        {
            foreach (TableName name in SqlText.PossibleTablesIn(code))
            {
                IReadOnlyList<TableInfo> found = await database.Catalog.FindTablesAsync(session, name, cancel);
                hidden.AddRange(found.Select(table => (function, new BaseTable(table.FullName))));
            }
        }

        return hidden;
    }
}
