using System.Collections.ObjectModel;
using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>
/// Builds the SQL statements that read one entry of <c>source.json</c>, whether it names a table or has a query.
/// </summary>
/// <param name="Sql">The entry's query, without its change filter or key filter.</param>
internal sealed record EntryQuery(SqlDialect Dialect, SourceEntry Entry, string Sql)
{
    /// <summary>The table or view that the entry names; null if the entry has a query.</summary>
    public TableInfo? Table { get; init; }

    /// <summary>
    /// The user's SQL fragment that is appended to the query to select changed rows (<c>incremental_dt</c>).
    /// </summary>
    public UserSql? ChangeFilter { get; init; }

    /// <summary>The user's SQL fragment that is appended to the query to select the rows of one key.</summary>
    public UserSql? KeyFilter { get; init; }

    public UserSql? Where { get; init; }

    /// <summary>The expression of each computed column, by its name. Those columns are among <see cref="Columns"/>.</summary>
    public IReadOnlyDictionary<string, UserSql> Computed { get; init; } = ReadOnlyDictionary<string, UserSql>.Empty;

    /// <summary>
    /// The columns that statements may use: the <see cref="Shown"/> ones, and any that a key, a link or a stamp needs.
    /// </summary>
    public IReadOnlyList<Column> Columns { get; init; } = [];

    /// <summary>The columns that appear in an entity's rows.</summary>
    public IReadOnlyList<Column> Shown
    {
        get => field ?? Columns;
        init;
    }

    /// <summary>The statement that was run to learn the entry's columns. It returns no rows.</summary>
    public Statement? NoRows { get; init; }

    public Column? Stamp { get; init; }

    /// <inheritdoc cref="SourceTable.Masker"/>
    public RowMasker? Masker { get; init; }

    /// <summary>
    /// Whether the user's SQL has an ORDER BY that the database preserves, so that the engine must not sort the rows.
    /// </summary>
    public bool IsOrdered { get; init; }

    /// <summary>
    /// Whether the query is valid only with its change filter appended, as when the filter holds the GROUP BY.
    /// </summary>
    public bool NeedsFragment { get; init; }

    /// <summary>
    /// Whether the server has to be told the type of <c>%(incremental_dt)s</c>, as in the argument of a function.
    /// </summary>
    public bool NeedsParameterType { get; init; }

    /// <summary>Whether the entry reads a table directly, and not through a query or a view.</summary>
    public bool IsBaseTable => Table is { IsView: false };

    /// <summary>Whether the rows are read through a SELECT that filters them or adds columns.</summary>
    private bool HasOwnSelect => Where is not null || Computed.Count > 0;

    public static string Wrap(string sql) => $"(\n{sql}\n)";

    /// <summary>
    /// Selects columns of a relation whose alias is <c>q</c>, each in a form that the driver can read.
    /// </summary>
    public static string SelectList(SqlDialect dialect, IEnumerable<Column> columns) =>
        string.Join(", ", columns.Select(column => dialect.Select($"q.{dialect.Quote(column.Name)}", column.Type)));

    public RelationProbe Probe =>
        !HasOwnSelect && !Entry.LeavesColumnsOut
            ? Table is null
                ? new(NoRows!, Columns, null)
                : RelationProbe.Of(Table)
            : new(NoRowsAsRead(), Columns, Table);

    /// <summary>SQL for a FROM clause that gives all of the entry's rows, with its <c>where</c> applied.</summary>
    public string Relation(BindList binds) => Filtered(Unfiltered(binds));

    public string WithChangeFilter(BindList binds, ChangeWindow window) =>
        $"{Sql}\n{ChangeFilter!.Render(_ => IncrementalValue(binds, window))}";

    /// <summary>The query with its key filter appended.</summary>
    /// <param name="part">Gives the SQL expression for the key's column at a position.</param>
    public string WithKeyFilter(IReadOnlyList<string> keyNames, Func<int, string> part) =>
        $"{Sql}\n{KeyFilter!.Render(name => part(Problems.Matches(name, keyNames.Index(), column => column.Item)[0].Index))}\n";

    /// <returns>Null if no single column has the name, which is reported.</returns>
    public Column? ResolveColumn(LocatedName name, Problems problems) =>
        problems.Resolve(name, Columns, column => column.Name, $"a column of {Entry.Name}");

    public Statement All()
    {
        var binds = new BindList(Dialect);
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
        var binds = new BindList(Dialect);
        return binds.For($"select distinct {SelectList(Dialect, key)} from {Changed(binds, window)}");
    }

    /// <summary>
    /// SQL to follow FROM that gives the changed rows under the alias <c>q</c>. The entry's <c>where</c> is not
    /// applied, so a row that has just left the filter is found too.
    /// </summary>
    public string Changed(BindList binds, ChangeWindow window)
    {
        if (Stamp is null)
            return $"{(ChangeFilter is null ? Unfiltered(binds) : Wrap(WithChangeFilter(binds, window)))} q";

        // An extract's row with a NULL stamp may have changed at any time, so it always counts. In a changes query,
        // NULL means that the change has not happened, as in a deleted_at column.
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
        if (Table is null && !HasOwnSelect)
            return NoRows! with { Text = $"{select}({NoRows.Text}) q" };

        var binds = new BindList(Dialect);
        return binds.For($"{select}{Relation(binds)} q where 1 = 0");
    }

    private string Unfiltered(BindList binds) =>
        Table?.Sql ?? Wrap(NeedsFragment ? WithChangeFilter(binds, new(ChangeWindow.Beginning, TimeSpan.Zero)) : Sql);

    /// <summary>
    /// Applies the entry's <c>where</c> and <c>computed</c>. Both can use every column, qualified by the table's name
    /// or, for a query, by the entry's.
    /// </summary>
    private string Filtered(string relation)
    {
        string alias = Table is null ? $" {Dialect.Quote(Dialect.Fold(Entry.Name))}" : "";
        string condition = Where is null ? "" : $" where {Wrap(Where.Text)}";
        return HasOwnSelect
            ? Wrap($"select {string.Join(", ", Columns.Select(Select))} from {relation}{alias}{condition}")
            : relation;

        string Select(Column column) =>
            Computed.TryGetValue(column.Name, out UserSql? expression)
                ? $"{Wrap(expression.Text)} as {Dialect.Quote(column.Name)}"
                : Dialect.Quote(column.Name);
    }

    private string IncrementalValue(BindList binds, ChangeWindow window) =>
        Entry.ChangedUnit is { } unit ? binds.Add(window.In(unit), ColumnType.Integer)
        : NeedsParameterType ? binds.Add(window.Since, ColumnType.Instant)
        : Dialect.IncrementalValue(binds, window);
}
