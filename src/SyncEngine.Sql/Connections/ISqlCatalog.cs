using SyncEngine.Catalog;
using SyncEngine.Sources;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Connections;

/// <summary>The base table column that a query returns unchanged.</summary>
internal sealed record ColumnOrigin(TableName Table, string Column);

/// <summary>The base tables and views that a query reads.</summary>
/// <param name="Views">Each view that the query reads, at any depth, by its name without the schema.</param>
internal sealed record QueryDependencies(
    IReadOnlyList<BaseTable> Tables,
    IReadOnlyList<(string Name, string Sql)> Views
);

/// <summary>One overload of a function that is not declared immutable.</summary>
/// <param name="Name">In lower case.</param>
/// <param name="Sql">The function's body, if a user wrote it in SQL or in the database's procedural language.</param>
internal sealed record VolatileFunction(string Name, int LeastArguments, int MostArguments, string? Sql);

/// <summary>A unique index, or a constraint that forbids two rows with the same values.</summary>
/// <param name="Columns">The plain columns of the index.</param>
/// <param name="Expressions">The SQL of the index's expressions.</param>
internal sealed record UniqueRule(string Name, string[] Columns, string Expressions)
{
    /// <summary>The condition of a partial index, as SQL.</summary>
    public string? Condition { get; init; }

    /// <summary>Whether a transaction can defer the check until it commits.</summary>
    public bool IsDeferrable { get; init; }

    /// <summary>Whether two rows can conflict even though one of the columns is NULL in both.</summary>
    public bool MatchesNulls { get; init; }
}

/// <summary>
/// Reads a database's catalog. Names match in any letter case. A driver must guarantee that its lists are complete: the
/// engine relies on them to report changes that it cannot detect, and to avoid deletes that cascade. So there are no
/// defaults: a driver that returns an empty list says why.
/// </summary>
internal interface ISqlCatalog
{
    /// <summary>Every table that the name could mean.</summary>
    Task<IReadOnlyList<TableInfo>> FindTablesAsync(SqlSession session, TableName name, CancellationToken cancel);

    /// <summary>
    /// Finds the tables of many names at once, to save round trips. It returns every table in the schema that a name could
    /// mean, or null if the driver has no such query.
    /// </summary>
    /// <param name="schema">Null for the connection's default.</param>
    Task<IReadOnlyList<TableInfo>>? FindManyAsync(
        SqlSession session,
        string? schema,
        string[] names,
        CancellationToken cancel
    ) => null;

    Task<IReadOnlyList<string>> ListTablesAsync(SqlSession session, string? schema, CancellationToken cancel);

    /// <summary>
    /// The query for each <see cref="UserTable"/>: its schema and name, then those of the root table if it is a
    /// partition.
    /// </summary>
    Statement OwnTables(string? schema);

    /// <summary>
    /// The query for the application's tables in all schemas, without partitions: the schema, the name, and an id that a rename keeps.
    /// </summary>
    Statement AllTables { get; }

    /// <summary>The query for <see cref="DatabaseLocation.Schema"/> and <see cref="DatabaseLocation.OnlyCompleteSchema"/>.</summary>
    Statement Schemas { get; }

    Task<IReadOnlyList<ForeignKey>> ListForeignKeysAsync(SqlSession session, CancellationToken cancel);

    /// <summary>
    /// The query for the user-defined triggers of a table: the name, whether it runs before each inserted row, and
    /// whether it runs for a delete.
    /// </summary>
    Statement Triggers(TableInfo table);

    Task<IReadOnlyList<UniqueRule>> ListUniqueRulesAsync(SqlSession session, TableInfo table, CancellationToken cancel);

    /// <summary>The columns of a query. The caller passes a query that returns no rows.</summary>
    Task<IReadOnlyList<Column>> DescribeAsync(SqlSession session, Statement query, CancellationToken cancel);

    /// <summary>
    /// The base table column behind each named column of a query, also through views; null where it is not known.
    /// </summary>
    Task<IReadOnlyList<ColumnOrigin?>> FindOriginsAsync(
        SqlSession session,
        Statement query,
        IReadOnlyList<string> columns,
        CancellationToken cancel
    );

    /// <summary>The tables that a query reads, also through views and inheritance.</summary>
    Task<QueryDependencies> ListDependenciesAsync(SqlSession session, Statement query, CancellationToken cancel);

    /// <summary>The user-defined functions that have one of the lower-case names, with their bodies.</summary>
    Task<IReadOnlyList<(string Name, string Body)>> FindFunctionsAsync(
        SqlSession session,
        IReadOnlyList<string> names,
        CancellationToken cancel
    );

    /// <summary>The functions, built in or not, that have one of the lower-case names and are not immutable.</summary>
    Task<IReadOnlyList<VolatileFunction>> FindVolatileFunctionsAsync(
        SqlSession session,
        IReadOnlyList<string> names,
        CancellationToken cancel
    );

    /// <summary>
    /// The query for the table and column names of all <c>data_sync_…</c> tables in the control schema.
    /// </summary>
    Statement ControlColumns { get; }
}
