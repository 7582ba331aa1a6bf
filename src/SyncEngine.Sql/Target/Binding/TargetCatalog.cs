using System.Runtime.CompilerServices;
using SyncEngine.Catalog;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Binding;

/// <summary>What the pipelines of one domain share of their target's catalog, so that it is read once for all tables.</summary>
internal sealed class TargetCatalog(SqlDatabase database, TableLookup tables)
{
    private readonly HashSet<TableInfo> _found = new(tables.Found, ReferenceEqualityComparer.Instance);
    private readonly Dictionary<string, List<string>> _names = [];
    private SqlCatalogMonitor? _monitor;
    private ILookup<string, Relation>? _byOwnOrParentId;

    public TableLookup Tables => tables;

    /// <summary>The foreign keys of the whole database, once some pipeline has read them.</summary>
    public StrongBox<IReadOnlyList<ForeignKey>> ForeignKeys { get; } = new();

    public static async Task<TargetCatalog> ReadAsync(
        SqlDatabase database,
        TableTargetDefinition definition,
        CancellationToken cancel
    ) =>
        new(
            database,
            definition.Tables is [{ Discovered: not null }, ..]
                ? new(
                    database,
                    definition
                        .Tables.Select(table => table.Discovered!)
                        .Where(table => table.Target is not null)
                        .ToDictionary(table => table.TargetName, table => table.Target!)
                )
                : await TableLookup.ReadAsync(
                    database,
                    definition.Tables.Select(table => NameOf(table, definition, database)),
                    cancel
                )
        );

    public static TableName NameOf(TargetTable table, TableTargetDefinition definition, SqlDatabase database) =>
        table.Discovered?.TargetName
        ?? TableName.Parse(table.Name.Text, table.Schema ?? (definition.ManagesTables ? database.HomeSchema : null));

    /// <summary>Runs a query for names once, however many new tables need its result.</summary>
    public async Task<List<string>> ListNamesAsync(Statement query, CancellationToken cancel)
    {
        string id = Digest.Of([query.Text, .. query.Binds.Select(bind => bind.Value as string)]);
        return _names.GetValueOrDefault(id) ?? (_names[id] = await database.QueryAsync<string>(query, cancel));
    }

    /// <summary>Returns a monitor that covers a pipeline's tables, and the part of its snapshot that concerns them.</summary>
    public async Task<(SqlCatalogMonitor Monitor, CatalogSnapshot Snapshot)> MonitorAsync(
        IReadOnlyList<TableInfo> written,
        CancellationToken cancel
    )
    {
        if (written is not [var table] || !CanShare(table) || !_found.Contains(table))
        {
            SqlCatalogMonitor own = await database.MonitorCatalogAsync([.. written.Select(RelationProbe.Of)], cancel);
            return (own, own.Snapshot);
        }

        _monitor ??= await database.MonitorCatalogAsync(
            [.. tables.Found.Where(CanShare).Select(RelationProbe.Of)],
            cancel
        );
        _byOwnOrParentId ??= _monitor
            .Snapshot.Relations.SelectMany(
                relation => relation.ParentIds.Prepend(relation.Id),
                (relation, id) => (relation, id)
            )
            .ToLookup(pair => pair.id, pair => pair.relation);
        List<Relation> relations = [.. WithDescendants(table.Id).DistinctBy(relation => relation.Id)];
        return relations.Count > 0
            ? (_monitor, _monitor.Snapshot with { Relations = relations })
            : throw new SyncException(
                Fault.Outdated,
                $"{database.Name}: {table.Name} was replaced while the domain was bound."
            );
    }

    /// <summary>The relations behind a view or a row policy cannot be told from those of other tables in a shared snapshot.</summary>
    private static bool CanShare(TableInfo table) =>
        table is { IsView: false, HasRowSecurity: false } && !table.MissingRights.ContainsKey("SELECT");

    private IEnumerable<Relation> WithDescendants(string id) =>
        _byOwnOrParentId![id].SelectMany(relation => relation.Id == id ? [relation] : WithDescendants(relation.Id));
}
