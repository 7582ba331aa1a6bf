using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>Turns what statements return into the keys of one feed.</summary>
internal sealed class KeyReader(SqlDatabase database, KeySchema schema)
{
    /// <summary>More rows than this in one statement would only make its plan worse.</summary>
    private const int MaxRows = 10_000;

    public KeySchema Schema => schema;

    public KeySearch? SearchOf(JoinPath path) =>
        path.Steps.Count == 0
            ? null
            : new(
                (rows, isFenced) =>
                    (path with { IsFenced = isFenced }).FromValues(database.Dialect, rows, numbered: false),
                path.KeyTypes,
                Math.Min(MaxRows, database.Dialect.Capabilities.MaxKeys)
            );

    /// <param name="query">Gives the user's query, asking for an expression for each of the columns.</param>
    /// <param name="key">Those of its columns that hold the key.</param>
    public KeySearch SearchOf(
        Func<Func<int, string>, string> query,
        IReadOnlyList<Column> columns,
        IReadOnlyList<Column> key
    )
    {
        SqlDialect dialect = database.Dialect;
        string select = string.Join(
            ", ",
            key.Select(column => dialect.Select($"q.{dialect.Quote(column.Name)}", column.Type))
        );
        return new(
            For,
            [.. key.Select(column => column.Type), ColumnType.Integer],
            Math.Min(MaxRows, dialect.Capabilities.MaxKeysPerQuery)
        );

        Statement For(IReadOnlyList<object?[]> rows, bool _)
        {
            var binds = new Binds(dialect);
            return binds.For(dialect.PerKey(binds, [.. columns.Select(column => column.Type)], rows, select, query));
        }
    }

    public Key? KeyOf(object?[] row, IReadOnlyList<ColumnType> types)
    {
        for (int i = 0; i < schema.Columns.Count; i++)
            row[i] = types[i].Unpadded(row[i]);
        return schema.Of(row.AsSpan(0, schema.Columns.Count));
    }

    /// <summary>Values as their columns store them. One that its column cannot hold is NULL, which matches nothing.</summary>
    public object?[] Fit(object?[] row, IReadOnlyList<Column> columns) =>
        [
            .. columns.Select(
                (column, i) =>
                    KeyedQuery.FitKey(
                        database.Dialect,
                        KeySchema.Typed(row[i], column.Type),
                        column.Type,
                        TimeZonePair.Utc
                    )
            ),
        ];

    /// <param name="query">Is told whether the plain statement has failed on a value.</param>
    /// <param name="setup">A statement to run first.</param>
    public async Task FindAsync(
        Func<bool, Statement> query,
        IReadOnlyList<ColumnType> types,
        KeySet into,
        string? setup,
        CancellationToken cancel
    )
    {
        await using SqlSession session = await database.OpenAsync(Purpose.Data, cancel);
        if (setup is not null)
            await session.ExecuteAsync(setup, cancel);
        try
        {
            await session.ForEachAsync(query(false), types, Take, cancel);
        }
        catch (SyncException error) when (error.Fault == Fault.Data)
        {
            await session.ForEachAsync(query(true), types, Take, cancel);
        }

        void Take(object?[] row)
        {
            if (KeyOf(row, types) is { } key)
                into.Add(key);
        }
    }
}
