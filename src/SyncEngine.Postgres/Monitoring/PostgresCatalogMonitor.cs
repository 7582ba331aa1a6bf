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
    string? ViewQuery
);

namespace SyncEngine.Postgres.Monitoring;

/// <summary>Learns which relations a statement reads from the locks that it takes, and notices when one is migrated.</summary>
/// <param name="versions">By the relation's id.</param>
internal sealed class PostgresCatalogMonitor(
    PostgresDatabase database,
    CatalogSnapshot survey,
    Dictionary<string, string> versions,
    bool databaseHasForeignTables,
    IReadOnlyList<string> foreignTables
) : SqlCatalogMonitor(survey, Digest.Of(versions.Select(relation => $"{relation.Key} {relation.Value}")))
{
    public override IReadOnlyList<string> ForeignTables => foreignTables;

    /// <param name="addresses">The hosts and ports of the connection.</param>
    public static async Task<SqlCatalogMonitor> TakeAsync(
        PostgresDatabase database,
        IReadOnlyList<string> addresses,
        IReadOnlyList<Probe> probes,
        CancellationToken cancel
    )
    {
        await using SqlSession session = await database.OpenAsync(Purpose.Data, cancel);
        ServerIdentity origin = await ReadOriginAsync(session, database.Schema, cancel) with
        {
            Addresses = addresses,
            Options = Digest.Of([database.StartOptions]),
        };

        // The probes' locks keep migrations out until the catalog has been read.
        await session.BeginAsync(snapshot: false, cancel);
        List<RelationRow> rows = [];
        List<bool> hasForeignTables = [];
        await session.SendAsync(
            [
                .. probes.Select(Requiring),
                Query.Into(rows, Statement.Of(CatalogSnapshotSql.Relations)),
                Query.Into(hasForeignTables, Statement.Of(CatalogSnapshotSql.HasForeignTables)),
                Query.Rollback,
            ],
            cancel
        );
        await session.EndAsync();
        bool isPoliced = rows.Exists(row => row.Policy is not null) && await IsPolicedAsync(session, probes, cancel);
        List<string> wholeRows =
        [
            .. probes
                .Select(probe => probe.NoRows.Text)
                .Concat(rows.Select(row => row.ViewQuery).OfType<string>())
                .SelectMany(sql => WholeRowFinder.Find(SqlCode.Parse(sql, nestsComments: true))),
        ];
        var survey = new CatalogSnapshot(origin, rows.ConvertAll(row => RelationOf(row, isPoliced, wholeRows)));
        return new PostgresCatalogMonitor(
            database,
            survey,
            rows.ToDictionary(row => row.Id, row => row.Version),
            hasForeignTables[0],
            hasForeignTables[0] ? await ListForeignTablesAsync(session, probes, cancel) : []
        );

        Query Requiring(Probe probe) =>
            Query.Ignoring(probe.NoRows) with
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
        IReadOnlyList<Probe> probes,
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
        IReadOnlyList<Query> last,
        CancellationToken cancel
    )
    {
        List<(string Id, string Version, bool IsWhole, string? Policed)> read = [];
        await session.SendAsync(
            [
                .. last,
                Query.Into(read, Statement.Of(CatalogSnapshotSql.Proof) with { IsFrequent = true }),
                Query.Rollback,
            ],
            cancel
        );
        await session.EndAsync();
        if (read.Exists(relation => versions.GetValueOrDefault(relation.Id, relation.Version) != relation.Version))
            throw DiscardSessionsAsOutdated();

        // One that is not in the survey is read by a function or a fragment, or has taken another's name.
        var strangers = read.FindAll(relation => !versions.ContainsKey(relation.Id));
        if (strangers.Count > 0)
            await ConfirmAsync(session, cancel);

        if (read.Exists(relation => !relation.IsWhole))
            throw new SyncException(Fault.Transient, $"{database.Name}: a table was rewritten while it was read.");
        return strangers.Find(relation => relation.Policed is not null).Policed;
    }

    /// <summary>The batch is one transaction, so the last query sees the probes' locks.</summary>
    private static async Task<List<string>> ListForeignTablesAsync(
        SqlSession session,
        IReadOnlyList<Probe> probes,
        CancellationToken cancel
    )
    {
        List<string> names = [];
        await session.SendAsync(
            [
                .. probes.Select(probe => Query.Ignoring(probe.NoRows)),
                Query.Into(names, Statement.Of(CatalogSnapshotSql.ForeignTables)),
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
                // The bindings that are stored for a server with these faults hold its plain origin, which must not change.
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

    /// <summary>Whether a policy applies depends on the owners of the views between, so the server is asked to refuse if one would.</summary>
    private static async Task<bool> IsPolicedAsync(
        SqlSession session,
        IReadOnlyList<Probe> probes,
        CancellationToken cancel
    )
    {
        try
        {
            await session.BeginAsync(snapshot: false, cancel);
            await session.ExecuteAsync("set local row_security = off", cancel);
            foreach (Probe probe in probes)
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

    private static Relation RelationOf(RelationRow row, bool isPoliced, List<string> wholeRows) =>
        new(row.Id, row.Name)
        {
            UnqualifiedName = row.UnqualifiedName,
            Storage = row.Storage,
            Definition = row.Definition,
            Policy = isPoliced ? row.Policy : null,
            Columns = row.Columns is [] || row.IsPartition ? null : row.Columns,
            ColumnOrder = row.Columns is [] || !row.IsPartition ? null : row.Columns,
            IsUnfilled = row.IsUnfilled,
            IsBornPartition = row.IsBornPartition,
            Labels = row.Labels is [] ? null : row.Labels,
            ValueSources = row.ValueSources is [] ? null : row.ValueSources,
            IsUsedAsWholeRow = wholeRows.Exists(name =>
                row.Name.EndsWith($".{name}", StringComparison.OrdinalIgnoreCase)
            ),
        };

    /// <summary>
    /// A session keeps the search path that it began with. After that setting is changed, old and new sessions would each find
    /// the other's survey outdated, for as long as the pool held both.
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
