using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Statements;

/// <summary>
/// Warns if a table is searched by columns that have no index, and suggests the statement that creates the index.
/// </summary>
internal sealed class IndexAdvice(SqlDialect dialect, Problems problems)
{
    /// <param name="reader">The operation that would scan the whole table, for the message.</param>
    /// <param name="searchesElements">Whether the first column is an array that is searched for one element.</param>
    public void Check(
        TableInfo table,
        IReadOnlyList<Column> by,
        Place place,
        string reader = "every batch",
        bool searchesElements = false
    )
    {
        if (by.Any(column => table.HasIndexOn(column.Name)))
            return;

        string index = dialect.Quote(GeneratedNames.Of(dialect, $"{table.Name}_{by[0].Name}", "_ix"));
        problems.Warn(
            MessageCode.MissingIndex,
            place,
            $"{table.Name}.{by[0].Name} has no index, so {reader} reads the whole table.",
            $"Run: CREATE INDEX {index} ON {table.Sql} {(searchesElements ? "USING gin " : "")}({dialect.Quote(by[0].Name)});"
        );
    }
}
