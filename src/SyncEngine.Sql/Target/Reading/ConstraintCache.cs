using System.Collections.Concurrent;
using System.Runtime.CompilerServices;
using SyncEngine.Catalog;
using SyncEngine.Sql.Connections;
using Trigger = (string Name, bool PrecedesInsert, bool FiresOnDelete);

namespace SyncEngine.Sql.Target.Reading;

/// <summary>
/// Caches the target's constraints and triggers. Each is read when it is first needed, because most runs need none.
/// </summary>
/// <param name="allForeignKeys">Shared by the pipelines of a domain, so that the list is read once.</param>
internal sealed class ConstraintCache(SqlDatabase database, StrongBox<IReadOnlyList<ForeignKey>> allForeignKeys)
{
    private readonly ConcurrentDictionary<string, IReadOnlyList<UniqueRule>> _uniques = new();
    private readonly ConcurrentDictionary<string, List<Trigger>> _triggers = new();
    private readonly ConcurrentDictionary<TableName, TableInfo?> _tables = new();
    private readonly List<TableInfo> _written = [];
    private IReadOnlyList<ForeignKey>? _foreignKeys;

    /// <summary>
    /// Registers a table that is written. Call it for every such table before listing the foreign keys.
    /// </summary>
    public void Add(TableInfo written) => _written.Add(written);

    /// <summary>
    /// Lists the foreign keys. One that is declared on a partition, a partitioned parent or the table behind a view is
    /// reported as a key of the written table.
    /// </summary>
    public async Task<IReadOnlyList<ForeignKey>> ListForeignKeysAsync(SqlSession session, CancellationToken cancel)
    {
        if (_foreignKeys is not null)
            return _foreignKeys;

        List<(TableName Other, TableInfo Written)> others = [];
        foreach (TableInfo table in _written)
            others.AddRange((await ListOtherNamesAsync(table, cancel)).Select(name => (name, table)));

        IReadOnlyList<ForeignKey> declared = allForeignKeys.Value ??= await database.Catalog.ListForeignKeysAsync(
            session,
            cancel
        );
        return _foreignKeys = [
            .. declared.Select(key =>
                key with
                {
                    Child = AsWritten(key.Child, key.ChildColumns),
                    Parent = AsWritten(key.Parent, key.ParentColumns),
                }
            ),
        ];

        TableName AsWritten(TableName name, IReadOnlyList<string> columns)
        {
            TableInfo? table = _written.Find(written => written.Is(name))
                ?? others
                    .Find(pair =>
                        pair.Other.Name == name.Name
                        && (pair.Other.Schema ?? name.Schema) == name.Schema
                        && !columns.Except(pair.Written.Columns.Select(column => column.Name)).Any()
                    )
                    .Written;
            return table?.QualifiedName ?? name;
        }
    }

    public Task<IReadOnlyList<UniqueRule>> ListUniquesAsync(
        SqlSession session,
        TableInfo table,
        CancellationToken cancel
    ) => GetOrLoadAsync(_uniques, table.Id, () => database.Catalog.ListUniqueRulesAsync(session, table, cancel));

    public Task<List<Trigger>> ListTriggersAsync(SqlSession session, TableInfo table, CancellationToken cancel) =>
        GetOrLoadAsync(_triggers, table.Id, () =>
            session.QueryAsync<Trigger>(database.Catalog.Triggers(table), cancel)
        );

    /// <returns>Null if the role cannot read the table.</returns>
    public Task<TableInfo?> FindReadableAsync(SqlSession session, TableName name, CancellationToken cancel) =>
        GetOrLoadAsync(_tables, name, async () =>
            (await database.Catalog.FindTablesAsync(session, name, cancel)).FirstOrDefault(table =>
                table.Is(name) && !table.MissingRights.ContainsKey("SELECT")
            )
        );

    private async Task<IEnumerable<TableName>> ListOtherNamesAsync(TableInfo table, CancellationToken cancel)
    {
        if (!table.IsView)
            return table.Relatives.Select(name => new TableName(null, name));

        // Use a separate session. Dependencies are found from the locks that a query takes, and the writing transaction
        // already holds locks on other tables.
        QueryDependencies behind = await database.WithSessionAsync(
            own => database.Catalog.ListDependenciesAsync(own, RelationProbe.Of(table).NoRows, cancel),
            cancel
        );
        return behind.Tables.Select(read => TableName.Parse(read.Name));
    }

    private static async Task<TValue> GetOrLoadAsync<TKey, TValue>(
        ConcurrentDictionary<TKey, TValue> known,
        TKey key,
        Func<Task<TValue>> call
    )
        where TKey : notnull => known.TryGetValue(key, out TValue? value) ? value : known[key] = await call();
}
