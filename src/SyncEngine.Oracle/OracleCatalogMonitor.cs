using SyncEngine.Catalog;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Oracle;

/// <summary>Detects that a table was recreated, truncated or moved, by its OBJECT_ID and DATA_OBJECT_ID.</summary>
internal sealed class OracleCatalogMonitor(SqlDatabase database, CatalogSnapshot snapshot, List<TableInfo> tables)
    : SqlCatalogMonitor(snapshot, Digest.Of(snapshot.Relations.Select(relation => relation.Storage)))
{
    /// <summary>Always empty: the driver does not detect tables that are read through a database link.</summary>
    public override IReadOnlyList<string> ForeignTables => [];

    public static async Task<SqlCatalogMonitor> TakeAsync(
        SqlDatabase database,
        IReadOnlyList<RelationProbe> probes,
        CancellationToken cancel
    )
    {
        await using SqlSession session = await database.OpenAsync(SessionPurpose.Data, cancel);
        var origin = await session.QueryOneAsync<(string Name, string History)>(Statement.Of(OracleSql.Origin), cancel);
        List<TableInfo> tables =
        [
            .. probes.Select(probe => probe.Table).OfType<TableInfo>().DistinctBy(table => table.Id),
        ];
        List<Relation> relations = [];
        foreach (TableInfo table in tables)
        {
            var anyRow = Statement.Of(database.Dialect.Page($"select 1 from {table.Sql}", 1));
            relations.Add(
                new(table.Id, table.Sql)
                {
                    Storage = await ReadStorageAsync(session, table, cancel),
                    IsUnfilled = !table.IsView && !await session.ExistsAsync(anyRow, cancel),
                }
            );
        }

        return new OracleCatalogMonitor(database, new(new(origin.Name, origin.History), relations), tables);
    }

    public override Task<IReadOnlyList<string>> ListForeignTablesAsync(
        IReadOnlyList<RelationProbe> probes,
        CancellationToken cancel
    ) => Task.FromResult(ForeignTables);

    public override Task EnsureUnchangedAsync(CancellationToken cancel) =>
        database.WithSessionAsync(session => ProveAsync(session, [], cancel), cancel);

    /// <summary>
    /// Ends the transaction before it compares the ids, because a read-only transaction would see the catalog as it was
    /// at its start.
    /// </summary>
    public override async Task<string?> ProveAsync(
        SqlSession session,
        IReadOnlyList<BatchedQuery> last,
        CancellationToken cancel
    )
    {
        await session.SendAsync(last, cancel);
        await session.EndAsync();
        foreach ((TableInfo table, Relation was) in tables.Zip(Snapshot.Relations))
        {
            if (await ReadStorageAsync(session, table, cancel) != was.Storage)
                throw Outdated(database.Name);
        }

        return null;
    }

    private static async Task<string?> ReadStorageAsync(
        SqlSession session,
        TableInfo table,
        CancellationToken cancel
    ) =>
        (
            await session.QueryAsync<string>(Statement.Of(OracleSql.Storage, table.Schema, table.Name), cancel)
        ).FirstOrDefault();
}
