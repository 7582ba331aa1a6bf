using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>
/// Has the database validate the SQL of an entry of <c>source.json</c> and report its columns, without reading a row.
/// </summary>
internal sealed class EntryDescriber(SqlDatabase database, Problems problems, CancellationToken cancel)
{
    private const string Prefix = "select * from (\n";

    public static Statement WithNoRows(Statement statement) =>
        statement with
        {
            Text = $"{Prefix}{statement.Text}\n) d where 1 = 0",
        };

    /// <returns>Null if it reported an error.</returns>
    public async Task<EntryQuery?> DescribeAsync(SourceEntry entry, SourceDefinition definition, TableLookup tables)
    {
        int errors = problems.ErrorCount;
        TableInfo? table = entry.Table is { } name
            ? entry.Discovered?.Source
                ?? await tables.ResolveAsync(TableName.Parse(name.Text), name.Place, problems, cancel)
            : null;
        UserSql? sql = Parse(entry.Query, isFragment: false);
        UserSql? changeFilter = Parse(entry.MarksChanges ? entry.ChangeFilter : null, isFragment: true);
        UserSql? keyFilter = Parse(entry.HoldsRows ? entry.KeyFilter : null, isFragment: true);
        UserSql? where = Parse(WithoutKeyword(entry.Where), isFragment: false);
        foreach (string parameter in changeFilter?.Parameters ?? [])
            problems.Resolve(
                new LocatedName(parameter, changeFilter!.Place),
                [UserSql.IncrementalParameter],
                known => known,
                "a parameter of this fragment"
            );
        if (problems.ErrorCount > errors || (table is null && sql is null))
            return null;

        // A role may have SELECT on just the chosen columns. Only running the query shows that, which is done below.
        if (!entry.LeavesColumnsOut)
            table?.RequireRights(entry.Place, problems, "SELECT");
        EntryQuery? query = new(database.Dialect, entry, sql?.Text ?? $"select * from {table!.Sql}")
        {
            Table = table,
            Where = where,
            ChangeFilter = changeFilter,
            KeyFilter = keyFilter,
            Columns = table?.Columns ?? [],
            IsOrdered =
                database.Dialect.Capabilities.KeepsInnerOrder
                && (sql?.IsOrdered == true || keyFilter?.IsOrdered == true),
        };
        if (table is not null && entry.LeavesColumnsOut)
        {
            query = ColumnSelector.Apply(query, definition, problems);
            query = query with { Sql = $"select {database.Dialect.List(query.Columns)} from {table.Sql}" };
        }

        if (problems.ErrorCount == errors)
            query = await DescribeColumnsAsync(query, sql?.Place ?? entry.Place);
        if (query is not null && table is null && entry.LeavesColumnsOut)
            query = ColumnSelector.Apply(query, definition, problems);
        if (query is not null && problems.ErrorCount == errors)
            query = await new ComputedColumnBinder(this, definition, problems).AddAsync(query);
        if (query is not null && problems.ErrorCount == errors && (where is not null || entry.LeavesColumnsOut))
            await CheckAsReadAsync(query);
        IEnumerable<Column> read = query is null || entry.Type == QueryType.Changes ? [] : query.Shown;
        foreach (Column column in read.Where(column => !database.Dialect.Values.CanRead(column.Type)))
            problems.Error(
                MessageCode.InvalidQuery,
                entry.Place,
                $"{column.Name} is {column.Type.Name}, which the driver cannot read.",
                "Leave it out with \"exclude\", or convert it to text in a query."
            );
        return query is null ? null : query with { Stamp = FindStamp(query), Masker = MaskerOf(query, definition) };
    }

    /// <summary>
    /// Returns the columns of a statement. If the database refuses it, reports that and returns null.
    /// </summary>
    public async Task<IReadOnlyList<Column>?> DescribeAsync(Statement statement, Place place)
    {
        (IReadOnlyList<Column>? columns, SyncException? error) = await TryAsync(statement);
        if (error is not null)
            Report(error, place, statement.Text);
        return columns;
    }

