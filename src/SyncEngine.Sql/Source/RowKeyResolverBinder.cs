using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>
/// Builds the key resolvers that the domain's files declare: for an entry's own table, or for each table in its
/// <c>watch</c>.
/// </summary>
internal sealed class RowKeyResolverBinder(
    SqlDatabase database,
    KeyReader keyReader,
    Problems problems,
    CancellationToken cancel
)
{
    public async Task<List<RowKeyResolver>> BindAsync(PipelineEntry keyed)
    {
        SourceEntry entry = keyed.Table.Entry;
        if (entry is { Watch: [], Table: { } name } && keyed.Query.Table is { } own)
            return
            [
                new(keyReader, keyed.Table, own, keyed.PathToKey.Start, keyReader.SearchOf(keyed.PathToKey), name.Place)
                {
                    ReadColumns =
                        keyed.Parent is not null && entry is { LeavesColumnsOut: true, Where: null, Computed: [] }
                            ? keyed.Query.Columns
                            : null,
                },
            ];

        List<RowKeyResolver?> keyResolvers = [];
        foreach (WatchedTable watched in entry.Watch)
        {
            var tableName = TableName.Parse(watched.Table.Text);
            if (await database.ResolveTableAsync(tableName, watched.Table.Place, problems, cancel) is { } table)
                keyResolvers.Add(
                    watched.Keys is { } keys ? await ByQueryAsync(keyed, table, keys) : ByColumns(keyed, table, watched)
                );
        }

        return [.. keyResolvers.OfType<RowKeyResolver>()];
    }

    private static List<Column> Find(IEnumerable<string> names, IReadOnlyList<Column> columns) =>
        [
            .. from name in names
            let matches = Problems.Matches(name, columns, column => column.Name)
            where matches.Count == 1
            select matches[0],
        ];

    /// <summary>
    /// Binds a watched table that has no <c>keys</c> query. It must have the entry's key or link columns under the same
    /// names, unless the watch names the columns that hold the key.
    /// </summary>
    private RowKeyResolver? ByColumns(PipelineEntry keyed, TableInfo table, WatchedTable watched)
    {
        JoinPath? path = watched.KeyColumns.Count == 0 && keyed.Parent is not null ? keyed.PathToKey : null;
        IReadOnlyList<Column> wanted = path?.Start ?? keyReader.Schema.Columns;
        List<string> names =
            watched.KeyColumns.Count > 0
                ? [.. watched.KeyColumns.Select(name => name.Text)]
                : [.. wanted.Select(column => column.Name)];
        List<Column> columns = Find(names, table.Columns);
        KeySearch? search = path is null ? null : keyReader.SearchOf(path);
        if (columns.Count == wanted.Count)
            return new(keyReader, keyed.Table, table, columns, search, watched.Table.Place);

        problems.Error(
            MessageCode.InvalidKey,
            watched.Table.Place,
            $"{table.Name} does not have the leading column ({string.Join(", ", names)}), so the engine cannot tell which entity a changed row belongs to.",
            "If it has another name there, watch { \"table\": …, \"leading_column\": … }. If it takes a join, give the query as \"keys\"."
        );
        return null;
    }

    private async Task<RowKeyResolver?> ByQueryAsync(PipelineEntry keyed, TableInfo table, LocatedName keys)
    {
        if (UserSql.Parse(keys, isFragment: true, database.Dialect, problems) is not { } sql)
            return null;

        int errors = problems.ErrorCount;
        Dictionary<string, Column?> named = [];
        foreach (string name in sql.Parameters.Distinct())
            named[name] = problems.Resolve(
                new(name, keys.Place),
                table.Columns,
                column => column.Name,
                $"a column of {table.Name}"
            );
        if (named.Count == 0)
            problems.Error(
                MessageCode.InvalidQuery,
                keys.Place,
                "The query does not use the changed row.",
                "Name its columns, as in tag_id = %(id)s."
            );
        if (problems.ErrorCount > errors)
            return null;

        List<Column> columns = [.. named.Values.OfType<Column>().Distinct()];
        SqlDialect dialect = database.Dialect;
        if (await DescribeKeyAsync(Select("q.*", [new object?[columns.Count]]), keys.Place) is not { } key)
            return null;

        string keyList = EntryQuery.SelectList(dialect, key);
        ColumnType[] types = [.. key.Select(column => column.Type), ColumnType.Integer];
        var search = new KeySearch((rows, _) => Select(keyList, rows), types, dialect.Capabilities.MaxKeysPerQuery);
        return new(keyReader, keyed.Table, table, columns, search, keys.Place);

        // Runs the user's query once for each row. The statement's last column is the row's number.
        Statement Select(string list, IReadOnlyList<object?[]> rows)
        {
            var binds = new BindList(dialect);
            return binds.For(dialect.PerKey(binds, columns.ConvertAll(column => column.Type), rows, list, Render));
        }

        string Render(Func<int, string> part) => $"\n{sql.Render(name => part(columns.IndexOf(named[name]!)))}\n";
    }

    /// <summary>
    /// Finds the columns of a <c>keys</c> query that hold the key. They are the ones with the key's names, or else all
    /// of its columns in order.
    /// </summary>
    private async Task<IReadOnlyList<Column>?> DescribeKeyAsync(Statement query, Place place)
    {
        if (await new EntryDescriber(database, problems, cancel).DescribeAsync(query, place) is not { } described)
            return null;

        List<Column> returned = [.. described.SkipLast(1)];
        IReadOnlyList<Column> wanted = keyReader.Schema.Columns;
        List<Column> byName = Find(wanted.Select(column => column.Name), returned);
        List<Column> key = byName.Count == wanted.Count ? byName : returned;
        if (key.Count == wanted.Count)
            return key;

        problems.Error(
            MessageCode.InvalidQuery,
            place,
            $"The query does not return the key ({string.Join(", ", wanted.Select(column => column.Name))}).",
            "Return just those columns."
        );
        return null;
    }
}
