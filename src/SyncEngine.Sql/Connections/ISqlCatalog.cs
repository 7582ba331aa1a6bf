using SyncEngine.Catalog;
using SyncEngine.Sources;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Connections;

/// <summary>The column of a base table that a query returns as it is.</summary>
internal sealed record ColumnOrigin(TableName Table, string Column);

/// <summary>What a statement reads.</summary>
/// <param name="Views">The query of each view on the way.</param>
internal sealed record Dependencies(IReadOnlyList<BaseTable> Tables, IReadOnlyList<string> Views);

/// <summary>One overload of a function that is not declared immutable.</summary>
/// <param name="Name">In lower case.</param>
/// <param name="Sql">Its code, if a user wrote it in SQL or in the database's procedural SQL.</param>
internal sealed record VolatileFunction(string Name, int LeastArguments, int MostArguments, string? Sql);

/// <summary>An index or a constraint under which no two rows may have the same values.</summary>
/// <param name="Columns">Those that it holds as they are.</param>
/// <param name="Expressions">The text of its other parts.</param>
internal sealed record UniqueRule(string Name, string[] Columns, string Expressions)
{
    /// <summary>The condition of a partial index, as SQL.</summary>
    public string? Condition { get; init; }

    /// <summary>Whether a transaction can put off the check until it commits.</summary>
    public bool IsDeferrable { get; init; }

    /// <summary>Whether two rows with NULL in one of its columns may still clash.</summary>
    public bool MatchesNulls { get; init; }
}

/// <summary>Reads a database's catalog. Names match in any letter case.</summary>
internal interface ISqlCatalog
{
    /// <summary>Every table that the name could mean.</summary>
    Task<IReadOnlyList<TableInfo>> FindTablesAsync(SqlSession session, TableName name, CancellationToken cancel);

    Task<IReadOnlyList<string>> ListTablesAsync(SqlSession session, string? schema, CancellationToken cancel);

    /// <summary>Lists the schema and name of each <see cref="UserTable"/>, and of what it is a partition of.</summary>
    Statement OwnTables(string? schema);

    Task<IReadOnlyList<ForeignKey>> ListForeignKeysAsync(SqlSession session, CancellationToken cancel);

    /// <summary>Lists the triggers that users have put on a table: the name, whether it runs before each insert, and whether for a delete.</summary>
    Statement Triggers(TableInfo table);

    Task<IReadOnlyList<UniqueRule>> ListUniqueRulesAsync(SqlSession session, TableInfo table, CancellationToken cancel);

    /// <summary>The columns that a query returns. It is given one that returns no rows.</summary>
    Task<IReadOnlyList<Column>> DescribeAsync(SqlSession session, Statement query, CancellationToken cancel);

    /// <summary>Where each of some columns of such a query comes from, through views too; null where that is not known.</summary>
    Task<IReadOnlyList<ColumnOrigin?>> FindOriginsAsync(
        SqlSession session,
        Statement query,
        IReadOnlyList<string> columns,
        CancellationToken cancel
    );

    /// <summary>What such a query reads, through views and inheritance too.</summary>
    Task<Dependencies> ListDependenciesAsync(SqlSession session, Statement query, CancellationToken cancel);

    /// <summary>The users' own functions among some names in lower case, with their code.</summary>
    Task<IReadOnlyList<(string Name, string Body)>> FindFunctionsAsync(
        SqlSession session,
        IReadOnlyList<string> names,
        CancellationToken cancel
    ) => Task.FromResult<IReadOnlyList<(string, string)>>([]);

    /// <summary>The functions among some names in lower case that are not immutable, built in or not. None if the catalog does not say.</summary>
    Task<IReadOnlyList<VolatileFunction>> FindVolatileFunctionsAsync(
        SqlSession session,
        IReadOnlyList<string> names,
        CancellationToken cancel
    ) => Task.FromResult<IReadOnlyList<VolatileFunction>>([]);

    /// <summary>Each column of each table named <c>data_sync_…</c> in the control tables' home, as table and column.</summary>
    Statement ControlColumns { get; }
}
