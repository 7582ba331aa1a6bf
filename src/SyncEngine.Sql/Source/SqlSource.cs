using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>
/// A domain's source in a relational database: its validated entries, from which each pipeline's reader is built.
/// </summary>
/// <param name="queries">
/// The query of each entry, by the entry's ordinal; null for an entry that could not be described.
/// </param>
internal sealed class SqlSource(
    SqlDatabase database,
    Domain domain,
    IReadOnlyList<EntryQuery?> queries,
    IReadOnlyList<SourceTable> all,
    SqlCatalogMonitor monitor
) : ISource
{
    private const int EntriesPerSession = 50;
    private const int MaxSessions = 3;

    public ICatalogMonitor Catalog => monitor;

    public IReadOnlyList<SourceTable> Tables => all;

    public required IReadOnlyList<CodedMessage> StampWarnings { get; init; }

    public required IReadOnlyList<string> UnlistedTables { get; init; }

    public IReadOnlyList<string> OnConnect => database.Session.OnConnect;

    public string? ZonelessStamp => StampChecks.FindZoneless(queries, domain.Source!);

    public static async Task<ISource> BindAsync(
        SqlDatabase database,
        Domain domain,
        Problems problems,
        CancellationToken cancel
    )
    {
        var describer = new EntryDescriber(database, problems, cancel);
        int errors = problems.ErrorCount;
        List<EntryQuery?> queries = [];
        IEnumerable<LocatedName> names = domain
            .Source!.Entries.Where(entry => entry.Discovered is null)
            .Select(entry => entry.Table)
            .OfType<LocatedName>();
        TableLookup lookup = await TableLookup.ReadAsync(
            database,
            names.Select(name => TableName.Parse(name.Text)),
            cancel
        );
        foreach (SourceEntry entry in domain.Source.Entries)
        {
            problems.Table = entry.Discovered?.Name;
            queries.Add(await describer.DescribeAsync(entry, domain.Source, lookup));
        }

        problems.Table = null;
        IReadOnlyList<SourceTable> tables = new LinkBinder(domain.Source.Entries, queries, problems).Bind();

        List<EntryQuery> valid = problems.ErrorCount > errors ? [] : [.. queries.OfType<EntryQuery>()];

        // A changes entry is not monitored: it holds no entity's rows, and its table may be truncated after every run.
        List<RelationProbe> probes =
        [
            .. from query in valid where query.Entry.Type != QueryType.Changes select query.Probe,
        ];
        SqlCatalogMonitor monitor = await database.MonitorCatalogAsync(probes, cancel);

        List<CodedMessage> warnings = await StampChecks.CheckUnitsAsync(database, valid, cancel);
        IEnumerable<RelationProbe> polled =
            from query in valid
            where !domain.Source.IsLogged(query.Entry) && (query.Entry.CanBePolled || query.Stamp is not null)
            select query.Probe;
        if (await monitor.ListForeignTablesAsync([.. polled], cancel) is [_, ..] foreign)
            warnings.Add(StampChecks.ForeignTableWarning(foreign));

        List<TableInfo> read = [.. queries.Select(query => query?.Table).OfType<TableInfo>()];
        return new SqlSource(database, domain, queries, tables, monitor)
        {
            StampWarnings = warnings,
            UnlistedTables = domain.Source.AllTablesExcept is { } except
                ? await ListUnlistedAsync(database, read, except, cancel)
                : [],
        };
    }

    public async Task<IReadOnlyList<EntryDependencies>> ListDependenciesAsync(CancellationToken cancel)
    {
        // Each entry takes a few queries, so a long list is split among a few sessions.
        int perSession = Math.Max(EntriesPerSession, (all.Count / MaxSessions) + 1);
        return [.. (await Task.WhenAll(all.Chunk(perSession).Select(ListAsync))).SelectMany(part => part)];

        async Task<List<EntryDependencies>> ListAsync(SourceTable[] tables)
        {
            await using SqlSession session = await database.OpenAsync(SessionPurpose.Data, cancel);
            var finder = new DependencyFinder(database, session, cancel);
            List<EntryDependencies> entryDependencies = [];
            foreach (SourceTable table in tables)
                entryDependencies.Add(await finder.FindAsync(table, queries[table.Ordinal]!));
            return entryDependencies;
        }
    }

    public Task<SourceClock> ReadClockAsync(CancellationToken cancel) => database.ReadClockAsync(cancel);

    public async Task<IReadOnlyList<Row>> ReadLookupAsync(SourceTable table, CancellationToken cancel)
    {
        EntryQuery query = queries[table.Ordinal]!;
        List<object?[]> values = await database.WithSessionAsync(
            session => session.ReadAllAsync(query.All(), [.. table.Columns.Select(column => column.Type)], cancel),
            cancel
        );
        await monitor.EnsureUnchangedAsync(cancel);
        List<Row> rows = values.ConvertAll(row => new Row(table.Shape, row));
        rows.ForEach(row => table.Masker?.Apply(row));
        if (PipelineEntry.OrderOf(table, query, table.Shape) is { } order)
            rows.Sort(order);
        return rows;
    }

    public async Task<IEntitySource?> BindKeyAsync(
        IReadOnlyList<LocatedName> key,
        IReadOnlyList<SourceTable> tables,
        SourceTable? anchor,
        Problems problems,
        CancellationToken cancel
    )
    {
        if (key.Count == 0 && tables is [{ Entry.Discovered: not null } whole])
            return whole.IsDescribed ? new WholeTableSource(database, monitor, whole, queries[whole.Ordinal]!) : null;

        var describer = new EntryDescriber(database, problems, cancel);
        int errors = problems.ErrorCount;
        List<PipelineEntry> keyed = [];
        IEnumerable<SourceTable> inOrder =
            from table in tables
            where table.IsDescribed && table.Root.Entry.Link is null
            orderby table.PathFrom(table.Root)?.Count ?? 0, table != anchor, !table.Entry.MakesEntity
            select table;
        foreach (SourceTable table in inOrder)
        {
            EntryQuery query = queries[table.Ordinal]!;
            PipelineEntry? parent = keyed.Find(other => other.Table == table.Link?.Parent);
            IReadOnlyList<Column>? columns = table.Link?.Own
                ?? await FindKeyAsync(key, table, query, keyed.FirstOrDefault(), problems, cancel);
            if (columns is null || (table.Link is not null && parent is null))
                continue;

            IEnumerable<Column> linkedBy = tables
                .Where(child => child.Link?.Parent == table)
                .SelectMany(child => child.Link!.Theirs);
            keyed.Add(new(table, query, columns, [.. key.Select(column => column.Text)], parent, linkedBy));
            if (query.KeyFilter is not null)
                await describer.DescribeAsync(keyed[^1].Rows.Join([new object?[key.Count]]), query.KeyFilter.Place);
            else if (table.Entry.HoldsRows)
                CheckReadable(query, columns, problems);
        }

        bool isComplete = problems.ErrorCount <= errors && keyed.Count >= tables.Count;
        if (!isComplete || keyed is not [{ Table.Entry.MakesEntity: true }, ..])
            return null;

        ChangeTracker tracker = await ChangeTracker.BindAsync(database, domain, all, queries, keyed, problems, cancel);
        return new SqlEntitySource(database, monitor, keyed, tracker, anchor is not null, all.Count)
        {
            AcceptsPolicies = domain.Source!.RowSecurity == RowSecurity.Filter,
            IsTransformed = !domain.Transforms.IsEmpty,
            UsesLog = domain.Source.Capture == Capture.Log,
        };
    }

    public Task<IChangeLog?> BindLogAsync(
        IReadOnlyList<IEntitySource> pipelines,
        Problems problems,
        CancellationToken cancel
    ) => database.BindLogAsync(domain, pipelines, problems, cancel);

    private static async Task<List<string>> ListUnlistedAsync(
        SqlDatabase database,
        List<TableInfo> read,
        IReadOnlyList<LocatedName> except,
        CancellationToken cancel
    )
    {
        List<UserTable> all = [];
        foreach (string? schema in read.Select(table => table.Schema).Distinct())
            all.AddRange(await database.ListUserTablesAsync(schema, cancel));
        return
        [
            .. from table in all
            where table is { PartitionOf: null, IsEngines: false } && !read.Exists(known => known.Is(table.Name))
            where !except.Any(name => IsNamed(table.Name, name.Text))
            select table.Name.ToString(),
        ];

        static bool IsNamed(TableName table, string text) =>
            new[] { table.Name, table.ToString() }.Contains(text, StringComparer.OrdinalIgnoreCase);
    }

    private static void CheckReadable(EntryQuery query, IReadOnlyList<Column> by, Problems problems)
    {
        if (query.NeedsFragment)
            problems.Error(
                MessageCode.InvalidQuery,
                query.Entry.Place,
                "The query needs a value for \"incremental_dt\", so a single entity cannot be read from it.",
                "Give it \"retry_records\" too."
            );
        else if (query.Table is { } table)
            new IndexAdvice(query.Dialect, problems).Check(table, by, query.Entry.Place);
    }

    /// <summary>Finds the entry's columns that hold the key. Returns null if it reported an error.</summary>
    /// <param name="first">
    /// The pipeline's first entry, whose columns decide the key's types; null if this is that entry.
    /// </param>
    private async Task<IReadOnlyList<Column>?> FindKeyAsync(
        IReadOnlyList<LocatedName> key,
        SourceTable table,
        EntryQuery query,
        PipelineEntry? first,
        Problems problems,
        CancellationToken cancel
    )
    {
        int errors = problems.ErrorCount;
        foreach (string parameter in query.KeyFilter?.Parameters ?? [])
            problems.Resolve(new(parameter, query.KeyFilter!.Place), key, column => column.Text, "a leading column");

        List<Column> columns = [];
        foreach ((int i, LocatedName name) in key.Index())
        {
            // A staging query with a key filter gets the key as a parameter, so it need not return the key's columns.
            Column? column =
                first is not null
                && query is { KeyFilter: not null, Entry.Type: QueryType.Staging }
                && !table.Has(name.Text)
                    ? first.Key[i]
                    : problems.Resolve(
                        name,
                        query.Columns,
                        known => known.Name,
                        $"a column of {table.Name}, though every entry but a lookup has to return the key, or have a \"parent\""
                    );
            if (column is not null && first is not null && !ValueCoercion.IsPossible(first.Key[i].Type, column.Type))
                problems.Error(
                    MessageCode.InvalidKey,
                    table.Entry.Place,
                    $"{name} is {column.Type.Name} here, and {first.Key[i].Type.Name} in {first.Table.Name}.",
                    "Convert it in a query."
                );
            if (column is not null && query.Computed.ContainsKey(column.Name))
                problems.Error(
                    MessageCode.InvalidKey,
                    name.Place,
                    $"{table.Name}.{name} is computed, so it cannot be the key.",
                    "Use a query."
                );
            if (table.Masker?.KindOf(name.Text) is not null)
                MaskChecker.ReportKey(name.Place, $"{table.Name}.{name}", problems);
            bool mayHoldBytes =
                i == 0
                && query.IsBaseTable
                && column?.Type.Kind == ValueKind.Text
                && !database.Dialect.Values.EnforcesTypes;
            if (column is not null && first is null && (mayHoldBytes || column.Type.Kind == ValueKind.Any))
                column = await WithKindOfValuesAsync(query, column, problems, cancel);
            if (column is not null)
                columns.Add(column);
        }

        return problems.ErrorCount == errors ? columns : null;
    }

    /// <summary>
    /// Takes the type of an untyped key column, as SQLite allows, from its values. A key needs a single type, to tell the
    /// text "7" from the number 7. A row whose key has another would be taken for deleted.
    /// </summary>
    private async Task<Column> WithKindOfValuesAsync(
        EntryQuery query,
        Column column,
        Problems problems,
        CancellationToken cancel
    )
    {
        List<object> ends = await KeyEnds.ReadAsync(database, query.Relation, column, cancel);
        if (ends is [var lowest, var highest] && !database.Dialect.Values.HasSameStorageClass(lowest, highest))
            problems.Error(
                MessageCode.InvalidKey,
                query.Entry.Place,
                $"The key {query.Entry.Name}.{column.Name} holds more than one of numbers, text and bytes.",
                "Correct the odd rows, or convert the column in a query."
            );
        return column.Type.Kind == ValueKind.Any
            ? column with
            {
                Type = column.Type with { Kind = KeyEnds.KindOf(ends.FirstOrDefault()) },
            }
            : column;
    }
}