    /// <summary>
    /// Tries the entry with its <c>where</c> and its chosen columns. If SELECT is missing, the advised GRANT names only
    /// the columns that are needed.
    /// </summary>
    private async Task CheckAsReadAsync(EntryQuery query)
    {
        Statement statement = query.Probe.NoRows;
        if ((await TryAsync(statement)).Error is not { } error)
            return;

        if (error.Fault != Fault.Denied || query.Table?.MissingRights.GetValueOrDefault("SELECT") is not { } grant)
        {
            Report(error, query.Entry.Where?.Place ?? query.Entry.Place, statement.Text);
            return;
        }

        IEnumerable<Column> needed = query
            .Columns.Where(column => !query.Computed.ContainsKey(column.Name))
            .Union(
                query.Table.Columns.Where(column =>
                    query.Computed.Values.Append(query.Where).Any(sql => sql?.Mentions(column.Name) == true)
                )
            );
        string narrowed = database.Dialect.Capabilities.GrantsColumns
            ? grant.Replace("GRANT SELECT ON", $"GRANT SELECT ({database.Dialect.List(needed)}) ON")
            : grant;
        string message = $"The role lacks SELECT for {query.Table.Name}.";
        problems.Add(
            new(Severity.MissingRight, MessageCode.MissingPrivilege, query.Entry.Place, message, $"Run: {narrowed}")
        );
    }

    private static LocatedName? WithoutKeyword(LocatedName? condition) =>
        condition?.Text.Split(null as char[], 2) is [var first, var rest]
        && first.Equals("where", StringComparison.OrdinalIgnoreCase)
            ? new(rest, condition.Place)
            : condition;

    private static Statement FromTheBeginning(EntryQuery query)
    {
        var binds = new BindList(query.Dialect);
        return binds.For(query.WithChangeFilter(binds, new(ChangeWindow.Beginning, TimeSpan.Zero)));
    }

    private UserSql? Parse(LocatedName? text, bool isFragment) =>
        text is null ? null : UserSql.Parse(text, isFragment, database.Dialect, problems);

    private async Task<EntryQuery?> DescribeColumnsAsync(EntryQuery query, Place place)
    {
        var described = Statement.Of(query.Sql);
        (IReadOnlyList<Column>? columns, SyncException? error) = query.Table is null
            ? await TryAsync(described)
            : (query.Columns, null);
        if (query.ChangeFilter is not null)
        {
            (IReadOnlyList<Column>? filtered, SyncException? filterError) = await TryAsync(FromTheBeginning(query));
            EntryQuery typed = query with { NeedsParameterType = true };
            if (filterError is not null && (await TryAsync(FromTheBeginning(typed))).Columns is { } found)
                (query, filtered, filterError) = (typed, found, null);

            if (filterError is not null && error is null)
                Report(filterError, query.ChangeFilter.Place, "");
            if (columns is null)
                (columns, described, query) = (filtered, FromTheBeginning(query), query with { NeedsFragment = true });
        }

        if (columns is null && query.KeyFilter is not null && query.Entry.Type == QueryType.Staging)
        {
            described = Statement.Of($"{query.Sql}\n{query.KeyFilter.Render(_ => "null")}");
            (columns, _) = await TryAsync(described);
        }

        if (columns is null)
        {
            Report(error!, place, query.Sql);
            return null;
        }

        if (columns.Count == 0)
            problems.Error(MessageCode.InvalidQuery, place, $"{query.Entry.Name} has no columns.", "Remove the entry.");

        var duplicates = columns.CountBy(column => column.Name).Where(count => count.Value > 1).ToList();
        foreach ((string name, _) in duplicates)
            problems.Error(
                MessageCode.InvalidQuery,
                place,
                $"The query returns two columns named \"{name}\", which is ambiguous.",
                "Give one another name with AS."
            );
        return duplicates.Count > 0 ? null : query with { Columns = columns, NoRows = WithNoRows(described) };
    }

