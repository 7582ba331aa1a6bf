using SyncEngine.Catalog;
using SyncEngine.Faults;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Connections;

/// <summary>A query that reads the same relations as an entry or a target table, but returns no rows.</summary>
/// <param name="Columns">The columns that the query is expected to return.</param>
/// <param name="Table">The table that is probed; null if the entry is a query.</param>
internal sealed record RelationProbe(Statement NoRows, IReadOnlyList<Column> Columns, TableInfo? Table)
{
    public static RelationProbe Of(TableInfo table) =>
        new(Statement.Of($"select * from {table.Sql} where 1 = 0"), table.Columns, table);
}

/// <summary>
/// Holds a catalog snapshot of the relations that a domain reads or writes, and detects when one of them is migrated. A
/// driver must guarantee that a replaced, truncated or redefined table is never mistaken for a table whose rows were
/// deleted. So there are no defaults: a driver that needs no check says why.
/// </summary>
internal abstract class SqlCatalogMonitor(CatalogSnapshot snapshot, string version) : ICatalogMonitor
{
    public CatalogSnapshot Snapshot => snapshot;

    public string Version => version;

    public abstract IReadOnlyList<string> ForeignTables { get; }

    /// <summary>
    /// The foreign tables that some probes read. These may differ from the probes of the catalog snapshot.
    /// </summary>
    public abstract Task<IReadOnlyList<string>> ListForeignTablesAsync(
        IReadOnlyList<RelationProbe> probes,
        CancellationToken cancel
    );

    public abstract Task EnsureUnchangedAsync(CancellationToken cancel);

    /// <summary>
    /// Called at the end of a snapshot transaction, which it may end. It must throw if a table that the transaction
    /// read could have appeared empty or incomplete, as after a concurrent TRUNCATE or table swap. The engine deletes
    /// the entities that it does not find.
    /// </summary>
    /// <param name="last">Other queries that must run in the transaction first. They can share the round trip.</param>
    /// <returns>
    /// The name of a table that is not in the catalog snapshot, such as one that a function reads, and in which a
    /// row-level security policy may have hidden rows. Null if there is none.
    /// </returns>
    public abstract Task<string?> ProveAsync(
        SqlSession session,
        IReadOnlyList<BatchedQuery> last,
        CancellationToken cancel
    );

    protected static SyncException Outdated(string connection) =>
        new(Fault.Outdated, $"{connection}: a table was migrated, or the server restarted, during the run.");
}
