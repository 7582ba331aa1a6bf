using SyncEngine.Catalog;
using SyncEngine.Faults;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Connections;

/// <summary>A statement that reads what an entry or a target table does, and returns no row.</summary>
/// <param name="Columns">Those that it is expected to have.</param>
/// <param name="Table">Null for a query.</param>
internal sealed record Probe(Statement NoRows, IReadOnlyList<Column> Columns, TableInfo? Table)
{
    public static Probe Of(TableInfo table) =>
        new(Statement.Of($"select * from {table.Sql} where 1 = 0"), table.Columns, table);
}

/// <summary>A survey of a database. This one is never found outdated; a driver that can tell overrides that.</summary>
internal class SqlCatalogMonitor(CatalogSnapshot survey, string version = "") : ICatalogMonitor
{
    public CatalogSnapshot Snapshot => survey;

    public string Version => version;

    public IReadOnlyList<string> ForeignTables { get; init; } = [];

    /// <summary>As <see cref="ForeignTables"/>, for those that the probes read. They need not be the survey's own probes.</summary>
    public virtual Task<IReadOnlyList<string>> ListForeignTablesAsync(
        IReadOnlyList<Probe> probes,
        CancellationToken cancel
    ) => Task.FromResult<IReadOnlyList<string>>([]);

    public virtual Task EnsureUnchangedAsync(CancellationToken cancel) => Task.CompletedTask;

    /// <summary>Called last in a snapshot's transaction. Returns only if every relation that it read was whole.</summary>
    /// <param name="last">The transaction's other last queries, which share the round trip.</param>
    /// <returns>A relation outside the survey, as one that a function reads, on which a row policy may have hidden rows.</returns>
    public virtual async Task<string?> ProveAsync(
        SqlSession session,
        IReadOnlyList<Query> last,
        CancellationToken cancel
    )
    {
        if (last.Count > 0)
            await session.SendAsync(last, cancel);
        return null;
    }

    protected static SyncException Outdated(string connection) =>
        new(Fault.Outdated, $"{connection}: a table was migrated, or the server restarted, during the run.");
}
