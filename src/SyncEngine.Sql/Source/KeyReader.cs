using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>Runs statements that select entity keys, and converts their rows to the keys of one pipeline.</summary>
internal sealed class KeyReader(SqlDatabase database, KeySchema schema)
{
    public KeySchema Schema => schema;

    /// <returns>Null if the path has no steps, so that the row's own columns are the key.</returns>
    public KeySearch? SearchOf(JoinPath path)
    {
        return path.Steps.Count == 0 ? null : new(For, path.KeyTypes, database.Dialect.Capabilities.MaxKeys);

        Statement For(IReadOnlyList<object?[]> rows, bool isFenced) =>
            (path with { IsFenced = isFenced }).FromValues(database.Dialect, rows, numbered: false);
    }

    public Key? KeyOf(object?[] row, IReadOnlyList<ColumnType> types)
    {
        for (int i = 0; i < schema.Columns.Count; i++)
            row[i] = types[i].Unpadded(row[i]);
        return schema.Of(row.AsSpan(0, schema.Columns.Count));
    }

    /// <summary>
    /// Converts values to the types of their columns. A value that its column cannot hold becomes NULL, and matches
    /// nothing.
    /// </summary>
    public object?[] Fit(object?[] row, IReadOnlyList<Column> columns) =>
        [.. columns.Select((column, i) => Fit(row[i], column.Type))];

    /// <summary>
    /// Runs a statement and adds the keys that it returns. If it fails on a value, runs its fenced form instead.
    /// </summary>
    /// <param name="query">Builds the statement. Its argument is <see cref="JoinPath.IsFenced"/>.</param>
    /// <param name="setup">A statement to run first in the same session.</param>
    public async Task FindAsync(
        Func<bool, Statement> query,
        IReadOnlyList<ColumnType> types,
        KeySet into,
        string? setup,
        CancellationToken cancel
    )
    {
        await using SqlSession session = await database.OpenAsync(SessionPurpose.Data, cancel);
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

    private object? Fit(object? value, ColumnType type) =>
        KeyedQuery.FitKey(database.Dialect, KeySchema.Typed(value, type), type, TimeZonePair.Utc);
}
