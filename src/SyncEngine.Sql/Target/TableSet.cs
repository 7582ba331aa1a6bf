using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target;

/// <summary>An entity's rows for each target table, or why it has none.</summary>
/// <param name="KeyValues">Null for a key that no entity can have.</param>
/// <param name="Rows">By table; null if the entity is gone, or has failed.</param>
internal sealed record MappedEntity(Key Key, object?[]? KeyValues, TargetRow[][]? Rows, SyncException? Error = null);

/// <summary>A feed's target tables, in loading order: how entities become their rows, and how their rows are found again.</summary>
internal sealed class TableSet(SqlDialect dialect, KeySchema shape, List<TableMapping> tables, bool deletes)
{
    public IReadOnlyList<TableMapping> Tables => tables;

    public bool Deletes => deletes;

    public SqlDialect Dialect => dialect;

    /// <param name="keepPacked">Whether whoever takes the rows understands a <see cref="PackedCell"/>.</param>
    public MappedEntity Map(KeyedEntity item, int position, bool keepPacked)
    {
        // A key that only the target could have is still looked up there, as its text.
        object?[]? key = shape.Values(item.Key) ?? shape.Split(item.Key.Text)?.Cast<object?>().ToArray();
        try
        {
            var rows = item.Entity is null ? null : new TargetRow[tables.Count][];
            for (int i = 0; rows is not null && i < rows.Length; i++)
                rows[i] = MapRows(
                    tables[i],
                    item.Entity!.RowsAt(tables[i].Source.Ordinal) ?? [],
                    item.Key,
                    key!,
                    position,
                    keepPacked
                );
            for (int i = 0; rows is not null && i < rows.Length; i++)
                tables[i].HeldUnder?.RequireParents(rows[i], rows[PositionOfParent(tables[i])]);
            return new(item.Key, key, rows);
        }
        catch (SyncException error)
        {
            return new(item.Key, key, null, error);
        }
    }

