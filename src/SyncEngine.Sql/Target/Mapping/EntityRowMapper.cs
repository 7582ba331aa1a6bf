using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Sql.Statements;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Mapping;

/// <summary>One entity, converted to rows for each target table.</summary>
/// <param name="KeyValues">The typed parts of its key. Null for a key that no entity can have.</param>
/// <param name="Rows">
/// One array for each table. Null if the entity is gone from the source, or could not be converted.
/// </param>
internal sealed record MappedEntity(Key Key, object?[]? KeyValues, TargetRow[][]? Rows, SyncException? Error = null);

/// <summary>
/// Converts entities to the rows of a pipeline's target tables, and converts stored key values back to entity keys. The
/// tables are in loading order.
/// </summary>
internal sealed class EntityRowMapper(SqlDialect dialect, KeySchema keySchema, List<TableMapping> tables, bool deletes)
{
    public IReadOnlyList<TableMapping> Tables => tables;

    public bool Deletes => deletes;

    public SqlDialect Dialect => dialect;

    /// <param name="keepPacked">Whether the caller can handle a <see cref="PackedCell"/> in place of a value.</param>
    public MappedEntity Map(KeyedEntity item, int position, bool keepPacked)
    {
        // A key that does not fit the source's types can still exist in the target, so it is looked up there as text.
        object?[]? key = keySchema.Values(item.Key) ?? keySchema.Split(item.Key.Text)?.Cast<object?>().ToArray();
        try
        {
            var rows = item.Entity is null ? null : new TargetRow[tables.Count][];
            for (int i = 0; rows is not null && i < rows.Length; i++)
                rows[i] = MapRows(tables[i], item, key!, position, keepPacked);
            for (int i = 0; rows is not null && i < rows.Length; i++)
                tables[i].ParentLink?.RequireParents(rows[i], rows[IndexOf(tables[i].ParentLink!.Parent)]);
            return new(item.Key, key, rows);
        }
        catch (SyncException error)
        {
            return new(item.Key, key, null, error);
        }
    }

    /// <summary>The typed parts of an entity's key. Empty if no entity can have that key.</summary>
    public object?[] ValuesOf(Key key) => keySchema.Values(key) ?? [];

    /// <summary>
    /// The key of the entity that a stored row belongs to, given the values of the row's leading columns.
    /// </summary>
    public Key? KeyOf(TableMapping table, object?[] leading)
    {
        object?[] values =
        [
            .. leading.Select(
                (value, i) =>
                    value switch
                    {
                        string text when table.Leading![i].Type.IsPadded => text.TrimEnd(' '),
                        DateTime { Kind: DateTimeKind.Utc } time
                            when keySchema.Columns[i].Type.Kind != ValueKind.Instant => TimeZoneInfo.ConvertTimeFromUtc(
                            time,
                            table.Zones.Source
                        ),
                        DateTime { Kind: DateTimeKind.Unspecified } time
                            when keySchema.Columns[i].Type.Kind == ValueKind.Instant => new DateTimeOffset(
                            time,
                            table.Zones.Target.GetUtcOffset(time)
                        ).UtcDateTime,
                        _ => value,
                    }
            ),
        ];

        // The text "007" parses as the number 7, but a row of entity 7 would hold "7". Such a row gets a key of its
        // own.
        return
            keySchema.Of(values) is { } key
            && (
                values.Length == 1 && values[0] is long or int or short
                || IsStoredAs(table, keySchema.Values(key)!, leading)
            )
            ? key
            : new KeySchema([.. table.Leading!.Select(column => column with { Type = ColumnType.Any })]).Of(values);
    }

    public int IndexOf(TableMapping table) => tables.IndexOf(table);

    /// <summary>
    /// Whether a deleted entity's key would find another entity's rows. In a numeric column the text key "0250" finds
    /// the rows of "250", and those must not be deleted.
    /// </summary>
    public bool IsAnothersSpelling(TableMapping table, MappedEntity entity)
    {
        bool mayBe =
            deletes && entity.Rows is null && keySchema.Columns.Any(column => column.Type.Kind == ValueKind.Text);
        if (!mayBe || keySchema.Values(entity.Key) is not { } values)
            return false;

        object?[] stored = Fitted(table, values);
        return !stored.Contains(null) && KeyOf(table, stored) != entity.Key;
    }

