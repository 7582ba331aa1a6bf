using System.Globalization;
using SyncEngine.Catalog;
using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Source;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;
using RelationRow = (
    string Id,
    string Name,
    string? UnqualifiedName,
    string Version,
    string Storage,
    string? Definition,
    string? Policy,
    string[] Columns,
    bool IsPartition,
    bool IsUnfilled,
    bool IsBornPartition,
    string[] Labels,
    string[] ValueSources,
    string? ViewQuery,
    string[] ParentIds
);

namespace SyncEngine.Postgres.Monitoring;

/// <summary>
/// Takes a catalog snapshot of the relations that a domain's queries lock, and detects when one of them is migrated.
/// </summary>
/// <param name="versions">The version of each relation's catalog rows, by OID.</param>
internal sealed class PostgresCatalogMonitor(
    PostgresDatabase database,
    CatalogSnapshot snapshot,
    Dictionary<string, string> versions,
    bool databaseHasForeignTables,
    IReadOnlyList<string> foreignTables
) : SqlCatalogMonitor(snapshot, Digest.Of(versions.Select(relation => $"{relation.Key} {relation.Value}")))
{
    public override IReadOnlyList<string> ForeignTables => foreignTables;

    /// <param name="addresses">The hosts and ports of the connection.</param>
    public static async Task<SqlCatalogMonitor> TakeAsync(
        PostgresDatabase database,
        IReadOnlyList<string> addresses,
        IReadOnlyList<RelationProbe> probes,
        CancellationToken cancel
    )
    {
        await using SqlSession session = await database.OpenAsync(SessionPurpose.Data, cancel);
        ServerIdentity origin = await ReadOriginAsync(session, database.Schema, cancel) with
        {
            Addresses = addresses,
            Options = Digest.Of([database.StartOptions]),
        };

        // The probes lock their relations, so no migration can commit until the catalog has been read.
        await session.BeginAsync(snapshot: false, cancel);
        List<RelationRow> rows = [];
        List<bool> hasForeignTables = [];
        await session.SendAsync(
            [
                .. probes.Select(CheckingColumns),
                BatchedQuery.Into(rows, Statement.Of(CatalogSnapshotSql.Relations)),
                BatchedQuery.Into(hasForeignTables, Statement.Of(CatalogSnapshotSql.HasForeignTables)),
                BatchedQuery.Rollback,
            ],
            cancel
        );
        await session.EndAsync();
        bool hasRowPolicy =
            rows.Exists(row => row.Policy is not null) && await HasRowPolicyAsync(session, probes, cancel);
        List<string> wholeRows =
        [
            .. probes
                .Select(probe => probe.NoRows.Text)
                .Concat(rows.Select(row => row.ViewQuery).OfType<string>())
                .SelectMany(sql => WholeRowFinder.Find(TokenSequence.Parse(sql, nestsComments: true))),
        ];
        var snapshot = new CatalogSnapshot(origin, rows.ConvertAll(row => RelationOf(row, hasRowPolicy, wholeRows)));
        return new PostgresCatalogMonitor(
            database,
            snapshot,
            rows.ToDictionary(row => row.Id, row => row.Version),
            hasForeignTables[0],
            hasForeignTables[0] ? await ListForeignTablesAsync(session, probes, cancel) : []
        );

        BatchedQuery CheckingColumns(RelationProbe probe) =>
            BatchedQuery.Ignoring(probe.NoRows) with
            {
                Describe = result =>
                {
                    if (
                        !Enumerable
                            .Range(0, result.FieldCount)
                            .Select(result.GetName)
                            .SequenceEqual(probe.Columns.Select(column => column.Name))
                    )
                        throw Outdated(database.Name);
                },
            };
    }

    public override async Task<IReadOnlyList<string>> ListForeignTablesAsync(
        IReadOnlyList<RelationProbe> probes,
        CancellationToken cancel
    ) =>
        databaseHasForeignTables && probes.Count > 0
            ? await LockWait.RetryAsync(
                () => database.WithSessionAsync(session => ListForeignTablesAsync(session, probes, cancel), cancel),
                database.Context.Time,
                cancel
            )
            : [];

    public override Task EnsureUnchangedAsync(CancellationToken cancel) =>
        database.WithSessionAsync(session => ConfirmAsync(session, cancel), cancel);

    public override async Task<string?> ProveAsync(
        SqlSession session,
        IReadOnlyList<BatchedQuery> last,
        CancellationToken cancel
    )
    {
        List<(string Id, string Version, bool IsWhole, string? Filtered)> read = [];
        await session.SendAsync(
            [
                .. last,
                BatchedQuery.Into(read, Statement.Of(CatalogSnapshotSql.ReadCheck) with { IsFrequent = true }),
                BatchedQuery.Rollback,
            ],
            cancel
        );
        await session.EndAsync();
        if (read.Exists(relation => versions.GetValueOrDefault(relation.Id, relation.Version) != relation.Version))
            throw DiscardSessionsAsOutdated();

        // A relation that is not in the catalog snapshot is read by a function or a SQL fragment, or has replaced
        // another relation under its name. Comparing all versions detects a replacement.
        var unknown = read.FindAll(relation => !versions.ContainsKey(relation.Id));
        if (unknown.Count > 0)
            await ConfirmAsync(session, cancel);

        if (read.Exists(relation => !relation.IsWhole))
            throw new SyncException(Fault.Transient, $"{database.Name}: a table was rewritten while it was read.");
        return unknown.Find(relation => relation.Filtered is not null).Filtered;
    }

    /// <summary>
    /// Lists the foreign tables that the probes lock. The batch is one transaction, so its last query still sees those
    /// locks.
    /// </summary>
    private static async Task<List<string>> ListForeignTablesAsync(
        SqlSession session,
        IReadOnlyList<RelationProbe> probes,
        CancellationToken cancel
    )
    {
        List<string> names = [];
        await session.SendAsync(
            [
                .. probes.Select(probe => BatchedQuery.Ignoring(probe.NoRows)),
                BatchedQuery.Into(names, Statement.Of(CatalogSnapshotSql.ForeignTables)),
            ],
            cancel
        );
        return names;
    }

    private static async Task<ServerIdentity> ReadOriginAsync(
        SqlSession session,
        string? schema,
        CancellationToken cancel
    )
    {
        foreach (string query in new[] { CatalogSnapshotSql.Origin, CatalogSnapshotSql.CheckpointOrigin })
        {
            try
            {
                return await AskAsync(query);
            }
            catch (SyncException error) when (PostgresErrors.IsUnavailable(error))
            {
                // Bindings that were stored for such a server hold the result of PlainOrigin. Another query's result
                // would look like a different server.
                if (error.Fault is Fault.Denied or Fault.Invalid)
                    break;
            }
        }

        return await AskAsync(CatalogSnapshotSql.PlainOrigin);

        async Task<ServerIdentity> AskAsync(string query)
        {
            var row = await session.QueryOneAsync<(
                string System,
                string Database,
                string Id,
                DateTime Start,
                int Timeline
            )>(Statement.Of(query), cancel);
            string history = string.Create(CultureInfo.InvariantCulture, $"{row.Id} {row.Timeline}");
            return new($"{row.System}/{row.Database}/{schema?.ToLowerInvariant()}", history)
            {
                Instance = ValueText.Format(row.Start),
            };
        }
    }

    /// <summary>
    /// Whether a row-level security policy filters what the probes read. That depends on the owners of the views in
    /// between, so the server decides: with <c>row_security = off</c>, it refuses a query that a policy would filter.
    /// </summary>
    private static async Task<bool> HasRowPolicyAsync(
        SqlSession session,
        IReadOnlyList<RelationProbe> probes,
        CancellationToken cancel
    )
    {
        try
        {
            await session.BeginAsync(snapshot: false, cancel);
            await session.ExecuteAsync("set local row_security = off", cancel);
            foreach (RelationProbe probe in probes)
                await session.ExecuteAsync(probe.NoRows, cancel);
            return false;
        }
        catch (SyncException error) when (error.Fault == Fault.Denied)
        {
            return true;
        }
        finally
        {
            await session.EndAsync();
        }
    }

    private static Relation RelationOf(RelationRow row, bool hasRowPolicy, List<string> wholeRows) =>
        new(row.Id, row.Name)
        {
            UnqualifiedName = row.UnqualifiedName,
            Storage = row.Storage,
            Definition = row.Definition,
            Policy = hasRowPolicy ? row.Policy : null,
            Columns = row.Columns is [] || row.IsPartition ? null : row.Columns,
            ColumnOrder = row.Columns is [] || !row.IsPartition ? null : row.Columns,
            ParentIds = row.ParentIds,
            IsUnfilled = row.IsUnfilled,
            WasCreatedAsPartition = row.IsBornPartition,
            Labels = row.Labels is [] ? null : row.Labels,
            ValueSources = row.ValueSources is [] ? null : row.ValueSources,
            IsUsedAsWholeRow = wholeRows.Exists(name =>
                row.Name.EndsWith($".{name}", StringComparison.OrdinalIgnoreCase)
            ),
        };

    /// <summary>
    /// Clears the pool, and returns the error for an outdated snapshot. A session keeps the search path that it started
    /// with. If that setting has changed, old and new sessions resolve names differently, and each would keep finding
    /// the other's snapshot outdated.
    /// </summary>
    private SyncException DiscardSessionsAsOutdated()
    {
        database.Sessions.ClearPool();
        return Outdated(database.Name);
    }

    private async Task<bool> ConfirmAsync(SqlSession session, CancellationToken cancel)
    {
        var query = Statement.Of(CatalogSnapshotSql.Versions, [versions.Keys.ToArray()]);
        var present = await session.QueryAsync<(string Id, string Version)>(query, cancel);
        bool holds =
            present.Count == versions.Count
            && present.TrueForAll(relation => versions.GetValueOrDefault(relation.Id) == relation.Version);
        return holds ? true : throw DiscardSessionsAsOutdated();
    }
}
