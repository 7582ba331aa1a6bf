using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>The statements that read one entry of <c>source.json</c>, in its short form or its long one.</summary>
/// <param name="Sql">The entry's query, with no fragment.</param>
internal sealed record EntryQuery(SqlDialect Dialect, SourceEntry Entry, string Sql)
{
    public TableInfo? Table { get; init; }

    public UserSql? ChangeFilter { get; init; }

    public UserSql? KeyFilter { get; init; }

    public UserSql? Where { get; init; }

    /// <summary>Those that statements may name: the shown ones, and any other that a key, a link or a stamp needs.</summary>
    public IReadOnlyList<Column> Columns { get; init; } = [];

    /// <summary>Those that its rows show.</summary>
    public IReadOnlyList<Column> Shown
    {
        get => field ?? Columns;
        init;
    }

    /// <summary>The statement by which the entry was described.</summary>
    public Statement? NoRows { get; init; }

    public Column? Stamp { get; init; }

    public bool IsOrdered { get; init; }

    /// <summary>Whether the query is whole only with a fragment, as when that holds its GROUP BY.</summary>
    public bool NeedsFragment { get; init; }

    /// <summary>Whether the server has to be told the type of <c>%(incremental_dt)s</c>, as in the argument of a function.</summary>
    public bool NeedsParameterType { get; init; }

    /// <summary>Whether its rows are those of one base table, so that nothing stands between the two.</summary>
    public bool IsBaseTable => Table is { IsView: false };

    public static string Wrap(string sql) => $"(\n{sql}\n)";

    /// <summary>Selects columns of a relation whose alias is <c>q</c>, each in a form that the driver can read.</summary>
    public static string SelectList(SqlDialect dialect, IEnumerable<Column> columns) =>
        string.Join(", ", columns.Select(column => dialect.Select($"q.{dialect.Quote(column.Name)}", column.Type)));

    public Probe Probe =>
        Where is null && !Entry.LeavesColumnsOut
            ? Table is null
                ? new(NoRows!, Columns, null)
                : Probe.Of(Table)
            : new(NoRowsAsRead(), Columns, Table);

    /// <summary>All of the entry's rows.</summary>
    public string Relation(Binds binds) => Filtered(Unfiltered(binds));

    public string WithChangeFilter(Binds binds, ChangeWindow window) =>
        $"{Sql}\n{ChangeFilter!.Render(_ => IncrementalValue(binds, window))}";

    /// <summary>The query for one key, given what stands for each of the key's columns.</summary>
    public string WithKeyFilter(IReadOnlyList<string> keyNames, Func<int, string> part) =>
        $"{Sql}\n{KeyFilter!.Render(name => part(Problems.Matches(name, keyNames.Index(), column => column.Item)[0].Index))}\n";

    /// <returns>Null if no single column has the name, which is reported.</returns>
    public Column? ResolveColumn(LocatedName name, Problems problems) =>
        problems.Resolve(name, Columns, column => column.Name, $"a column of {Entry.Name}");

    public Statement All()
    {
        var binds = new Binds(Dialect);
        return binds.For($"select {SelectList(Dialect, Shown)} from {Relation(binds)} q");
    }

    public KeyedQuery ByKey(IReadOnlyList<Column> key, IReadOnlyList<string> keyNames, IReadOnlyList<Column> columns) =>
        new(Dialect, Filtered(Table?.Sql ?? Wrap(Sql)), key, columns)
        {
            IsOrdered = IsOrdered,
            PerKey = KeyFilter is null ? null : part => WithKeyFilter(keyNames, part),
        };

    public Statement Changes(IReadOnlyList<Column> key, ChangeWindow window)
    {
        var binds = new Binds(Dialect);
        return binds.For($"select distinct {SelectList(Dialect, key)} from {Changed(binds, window)}");
    }

    /// <summary>What follows FROM to give the changed rows as <c>q</c>. The entry's filter hides none of them.</summary>
    public string Changed(Binds binds, ChangeWindow window)
    {
        if (Stamp is null)
            return $"{(ChangeFilter is null ? Unfiltered(binds) : Wrap(WithChangeFilter(binds, window)))} q";

        // A row with no stamp may have changed at any time. In a changes query it is one that has not happened, such as a delete.
        string relation = Unfiltered(binds);
        string column = $"q.{Dialect.Quote(Stamp.Name)}";
        string since = Entry.ChangedUnit is { } unit
            ? $"{column} >= {binds.Add(window.In(unit), ColumnType.Integer)}"
            : Dialect.ChangedSince(binds, column, Stamp.Type, window);
        string orUnstamped = Entry.Type == QueryType.Extract && Stamp.IsNullable ? $" or {column} is null" : "";
        return $"{relation} q where {since}{orUnstamped}";
    }

    private Statement NoRowsAsRead()
    {
        string select = $"select {Dialect.List(Columns, "q.")} from ";
        if (Table is null && Where is null)
            return NoRows! with { Text = $"{select}({NoRows.Text}) q" };

        var binds = new Binds(Dialect);
        return binds.For($"{select}{Relation(binds)} q where 1 = 0");
    }

    private string Unfiltered(Binds binds) =>
        Table?.Sql ?? Wrap(NeedsFragment ? WithChangeFilter(binds, new(ChangeWindow.Beginning, TimeSpan.Zero)) : Sql);

    /// <summary>The condition sees every column, under the name of the table or else of the entry.</summary>
    private string Filtered(string relation)
    {
        string alias = Table is null ? $" {Dialect.Quote(Dialect.Fold(Entry.Name))}" : "";
        return Where is null
            ? relation
            : Wrap($"select {Dialect.List(Columns)} from {relation}{alias} where {Wrap(Where.Text)}");
    }

    private string IncrementalValue(Binds binds, ChangeWindow window) =>
        Entry.ChangedUnit is { } unit ? binds.Add(window.In(unit), ColumnType.Integer)
        : NeedsParameterType ? binds.Add(window.Since, ColumnType.Instant)
        : Dialect.IncrementalValue(binds, window);
}