    private object?[] Fitted(TableMapping table, object?[] keyValues)
    {
        object?[] stored = new object?[keyValues.Length];
        for (int i = 0; i < stored.Length; i++)
            stored[i] = KeyedQuery.FitKey(dialect, keyValues[i], table.Leading![i].Type, table.Zones);
        return stored;
    }

    /// <summary>Whether the leading values of a stored row are exactly this key, letter case included.</summary>
    public bool IsStoredAs(TableMapping table, object?[] key, object?[] leading) =>
        table
            .Leading!.Index()
            .All(column =>
                column.Item.Type.Kind != ValueKind.Text
                || ValueOrder.Compare(
                    KeyedQuery.FitKey(dialect, key[column.Index], column.Item.Type, table.Zones),
                    table.Canonical(leading[column.Index], column.Item.Type)
                ) == 0
            );

    private TargetRow[] MapRows(TableMapping table, KeyedEntity item, object?[] key, int position, bool keepPacked)
    {
        List<Row> rows = item.Entity!.RowsAt(table.Source.Ordinal) ?? [];
        object?[]? entityKey =
            deletes && rows.Count > 0 && table.Leading is not null ? StoredKey(table, item.Key, key) : null;
        var mapped = new TargetRow[rows.Count];
        bool ascending = true;
        for (int i = 0; i < mapped.Length; i++)
        {
            if (rows[i] is null)
                throw new SyncException(
                    Fault.Data,
                    MessageCode.TransformFailed,
                    $"A transform added null to {table.Source.Name} in place of a row"
                );

            mapped[i] = table.Map(rows[i], position, entityKey, keepPacked);
            ascending &= i == 0 || IsAfter(mapped[i].Values, mapped[i - 1].Values, table.Key.Count);
        }

        return ascending ? mapped : WithoutRepeats(table, mapped);
    }

    private object?[] StoredKey(TableMapping table, Key key, object?[] keyValues)
    {
        object?[] stored = Fitted(table, keyValues);

        // The key must read back from the column unchanged. Otherwise the entity's rows would look like another
        // entity's, and be deleted.
        return (keySchema.IsInteger && stored[0] is long) || KeyOf(table, stored) == key
            ? stored
            : throw new SyncException(
                Fault.Data,
                MessageCode.ValueDoesNotFit,
                $"{table.Table.Name}.{table.Leading![0].Name}: {table.Leading[0].Type.Name} cannot hold the entity's key as it is"
            );
    }

    private static bool IsAfter(object?[] row, object?[] previous, int keyCount)
    {
        for (int i = 0; i < keyCount; i++)
        {
            if (ValueOrder.Compare(row[i], previous[i]) is int order and not 0)
                return order > 0;
        }

        return false;
    }

    private static bool AreEqual(TargetRow one, TargetRow other) =>
        one.Values.Length == other.Values.Length
        && Enumerable.Range(0, one.Values.Length).All(i => ValueOrder.Compare(one.ValueAt(i), other.ValueAt(i)) == 0);

    /// <summary>
    /// Removes identical duplicates, which a join may produce. Two different rows with one primary key are an error,
    /// because one of them would be lost.
    /// </summary>
    private static TargetRow[] WithoutRepeats(TableMapping table, TargetRow[] rows)
    {
        Dictionary<object?[], TargetRow> distinct = new(table.KeyComparer);
        foreach (TargetRow row in rows)
        {
            if (!distinct.TryAdd(row.Values, row) && !AreEqual(distinct[row.Values], row))
                throw new SyncException(
                    Fault.Data,
                    MessageCode.DuplicateRows,
                    $"{table.Table.Name}: two different rows have the same primary key ({string.Join(", ", table.Key.Select(column => column.Name))})"
                );
        }

        return [.. distinct.Values];
    }
}
