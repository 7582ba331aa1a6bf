using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>
/// Finds tables whose changes can be followed although the domain's files do not list them: the table that a query's
/// key comes from, and the lookups that a document joins.
/// </summary>
/// <param name="queries">The query of each entry, by the entry's ordinal.</param>
internal sealed class InferredTableBinder(
    SqlDatabase database,
    KeyReader keyReader,
    IReadOnlyList<EntryQuery?> queries,
    CancellationToken cancel
)
{
    private readonly Dictionary<TableName, TableInfo?> _tables = [];

    public List<RowKeyResolver> KeyResolvers { get; } = [];

    public List<StampPoll> Polls { get; } = [];

    /// <summary>
    /// Follows the base table that the join path's starting columns come from. Polling that table instead of the query
    /// also finds a row that no longer meets the query's condition.
    /// </summary>
    /// <returns>
    /// The table that has the entry's stamp, or else the one that its key comes from; null if neither is known.
    /// </returns>
    public async Task<TableInfo?> AddAsync(SourceTable entry, JoinPath path, bool isLogged)
    {
        EntryQuery query = queries[entry.Ordinal]!;
        List<Column> asked = [.. path.Start, .. query.Stamp is null ? [] : new[] { query.Stamp }];
        List<BaseColumn?> origins = await FindOriginsAsync(query, asked);
        BaseColumn? stamp = query.Stamp is null ? null : origins[^1];
        List<BaseColumn?> key = origins[..path.Start.Count];
        if (key[0]?.Table is not { } table || key.Exists(part => part?.Table != table))
            return stamp?.Table;
        if (entry.Entry.Type == QueryType.Changes)
            return stamp?.Table ?? table;

        List<Column> columns = key.ConvertAll(part => part!.Column);
        JoinPath fromTable = path.Steps is [var first, ..]
            ? new([first with { From = columns }, .. path.Steps.Skip(1)], path.End)
            : new([], columns);
        KeySearch? search = keyReader.SearchOf(fromTable);
        KeyResolvers.Add(
            new(keyReader, entry, table, columns, search, entry.Entry.Place)
            {
                IsInferred = true,
                EntryColumns = path.Start,
            }
        );
        if (stamp?.Table == table && !query.IsBaseTable && !table.MissingRights.ContainsKey("SELECT"))
        {
            // Rows with a NULL stamp are skipped here. Many rows outside the query may have none, and the query's own
            // poll finds those inside it.
            var changed = new EntryQuery(query.Dialect, query.Entry, "")
            {
                Table = table,
                Stamp = stamp.Column with { IsNullable = false },
            };
            Polls.Add(new(entry, changed, fromTable, table) { IsInferred = true, IsLogged = isLogged });
        }

        return stamp?.Table ?? table;
    }

    /// <summary>Follows each lookup that a part of the document joins by <c>on</c>.</summary>
    /// <param name="path">The join path from a row of the part to its entities; null if there is none.</param>
    public async Task AddLookupsAsync(
        DocumentPart part,
        JoinPath? path,
        IReadOnlyList<SourceTable> all,
        IReadOnlyList<PipelineEntry> keyed
    )
    {
        if (Find(part, all) is not { } table || queries[table.Ordinal] is not { } query)
            return;

        PipelineEntry? own = keyed.FirstOrDefault(other => other.Table == table);
        bool isSearchable = query is not { KeyFilter: not null, Entry.Type: QueryType.Staging };
        path = isSearchable ? own?.PathToKey ?? path : null;
        foreach (DocumentPart child in part.Children)
        {
            SourceTable? lookup = Find(child, all) is { Entry.Type: QueryType.Lookup } found ? found : null;
            JoinPath? below =
                lookup is not null && StepOf(child, lookup, query) is { } step ? path?.Through(step) : null;
            below = below is not null && await CanCompareAsync(below) ? below : null;
            if (below is not null)
                await AddLookupAsync(lookup!, below);
            await AddLookupsAsync(child, below, all, keyed);
        }
    }

    private static SourceTable? Find(DocumentPart part, IReadOnlyList<SourceTable> all) =>
        Problems.Matches(part.Source.Text, all, table => table.Name) is [var only] ? only : null;

    /// <returns>
    /// The join from a lookup to its parent. Null if SQL cannot make that join, as when a transform adds a column of
    /// it.
    /// </returns>
    private static JoinStep? StepOf(DocumentPart part, SourceTable lookup, EntryQuery parent)
    {
        List<(Column Own, Column Theirs)> pairs =
        [
            .. from pair in part.On
            from own in Problems.Matches(pair.Target.Text, lookup.Columns, column => column.Name).Take(1)
            from theirs in Problems.Matches(pair.Source.Text, parent.Shown, column => column.Name).Take(1)
            where LinkBinder.AreAlike(own.Type, theirs.Type) && own.Type.Kind is not (ValueKind.Json or ValueKind.Array)
            select (own, theirs),
        ];
        return pairs.Count > 0 && pairs.Count == part.On.Count
            ? new(pairs.ConvertAll(pair => pair.Own), parent, pairs.ConvertAll(pair => pair.Theirs))
            : null;
    }

    /// <summary>
    /// Whether the database accepts the join. A document joins values of any type by their text, but some types have no
    /// equality operator in SQL.
    /// </summary>
    private async Task<bool> CanCompareAsync(JoinPath path)
    {
        if (!path.Start.Any(column => column.Type.Kind == ValueKind.Other))
            return true;

        Statement forNoRow = path.FromValues(database.Dialect, [new object?[path.Start.Count]], numbered: false);
        return await new EntryDescriber(database, new Problems(), cancel).DescribeAsync(forNoRow, new Place(""))
            is not null;
    }

    private async Task AddLookupAsync(SourceTable lookup, JoinPath path)
    {
        TableInfo? stamped = await AddAsync(lookup, path, isLogged: false);
        if (queries[lookup.Ordinal] is { Stamp: not null } query)
            Polls.Add(new(lookup, query, path, stamped) { IsInferred = true });
    }

    private async Task<List<BaseColumn?>> FindOriginsAsync(EntryQuery query, List<Column> columns)
    {
        if (query.IsBaseTable)
            return
            [
                .. columns.Select(column =>
                    query.Computed.ContainsKey(column.Name) ? null : new BaseColumn(query.Table!, column)
                ),
            ];

        await using SqlSession session = await database.OpenAsync(SessionPurpose.Data, cancel);
        List<string> names = columns.ConvertAll(column => column.Name);
        List<BaseColumn?> found = [];
        var origins = await database.Catalog.FindOriginsAsync(session, query.Probe.NoRows, names, cancel);
        foreach (ColumnOrigin? origin in origins)
        {
            TableInfo? table = origin is null ? null : await FindTableAsync(session, origin.Table);
            Column? column = table?.Columns.FirstOrDefault(known => known.Name == origin!.Column);
            found.Add(column is null ? null : new(table!, column));
        }

        return found;
    }

    private async Task<TableInfo?> FindTableAsync(SqlSession session, TableName name)
    {
        if (!_tables.TryGetValue(name, out TableInfo? table))
        {
            IReadOnlyList<TableInfo> alike = await database.Catalog.FindTablesAsync(session, name, cancel);
            _tables[name] = table = alike.FirstOrDefault(found => found.Is(name));
        }

        return table;
    }

    /// <summary>The column of a base table that a query returns unchanged.</summary>
    private sealed record BaseColumn(TableInfo Table, Column Column);
}
