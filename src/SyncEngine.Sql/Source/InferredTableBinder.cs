using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>Finds the tables that can be followed though the files do not ask for it: those behind queries, and lookups.</summary>
/// <param name="queries">By ordinal.</param>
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
    /// Follows the table that an entry's first columns of a path come from. Polling it, and not the query, also finds a
    /// row that has left the query's filter.
    /// </summary>
    /// <returns>The table that bears the entry's stamp, or else the one that its key comes from; null if neither is known.</returns>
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
        KeyResolvers.Add(new(keyReader, entry, table, columns, search, entry.Entry.Place) { IsInferred = true });
        if (stamp?.Table == table && !query.IsBaseTable && !table.MissingRights.ContainsKey("SELECT"))
        {
            // Rows outside the query may well have no stamp, and those inside it are found by its own poll.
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
    /// <param name="path">From a row of the part to its entities.</param>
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

    /// <returns>Null if a column is missing, as when a transform adds it.</returns>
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

    /// <summary>A document joins any type by its text, and some have no equality in SQL.</summary>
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
            return [.. columns.Select(column => new BaseColumn(query.Table!, column))];

        await using SqlSession session = await database.OpenAsync(Purpose.Data, cancel);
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

    private sealed record BaseColumn(TableInfo Table, Column Column);
}
