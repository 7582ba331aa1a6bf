using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Values;

namespace SyncEngine.Sql.Statements;

/// <summary>Reads the rows of many keys from one table or query, and says which key each row belongs to.</summary>
/// <param name="relation">A table's name, or a query in parentheses.</param>
internal sealed class KeyedQuery(
    SqlDialect dialect,
    string relation,
    IReadOnlyList<Column> key,
    IReadOnlyList<Column> columns
)
{
    private readonly ColumnType[] _keyTypes = [.. key.Select(column => column.Type.AsKey())];
    private readonly string _select = string.Join(
        ", ",
        columns.Select(column => dialect.Select("q." + dialect.Quote(column.Name), column.Type))
    );

    /// <summary>Builds the user's own query for one key. If it is set, it is used instead of the relation.</summary>
    public Func<Func<int, string>, string>? PerKey { get; init; }

    /// <summary>Whether the relation has an ORDER BY, whose order the result must keep.</summary>
    public bool IsOrdered { get; init; }

    public TimeZonePair Zones { get; init; } = TimeZonePair.Utc;

    /// <summary>
    /// The position of the key among the selected columns; -1 unless the key is a single column that is selected.
    /// </summary>
    private int KeyAt =>
        PerKey is null && key is [var only] ? columns.ToList().FindIndex(column => column.Name == only.Name) : -1;

    /// <summary>The query for a single-column key, up to the comparison operator.</summary>
    private string Selection => $"select {_select} from {relation} q where q.{dialect.Quote(key[0].Name)}";

    /// <summary>
    /// Converts a part of a key to the form that a column stores; null if the column cannot hold the value. A key is
    /// never rounded, because it would then match another entity's row.
    /// </summary>
    public static object? FitKey(SqlDialect dialect, object? part, ColumnType type, TimeZonePair zones)
    {
        try
        {
            if (part is null)
                return null;

            // A 64-bit integer, the most common key, needs no conversion.
            if (part is long && type is { Kind: ValueKind.Integer, Precision: null, Length: null })
                return part;

            object stored = ValueCoercion.Convert(part, type, type, zones);
            object? fitted = dialect.Values.ToStoredForm(stored, type);
            bool mayRound =
                type.Kind is ValueKind.Decimal or ValueKind.Timestamp or ValueKind.Instant or ValueKind.Time;
            return
                mayRound
                && ValueOrder.Compare(fitted, ValueCoercion.Convert(part, type, type with { Scale = null }, zones)) != 0
                ? null
                : fitted;
        }
        catch (SyncException)
        {
            return null;
        }
    }

    /// <param name="keys">The parts of each key. A null key is skipped.</param>
    /// <param name="take">Gets the key's position and the row. Returning false ends the reading.</param>
    /// <returns>False if <paramref name="take"/> ended the reading.</returns>
    public async Task<bool> ReadAsync(
        SqlSession session,
        IReadOnlyList<object?[]?> keys,
        Func<int, object?[], bool> take,
        CancellationToken cancel
    )
    {
        ColumnType[] types = [.. columns.Select(column => column.Type)];
        foreach ((Statement statement, Func<object?[], long, int> locate, bool numbered) in Plan(keys))
        {
            if (
                !await session.ReadAsync(
                    statement,
                    types,
                    numbered,
                    (row, number) => locate(row, number) is int index && (index < 0 || take(index, row)),
                    cancel
                )
            )
                return false;
        }

        return true;
    }

    /// <summary>
    /// Reads the keys' rows as <see cref="Row"/> objects, packed in a buffer if the driver supports that.
    /// </summary>
    public Task<bool> ReadRowsAsync(
        SqlSession session,
        IReadOnlyList<object?[]?> keys,
        NameList shape,
        RowSink take,
        CancellationToken cancel
    ) =>
        ReadPackedAsync(session, keys, shape, take, cancel)
        ?? ReadPackedByJoinAsync(session, keys, shape, take, cancel)
        ?? ReadAsync(session, keys, (index, row) => take(index, new Row(shape, row), ValueSize.Of(row)), cancel);

    /// <param name="keys">The keys, without duplicates.</param>
    /// <returns>Null, without reading anything, if the driver cannot read these rows packed.</returns>
    public Task<bool>? ReadPackedAsync(
        SqlSession session,
        IReadOnlyList<object?[]?> keys,
        NameList shape,
        RowSink take,
        CancellationToken cancel
    ) =>
        KeyAt >= 0 && LiteralKeys.Of(keys, _keyTypes[0].Kind) is { } plain
            ? session.Database.ReadPackedAsync(
                session,
                new PackedReadByValue(Selection, columns, KeyAt, plain),
                shape,
                take,
                cancel
            )
            : null;

    /// <summary>Whether any of the keys has a row.</summary>
    public async Task<bool> AnyAsync(SqlSession session, IReadOnlyList<object?[]?> keys, CancellationToken cancel) =>
        !await ReadAsync(session, keys, (_, _) => false, cancel);

    public IEnumerable<(Statement Statement, Func<object?[], long, int> Locate, bool Numbered)> Plan(
        IReadOnlyList<object?[]?> keys
    )
    {
        // Integer keys that lie close together are read as one range, which is much cheaper than an index lookup for
        // each.
        if (
            KeyAt is >= 0 and int keyAt
            && _keyTypes[0].Kind == ValueKind.Integer
            && LiteralKeys.Of(keys, ValueKind.Integer) is { Range: var (low, high) } close
        )
            return
            [
                (
                    Statement.Of(
                        $"{Selection} between {dialect.Placeholder(1)} and {dialect.Placeholder(2)}",
                        low,
                        high
                    ),
                    (row, _) =>
                        row[keyAt] is long or int or short ? close.PositionOf(ValueOrder.ToInt64(row[keyAt]!)) : -1,
                    false
                ),
            ];

        return Fit(keys)
            .Chunk(PerKey is null ? dialect.Capabilities.MaxKeys : dialect.Capabilities.MaxKeysPerQuery)
            .Select(chunk =>
                (
                    Join([.. chunk.Select(item => item.Parts)]),
                    (Func<object?[], long, int>)((_, number) => chunk[number - 1].Index),
                    true
                )
            );
    }

    public Statement Join(IReadOnlyList<object?[]> keys) => Join(keys, new(dialect));

    private Statement Join(IReadOnlyList<object?[]> keys, BindList binds)
    {
        if (PerKey is not null)
            return binds.For(dialect.PerKey(binds, _keyTypes, keys, _select, PerKey));

        KeyTable table = dialect.Keys(binds, _keyTypes, keys);
        string matches = string.Join(" and ", key.Select((column, i) => $"q.{dialect.Quote(column.Name)} = k.k{i}"));

        // The planner pushes a plain condition into a subquery that groups or sorts, but it does not push a join there.
        string condition =
            table.FirstParts is not null && relation.StartsWith('(')
                ? $" where q.{dialect.Quote(key[0].Name)} = any({table.FirstParts})"
                : "";
        return binds.For(
            IsOrdered
                ? $"select {_select}, k.n from {table.Sql} k join (select q.*, row_number() over () as sync_order from {relation} q{condition}) q on {matches} order by q.sync_order"
                : $"select {_select}, k.n from {table.Sql} k join {relation} q on {matches}{condition}"
        );
    }

    /// <summary>The keys that the columns can hold, in their stored form, each with its position.</summary>
    private IEnumerable<(int Index, object?[] Parts)> Fit(IReadOnlyList<object?[]?> keys) =>
        from index in Enumerable.Range(0, keys.Count)
        where keys[index] is not null
        let parts = keys[index]!.Select((part, i) => FitKey(dialect, part, _keyTypes[i], Zones)).ToArray()
        where !parts.Contains(null)
        select (index, parts);

    /// <summary>Reads packed rows by joining the keys to the table. The server compares the keys, so this works for any key type and collation.</summary>
    /// <returns>Null, without reading anything, if the driver cannot read these rows packed.</returns>
    private Task<bool>? ReadPackedByJoinAsync(
        SqlSession session,
        IReadOnlyList<object?[]?> keys,
        NameList shape,
        RowSink take,
        CancellationToken cancel
    )
    {
        if (PerKey is not null || IsOrdered)
            return null;

        (int Index, object?[] Parts)[] fitted = [.. Fit(keys)];
        var read = new PackedReadByJoin(
            inline => Join(Array.ConvertAll(fitted, item => item.Parts), new(dialect, inline)).Text,
            columns,
            keys.Count,
            number => fitted[number - 1].Index
        );
        return fitted.Length == 0 ? null : session.Database.ReadPackedAsync(session, read, shape, take, cancel);
    }
}
