using SyncEngine.Domains;
using SyncEngine.Sql.Connections;

namespace SyncEngine.Sql.Source;

/// <summary>Warns of polled tables in another database, whose open transactions cannot hold the watermark back.</summary>
internal static class ForeignTableCheck
{
    public static async Task<IReadOnlyList<string>> ListWarningsAsync(
        SqlCatalogMonitor monitor,
        IEnumerable<EntryQuery?> queries,
        SourceDefinition source,
        CancellationToken cancel
    )
    {
        IEnumerable<Probe> polled =
            from query in queries.OfType<EntryQuery>()
            where !source.IsLogged(query.Entry) && (query.Entry.CanBePolled || query.Stamp is not null)
            select query.Probe;
        IReadOnlyList<string> tables = await monitor.ListForeignTablesAsync([.. polled], cancel);
        if (tables.Count == 0)
            return [];

        return
        [
            $"The rows of {string.Join(", ", tables)} are in another database, whose open transactions cannot be seen, "
                + "so only \"overlap\" covers a transaction that commits late. "
                + "Connect to that database, or set \"overlap\" above its longest transaction.",
        ];
    }
}