    /// <summary>The typed parts of an entity's key; none if no entity can have it.</summary>
    public object?[] ValuesOf(Key key) => shape.Values(key) ?? [];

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
                        DateTime { Kind: DateTimeKind.Utc } time when shape.Columns[i].Type.Kind != ValueKind.Instant =>
                            TimeZoneInfo.ConvertTimeFromUtc(time, table.Zones.Source),
                        DateTime { Kind: DateTimeKind.Unspecified } time
                            when shape.Columns[i].Type.Kind == ValueKind.Instant => new DateTimeOffset(
                            time,
                            table.Zones.Target.GetUtcOffset(time)
                        ).UtcDateTime,
                        _ => value,
                    }
            ),
        ];

        // Text such as "007" reads as the number 7, but the row of entity 7 would hold "7".
        return
            shape.Of(values) is { } key
            && (
                values.Length == 1 && values[0] is long or int or short
                || IsStoredAs(table, shape.Values(key)!, leading)
            )
            ? key
            : new KeySchema([.. table.Leading!.Select(column => column with { Type = ColumnType.Any })]).Of(values);
    }

    /// <summary>Reads what the target holds of these entities.</summary>
    /// <param name="columns">The table's key, then its leading columns if it is read by entity, then any others.</param>
    /// <param name="take">Gets the position of the entity in <paramref name="entities"/>, and the row. Returning false ends the reading.</param>
    /// <param name="metTwin">Called for a row that is left out, because it has an entity's key in another spelling.</param>
    public Task<bool> ReadHeldAsync(
        SqlSession session,
        int tableIndex,
        IReadOnlyList<MappedEntity> entities,
        IReadOnlyList<Column> columns,
        Func<int, object?[], bool> take,
        CancellationToken cancel,
        Action? metTwin = null
    )
    {
        TableMapping table = tables[tableIndex];
        if (table.HeldUnder is not null)
            return ReadUnderParentsAsync(session, table, entities, columns, take, cancel);
        return table.FindsByEntity
            ? ReadByEntityAsync(session, table, entities, columns, take, cancel, metTwin)
            : ReadByOwnKeysAsync(session, tableIndex, entities, columns, take, cancel);
    }

    /// <summary>The same, for a table that has the leading columns. They have to be among those that are read.</summary>
    public Task<bool> ReadByEntityAsync(
        SqlSession session,
        TableMapping table,
        IReadOnlyList<MappedEntity> entities,
        IReadOnlyList<Column> columns,
        Func<int, object?[], bool> take,
        CancellationToken cancel,
        Action? metTwin = null
    )
    {
        // A collation that ignores case also finds the rows of another entity, which are not this one's to delete.
        int[] leading = [.. table.Leading!.Select(column => columns.ToList().IndexOf(column))];
        bool hasText = table.Leading!.Any(column => column.Type.Kind == ValueKind.Text);
        return new KeyedQuery(dialect, table.Table.Sql, table.Leading!, columns) { Zones = table.Zones }.ReadAsync(
            session,
            [.. entities.Select(entity => IsAnothersSpelling(table, entity) ? null : entity.KeyValues)],
            TakeOwn,
            cancel
        );

        bool TakeOwn(int entity, object?[] row)
        {
            if (
                !hasText
                || !deletes
                || table.IgnoresKeyCase
                || IsStoredAs(table, entities[entity].KeyValues!, [.. leading.Select(ordinal => row[ordinal])])
            )
                return take(entity, row);

            metTwin?.Invoke();
            return true;
        }
    }

    /// <summary>For each row of a table that is found through its link, the stored rows that it links to.</summary>
    /// <param name="rows">Their values, and the parents', are those of <see cref="TableMapping.Identifying"/>.</param>
    public async Task<List<object?[]>[]> ReadParentsAsync(
        SqlSession session,
        TableMapping table,
        List<object?[]> rows,
        CancellationToken cancel
    )
    {
        if (table.HeldUnder is not { Parent: var parent } link)
            return [];

        List<object?[]>[] parents = [.. rows.Select(_ => new List<object?[]>())];
        var query = new KeyedQuery(dialect, parent.Table.Sql, link.Theirs, parent.Identifying) { Zones = table.Zones };
        await query.ReadAsync(session, rows.ConvertAll(row => table.Pick(link.Own, row)), Take, cancel);
        return parents;

        bool Take(int index, object?[] row)
        {
            parents[index].Add(parent.Canonical(row, parent.Identifying));
            return true;
        }
    }

    /// <summary>Follows stored rows up their links, to find the entities under which the target holds them.</summary>
    /// <param name="groups">Rows of the table. Each has the values of <see cref="TableMapping.Locating"/>.</param>
    /// <returns>Each entity, with the position of the group that led to it.</returns>
    public async Task<List<(Key Entity, int Row)>> FindHoldersAsync(
        SqlSession session,
        TableMapping table,
        List<object?[]>[] groups,
        CancellationToken cancel
    )
    {
        List<(object?[] Values, int Group)> rows = [.. groups.SelectMany((group, i) => group.Select(row => (row, i)))];
        for (; table.HeldUnder is { } link; table = link.Parent)
        {
            List<object?[]>[] parents = await ReadParentsAsync(
                session,
                table,
                rows.ConvertAll(row => row.Values),
                cancel
            );
            rows = [.. rows.Zip(parents).SelectMany(pair => pair.Second, (pair, parent) => (parent, pair.First.Group))];
        }

        return
        [
            .. from row in table.Leading is null ? [] : rows
            let entity = KeyOf(table, table.Pick(table.Leading!, row.Values))
            where entity is not null
            select (entity.Value, row.Group),
        ];
    }

    /// <summary>Reads what the table holds under the keys of the entities' own rows, whichever entity it holds them for.</summary>
    private Task<bool> ReadByOwnKeysAsync(
        SqlSession session,
        int tableIndex,
        IReadOnlyList<MappedEntity> entities,
        IReadOnlyList<Column> columns,
        Func<int, object?[], bool> take,
        CancellationToken cancel
    )
    {
        List<(int Entity, TargetRow Row)> rows =
        [
            .. entities.SelectMany((entity, i) => (entity.Rows?[tableIndex] ?? []).Select(row => (i, row))),
        ];
        return tables[tableIndex]
            .ReadByKeyAsync(
                session,
                rows.ConvertAll(item => item.Row),
                columns,
                (i, row) => take(rows[i].Entity, row),
                cancel
            );
    }

    /// <summary>A parent that is about to arrive brings the rows that the target has under it, and one that is about to go takes them along.</summary>
    private async Task<bool> ReadUnderParentsAsync(
        SqlSession session,
        TableMapping table,
        IReadOnlyList<MappedEntity> entities,
        IReadOnlyList<Column> columns,
        Func<int, object?[], bool> take,
        CancellationToken cancel
    )
    {
        Holding link = table.HeldUnder!;
        int above = PositionOfParent(table);

        // Each is a parent's values, and then its entity's position.
        HashSet<object?[]> parents = new(new RowKeyComparer(link.Theirs.Count + 1));
        foreach ((int position, MappedEntity entity) in entities.Index())
        {
            foreach (TargetRow row in entity.Rows?[above] ?? [])
                parents.Add([.. link.Theirs.Select(row.ValueOf), position]);
        }

        Column[] read = [.. link.Parent.Identifying.Union(link.Theirs)];
        if (link.FollowsParent || link.Parent.HeldUnder is not null)
            await ReadHeldAsync(session, above, entities, read, TakeParent, cancel);

        // An arriving parent may be stored under another entity, with another link value that still has children.
        if (link.MayChange && !link.Parent.KeyNamesEntity)
            await ReadByOwnKeysAsync(session, above, entities, read, TakeParent, cancel);

        List<object?[]> all = [.. parents];
        return await ParentlessRows.ReadAsync(session, this, table, entities, columns, take, cancel)
            && await new KeyedQuery(dialect, table.Table.Sql, link.Own, columns) { Zones = table.Zones }.ReadAsync(
                session,
                all.ConvertAll(parent => parent[..^1]),
                (i, row) => take((int)all[i][^1]!, row),
                cancel
            );

        bool TakeParent(int position, object?[] row)
        {
            parents.Add([
                .. link.Theirs.Select(column => link.Parent.Canonical(row[Array.IndexOf(read, column)], column.Type)),
                position,
            ]);
            return true;
        }
    }

    /// <summary>The text "0250" would find the rows of "250" in a column of numbers, and have them deleted.</summary>
    private bool IsAnothersSpelling(TableMapping table, MappedEntity entity)
    {
        bool mayBe = deletes && entity.Rows is null && shape.Columns.Any(column => column.Type.Kind == ValueKind.Text);
        if (!mayBe || shape.Values(entity.Key) is not { } values)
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

    private int PositionOfParent(TableMapping table) => tables.IndexOf(table.HeldUnder!.Parent);

    private bool IsStoredAs(TableMapping table, object?[] key, object?[] leading) =>
        table
            .Leading!.Index()
            .All(column =>
                column.Item.Type.Kind != ValueKind.Text
                || ValueOrder.Compare(
                    KeyedQuery.FitKey(dialect, key[column.Index], column.Item.Type, table.Zones),
                    table.Canonical(leading[column.Index], column.Item.Type)
                ) == 0
            );

    private TargetRow[] MapRows(
        TableMapping table,
        List<Row> rows,
        Key key,
        object?[] keyValues,
        int position,
        bool keepPacked
    )
    {
        object?[]? entityKey =
            deletes && rows.Count > 0 && table.Leading is not null ? StoredKey(table, key, keyValues) : null;
        var mapped = new TargetRow[rows.Count];
        bool ascending = true;
        for (int i = 0; i < mapped.Length; i++)
        {
            mapped[i] = table.Map(
                rows[i]
                    ?? throw new SyncException(
                        Fault.Data,
                        $"A transform added null to {table.Source.Name} in place of a row"
                    ),
                position,
                entityKey,
                keepPacked
            );
            ascending &= i == 0 || IsAfter(mapped[i].Values, mapped[i - 1].Values, table.Key.Count);
        }

        return ascending ? mapped : WithoutRepeats(table, mapped);
    }

    private object?[] StoredKey(TableMapping table, Key key, object?[] keyValues)
    {
        object?[] stored = Fitted(table, keyValues);

        // If the key did not read back as itself, the entity's rows would look like another's, and be deleted.
        return (shape.IsInteger && stored[0] is long) || KeyOf(table, stored) == key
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