    private RowMasker? MaskerOf(EntryQuery query, SourceDefinition definition)
    {
        if (query.Entry.Masks.Count == 0)
            return null;

        IEnumerable<string> needed = ColumnSelector
            .NeededNames(query, definition)
            .Concat(query.Table?.PrimaryKey ?? []);
        return new(
            MaskChecker.Resolve(query.Entry.Name, query.Entry.Masks, query.Shown, needed, problems),
            database.Context.Settings.MaskKey ?? ""
        );
    }

    private bool IsStamp(EntryQuery query, Column column) =>
        query.Entry.ChangedUnit is null
            ? database.Dialect.Values.IsStamp(column.Type)
            : column.Type.IsNumber || column.Type.Kind == ValueKind.Any;

    /// <summary>
    /// Release 0.1.0 ignored a lookup's <c>changed_column</c>, so a wrong one gets a warning and does not stop the
    /// domain.
    /// </summary>
    private bool CanStampLookup(EntryQuery query, LocatedName name)
    {
        bool isStamp =
            Problems.Matches(name.Text, query.Columns, column => column.Name) is [var only] && IsStamp(query, only);
        if (!isStamp)
            problems.Warn(
                MessageCode.StampIgnored,
                name.Place,
                $"\"{name}\" is not a stamp of {query.Entry.Name}.",
                "Correct it, or remove it."
            );
        return isStamp;
    }

    private Column? FindStamp(EntryQuery query)
    {
        if (
            query.Entry is not { Type: not QueryType.Staging, ChangedColumn: { } name }
            || (query.Entry.Type == QueryType.Lookup && !CanStampLookup(query, name))
            || query.ResolveColumn(name, problems) is not { } stamp
        )
            return null;

        if (!IsStamp(query, stamp))
            problems.Error(
                MessageCode.InvalidStamp,
                name.Place,
                $"{stamp.Name} is {stamp.Type.Name}, not a {(query.Entry.ChangedUnit is null ? "time" : "number")}.",
                "Name a date or timestamp column, or a number since 1970 with its \"changed_unit\"."
            );
        if (query.Table is { } table)
            new IndexAdvice(database.Dialect, problems).Check(table, [stamp], name.Place, "every run");
        if (query is { Table.IsView: false, Entry.Type: QueryType.Extract } && stamp.IsNullable)
            problems.Warn(
                MessageCode.NullableStamp,
                name.Place,
                $"{query.Table.Name}.{stamp.Name} can be NULL, and a row with no stamp is loaded again by every run.",
                "Fill it in, and make it NOT NULL."
            );
        return stamp;
    }

    private async Task<(IReadOnlyList<Column>? Columns, SyncException? Error)> TryAsync(Statement statement)
    {
        try
        {
            await using SqlSession session = await database.OpenAsync(SessionPurpose.Data, cancel);
            return (await database.Catalog.DescribeAsync(session, WithNoRows(statement), cancel), null);
        }
        catch (SyncException error) when (error.Fault is Fault.Invalid or Fault.Denied or Fault.Data)
        {
            return (null, error);
        }
    }

    private void Report(SyncException error, Place place, string sql)
    {
        if (place.Line == 0 && error.Position - Prefix.Length is > 0 and int position)
            place = place with { Line = 1 + sql.AsSpan(0, Math.Min(position - 1, sql.Length)).Count('\n') };
        const string Grant = "Run, for each table that the query reads: GRANT SELECT ON <table> TO <role>;";
        if (error.Fault == Fault.Denied)
            problems.Add(new(Severity.MissingRight, MessageCode.MissingPrivilege, place, error.Message, Grant));
        else
            problems.Error(MessageCode.InvalidQuery, place, error.Message + error.Detail, "Correct the SQL.");
    }
}
