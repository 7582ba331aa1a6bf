using System.Globalization;
using SyncEngine.Catalog;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;
using SchemaRow = (string Name, bool IsView, long RootPage, string Sql);

namespace SyncEngine.Sqlite;

/// <summary>
/// Takes a catalog snapshot of a SQLite file, and detects a migration by the root page and the CREATE statement of each
/// relation.
/// </summary>
internal sealed class SqliteCatalogMonitor(
    SqlDatabase database,
    IReadOnlyList<RelationProbe> probes,
    CatalogSnapshot snapshot,
    string version
) : SqlCatalogMonitor(snapshot, version)
{
    private const string Schema = """
        select name, type = 'view', rootpage, sql from sqlite_schema where type in ('table', 'view') order by name
        """;

    /// <summary>Always empty: SQLite has no tables on other servers.</summary>
    public override IReadOnlyList<string> ForeignTables => [];

    public static async Task<SqlCatalogMonitor> TakeAsync(
        SqlDatabase database,
        string path,
        IReadOnlyList<RelationProbe> probes,
        CancellationToken cancel
    )
    {
        List<SchemaRow> read = await ListReadAsync(database, probes, cancel);
        List<Relation> relations = [];
        await using SqlSession session = await database.OpenAsync(SessionPurpose.Data, cancel);

        // Views and virtual tables have no root page, and their columns cannot be renamed.
        foreach (SchemaRow row in read)
            relations.Add(
                new(database.Quote(row.Name), row.Name)
                {
                    Storage = row.RootPage.ToString(CultureInfo.InvariantCulture),
                    Definition = row.IsView ? Digest.Of([row.Sql]) : null,
                    ColumnOrder = row.RootPage > 0 ? await ListColumnsAsync(session, row.Name, cancel) : null,
                }
            );
        return new SqliteCatalogMonitor(
            database,
            probes,
            new(new(Path.GetFullPath(path), ""), relations),
            VersionOf(read)
        );
    }

    public override Task<IReadOnlyList<string>> ListForeignTablesAsync(
        IReadOnlyList<RelationProbe> probes,
        CancellationToken cancel
    ) => Task.FromResult(ForeignTables);

    public override async Task EnsureUnchangedAsync(CancellationToken cancel)
    {
        if (VersionOf(await ListReadAsync(database, probes, cancel)) != Version)
            throw Outdated(database.Name);
    }

    /// <summary>
    /// Nothing to check: a SQLite snapshot includes the schema, so a migration cannot hide rows from it.
    /// </summary>
    public override async Task<string?> ProveAsync(
        SqlSession session,
        IReadOnlyList<BatchedQuery> last,
        CancellationToken cancel
    )
    {
        await session.SendAsync(last, cancel);
        return null;
    }

    private static Task<List<string>> ListColumnsAsync(SqlSession session, string table, CancellationToken cancel)
    {
        var binds = new BindList(session.Database.Dialect);
        string query = $"select name from pragma_table_xinfo({binds.Add(table, ColumnType.Text)}) order by cid";
        return session.QueryAsync<string>(binds.For(query), cancel);
    }

    private static string VersionOf(List<SchemaRow> rows) =>
        Digest.Of(rows.Select(row => FormattableString.Invariant($"{row.RootPage} {row.Sql}")));

    /// <summary>
    /// The relations whose names appear in the probes, or in the views that they read. A false match costs only a
    /// needless refresh.
    /// </summary>
    private static async Task<List<SchemaRow>> ListReadAsync(
        SqlDatabase database,
        IReadOnlyList<RelationProbe> probes,
        CancellationToken cancel
    )
    {
        List<SchemaRow> unread = await database.QueryAsync<SchemaRow>(Statement.Of(Schema), cancel);
        List<SchemaRow> read = [];
        var texts = new Queue<string>(probes.Select(probe => probe.NoRows.Text));
        while (texts.TryDequeue(out string? text))
        {
            foreach (SchemaRow row in unread.FindAll(row => SqlText.Mentions(text, row.Name)))
            {
                unread.Remove(row);
                read.Add(row);
                if (row.IsView)
                    texts.Enqueue(row.Sql);
            }
        }

        return read;
    }
}
