using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Sql.Statements;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Mapping;

/// <summary>An entity's rows for each target table, or why it has none.</summary>
/// <param name="KeyValues">Null for a key that no entity can have.</param>
/// <param name="Rows">By table; null if the entity is gone, or has failed.</param>
internal sealed record MappedEntity(Key Key, object?[]? KeyValues, TargetRow[][]? Rows, SyncException? Error = null);

/// <summary>A feed's target tables, in loading order: how entities become their rows, and how their rows are found again.</summary>
internal sealed class EntityRowMapper(SqlDialect dialect, KeySchema keySchema, List<TableMapping> tables, bool deletes)
{
    public IReadOnlyList<TableMapping> Tables => tables;

    public bool Deletes => deletes;

    public SqlDialect Dialect => dialect;

    /// <param name="keepPacked">Whether whoever takes the rows understands a <see cref="PackedCell"/>.</param>
    public MappedEntity Map(KeyedEntity item, int position, bool keepPacked)
    {
        // A key that only the target could have is still looked up there, as its text.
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

    /// <summary>The typed parts of an entity's key; none if no entity can have it.</summary>
    public object?[] ValuesOf(Key key) => keySchema.Values(key) ?? [];

    /// <summary>The entity's key that a target row's leading values stand for.</summary>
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

        // Text such as "007" reads as the number 7, but the row of entity 7 would hold "7".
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

    /// <summary>The text "0250" would find the rows of "250" in a column of numbers, and have them deleted.</summary>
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
                throw new SyncException(Fault.Data, $"A transform added null to {table.Source.Name} in place of a row");

            mapped[i] = table.Map(rows[i], position, entityKey, keepPacked);
            ascending &= i == 0 || IsAfter(mapped[i].Values, mapped[i - 1].Values, table.Key.Count);
        }

        return ascending ? mapped : WithoutRepeats(table, mapped);
    }

    private object?[] StoredKey(TableMapping table, Key key, object?[] keyValues)
    {
        object?[] stored = Fitted(table, keyValues);

        // If the key did not read back as itself, the entity's rows would look like another's, and be deleted.
        return (keySchema.IsInteger && stored[0] is long) || KeyOf(table, stored) == key
            ? stored
            : throw new SyncException(
                Fault.Data,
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

    /// <summary>A join may repeat a row, which does no harm. Two different rows under one key would lose one of them.</summary>
    private static TargetRow[] WithoutRepeats(TableMapping table, TargetRow[] rows)
    {
        Dictionary<object?[], TargetRow> distinct = new(table.KeyComparer);
        foreach (TargetRow row in rows)
        {
            if (!distinct.TryAdd(row.Values, row) && !AreEqual(distinct[row.Values], row))
                throw new SyncException(
                    Fault.Data,
                    $"{table.Table.Name}: two different rows have the same primary key ({string.Join(", ", table.Key.Select(column => column.Name))})"
                );
        }

        return [.. distinct.Values];
    }
}
