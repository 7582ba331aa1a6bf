using System.Collections.Concurrent;
using SyncEngine.Catalog;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Mapping;

/// <summary>The values that the target works out for one table.</summary>
internal sealed record ComputedColumns(IReadOnlyList<Computed> OnInsert, IReadOnlyList<Computed> OnUpdate)
{
    public bool Has(Column column) => OnInsert.Concat(OnUpdate).Any(computed => computed.Column == column);
}

/// <summary>Turns one source entry's rows into one target table's.</summary>
/// <param name="leading">The columns that hold the entity's key; null if the table lacks them.</param>
internal sealed class TableMapping(
    SqlDialect dialect,
    TableInfo table,
    SourceTable source,
    Column[] key,
    Column[]? leading,
    TimeZonePair zones
)
{
    private const int MaxCachedShapes = 1000;

    private readonly ConcurrentDictionary<NameList, Plan> _plans = new();
    private readonly ConcurrentDictionary<string, RowLayout> _layouts = new();

    /// <summary>The source column of each target column that is always written.</summary>
    public required IReadOnlyDictionary<Column, string> SourceNames { get; init; }

    public required bool TakesAddedColumns { get; init; }

    public required IReadOnlyList<Column> InsertOnly { get; init; }

    public required ComputedColumns Expressions { get; init; }

    /// <summary>Whether it takes plain updates and inserts in place of an upsert.</summary>
    public required bool UpdatesFirst { get; init; }

    /// <summary>Whether rows that their entity no longer has are deleted. Those that entities share never are.</summary>
    public required bool Deletes { get; set; }

    /// <summary>Whether a row that the source joined to its entity in another letter case gets the entity's spelling.</summary>
    public required bool RespellsKey { get; init; }

    /// <summary>Whether such a row keeps its own spelling instead, because the target finds it under its entity's key all the same.</summary>
    public required bool IgnoresKeyCase { get; init; }

    /// <summary>Whether a row has been given its entity's spelling, and so differs from the source.</summary>
    public bool HasRespelled { get; private set; }

    /// <summary>How an entity's rows are found in a table that deletes and lacks the leading columns.</summary>
    public ParentLink? ParentLink { get; set; }

    /// <summary>Whether several entities may have one row.</summary>
    public bool MayBeShared => source.Link is not null && leading is null;

    public TableInfo Table => table;

    public TargetStore Store =>
        new(table.Id, table.Name, string.Join(',', leading?.Select(column => column.Name) ?? []))
        {
            OtherNames = table.Relatives,
        };

    public SourceTable Source => source;

    public TimeZonePair Zones => zones;

    public IReadOnlyList<Column> Key => key;

    public IReadOnlyList<Column>? Leading => leading;

    /// <summary>Whether a row's key names its entity, so that no two entities can share a row.</summary>
    public bool KeyNamesEntity { get; } = leading?.All(key.Contains) == true;

    /// <summary>Whether no unique index keeps the table from holding two rows under one key.</summary>
    public bool MayRepeatKeys =>
        !table.Indexes.Any(index =>
            index.IsUnique && index.Columns.All(name => key.Any(column => column.Name == name))
        );

    /// <summary>Whether a row that one entity no longer has may now be another's.</summary>
    public bool RowsCanMove => !KeyNamesEntity || IgnoresKeyCase;

    /// <summary>How many links lead from it to a table whose rows are found without one.</summary>
    public int LinkDepth => ParentLink is { } link ? link.Parent.LinkDepth + 1 : 0;

    /// <summary>Whether the rows that the target holds are looked up by entity, or else by their own keys.</summary>
    public bool FindsByEntity =>
        leading is not null && (Deletes || (KeyNamesEntity && table.HasIndexOn(leading[0].Name)));

    /// <summary>Whether an index finds the rows of one entity.</summary>
    public bool IsIndexedByEntity { get; } = leading?.Any(column => table.HasIndexOn(column.Name)) == true;

    /// <summary>The key, and the entity's or the parent's. A delete names both, so that it spares a row which has just moved to another.</summary>
    public Column[] IdentifyingColumns =>
        field ??= [.. key.Union(ParentLink?.ChildColumns ?? (FindsByEntity ? leading! : []))];

    /// <summary>The <see cref="IdentifyingColumns"/> columns, followed by any leading columns that are not among them.</summary>
    public Column[] LocatingColumns => field ??= [.. IdentifyingColumns.Union(leading ?? [])];

    /// <summary>The columns that are always written, and kept in step.</summary>
    public Column[] SyncedColumns =>
        field ??= [.. key.Union(table.Columns.Where(SourceNames.ContainsKey).Except(InsertOnly))];

    /// <summary>Whether a row holds anything that the source could not give again.</summary>
    public bool HasOwnValues => table.Columns.Any(column => !column.IsGenerated && !SyncedColumns.Contains(column));

    public RowKeyComparer KeyComparer { get; } = new(key.Length);

    /// <summary>The target column that a source column fills, one of the key if there are several.</summary>
    public Column? FilledFrom(string sourceColumn) =>
        SourceNames
            .Where(pair => pair.Value.Equals(sourceColumn, StringComparison.OrdinalIgnoreCase))
            .Select(pair => pair.Key)
            .OrderBy(column => !key.Contains(column))
            .FirstOrDefault();

    /// <param name="keepPacked">Whether values that need no conversion may stay packed. Keys never do.</param>
    /// <exception cref="SyncException">A column cannot hold its value.</exception>
    public TargetRow Map(Row row, int entity, object?[]? entityKey, bool keepPacked)
    {
        Plan plan = _plans.TryGetValue(row.Shape, out Plan? known) ? known : PlanFor(row.Shape);
        Span<int> fields = row.Shape.Count <= 2048 ? stackalloc int[row.Shape.Count] : new int[row.Shape.Count];
        PackedRows? packed = row.Locate(fields);
        object?[] values = new object?[plan.Cells.Length];
        if (keepPacked && packed is not null)
            plan.Packed.CopyTo(values.AsSpan());

        for (int i = 0; i < values.Length; i++)
        {
            if (values[i] is not null)
                continue;

            (int ordinal, ColumnType from, Column to) = plan.Cells[i];
            try
            {
                object? value =
                    ordinal < 0 ? null
                    : packed is null ? row.Values[ordinal]
                    : packed.Read(fields[ordinal], ordinal);
                if (
                    value is not null
                    && !(value is "" && to.Type.Kind == ValueKind.Text && dialect.Capabilities.EmptyTextIsNull)
                )
                    values[i] = dialect.Values.ToStoredForm(
                        ValueCoercion.Convert(value, from, to.Type, zones),
                        to.Type
                    );
                if (to.Type.Charset is not null && values[i] is string text)
                    dialect.Values.EnsureEncodable(text, to.Type);
                if (values[i] is null && i < key.Length)
                    throw new SyncException(Fault.Data, "part of the key is NULL or empty");
            }
            catch (SyncException error)
            {
                throw error.At($"{table.Name}.{to.Name}");
            }
        }

        // A row under another key would never be found again, to be updated or deleted.
        for (int i = 0; entityKey is not null && i < entityKey.Length; i++)
        {
            int at = plan.Leading[i];
            if (
                at >= 0
                && RespellsKey
                && values[at] is string own
                && own != entityKey[i] as string
                && own.Equals(entityKey[i] as string, StringComparison.OrdinalIgnoreCase)
            )
            {
                if (IgnoresKeyCase)
                    continue;
                (values[at], HasRespelled) = (entityKey[i], true);
            }

            if (at >= 0 && plan.Cells[at].From.Kind == ValueKind.Decimal && IsSameNumber(values[at], entityKey[i]))
                values[at] = entityKey[i];
            if (at < 0 || ValueOrder.Compare(values[at], entityKey[i]) != 0)
                throw new SyncException(
                    Fault.Data,
                    $"{table.Name}.{leading![i].Name}: a row does not carry its entity's key, which \"on_missing\": \"delete\" needs"
                );
        }

        return new(plan.Layout, values, entity, row);
    }

    /// <summary>A value that the target gave back, in the form that <see cref="Map"/> gives.</summary>
    public object? Canonical(object? stored, ColumnType type)
    {
        try
        {
            return stored is null
                ? null
                : dialect.Values.ToStoredForm(ValueCoercion.Convert(stored, type, type, zones), type);
        }
        catch (SyncException)
        {
            return stored;
        }
    }

    /// <summary>The same for a row that was read with these columns.</summary>
    public object?[] Canonical(object?[] stored, IReadOnlyList<Column> columns) =>
        [.. columns.Select((column, i) => Canonical(stored[i], column.Type))];

    /// <summary>Some of the values of a row that begins with those of <see cref="IdentifyingColumns"/>.</summary>
    public object?[] Pick(IReadOnlyList<Column> columns, object?[] row) =>
        [.. columns.Select(column => row[Array.IndexOf(LocatingColumns, column)])];

    public bool IsStoredAlike(object? wanted, object? stored) => dialect.Values.HasSameStorageClass(wanted, stored);

    /// <summary>Whether two values of a column differ at most in how JSON or XML is laid out.</summary>
    public bool AreSame(object? wanted, object? stored, ColumnType type) =>
        ValueOrder.Compare(wanted, stored) == 0
        || (wanted is string left && stored is string right && dialect.Values.AreEquivalent(left, right, type));

    /// <summary>Reads what the table holds under the keys of some rows.</summary>
    /// <param name="take">Gets the position of the row, and the columns. Returning false ends the reading.</param>
    /// <returns>False if it was ended.</returns>
    public Task<bool> ReadByKeyAsync(
        SqlSession session,
        List<TargetRow> rows,
        IReadOnlyList<Column> columns,
        Func<int, object?[], bool> take,
        CancellationToken cancel
    ) =>
        new KeyedQuery(dialect, table.Sql, key, columns).ReadAsync(
            session,
            rows.ConvertAll(row => row.Values[..key.Length]),
            take,
            cancel
        );

    /// <summary>Whether writing a value over a stored one would change nothing.</summary>
    public bool HasSameValue(object? stored, object? wanted, ColumnType type)
    {
        (object? held, object? given) = (Canonical(stored, type), Canonical(wanted, type));
        return held is not null && given is not null && dialect.Values.PreservesFormatting(type)
            ? ValueText.Format(held) == ValueText.Format(given)
            : IsStoredAlike(wanted, stored) && AreSame(given, held, type);
    }

    /// <summary>A key has one spelling, so a column of text holds 1.10 as 1.1.</summary>
    private static bool IsSameNumber(object? value, object? key) =>
        value is string text
        && key is string spelled
        && ExactNumber.From(text)?.WithoutTrailingZeros().ToString() == spelled;

    private Plan PlanFor(NameList shape)
    {
        Column[] columns =
        [
            .. key.Union(
                table.Columns.Where(column =>
                    SourceNames.ContainsKey(column)
                    || (TakesAddedColumns && !IsComputed(column) && IsAdded(shape, column))
                )
            ),
        ];
        RowLayout layout = _layouts.GetOrAdd(string.Join('\0', columns.Select(column => column.Name)), _ =>
            new(table, columns, key.Length, [.. columns.Except(key).Except(InsertOnly)])
            {
                OnInsert = Expressions.OnInsert,
                OnUpdate = Expressions.OnUpdate,
            }
        );
        (int Ordinal, ColumnType From, Column To)[] cells =
        [
            .. columns
                .Select(column => SourceNames.GetValueOrDefault(column, column.Name))
                .Select((name, i) => (shape.IndexOf(name), source.TypeOf(name), columns[i])),
        ];
        var plan = new Plan(
            layout,
            cells,
            [.. (leading ?? []).Select(column => Array.IndexOf(columns, column))],
            [.. cells.Select(cell => PackedCellOf(cell.Ordinal, cell.From, cell.To))]
        );
        return _plans.Count < MaxCachedShapes ? _plans[shape] = plan : plan;

        // A row of another shape came from another entry, whose types are not known here.
        PackedCell? PackedCellOf(int ordinal, ColumnType given, Column to) =>
            shape == source.Shape
            && ordinal >= 0
            && to.Type with { Name = given.Name } == given
            && !key.Contains(to)
            && leading?.Contains(to) != true
                ? new(ordinal)
                : null;
    }

    private bool IsComputed(Column column) => column.IsGenerated || Expressions.Has(column);

    private bool IsAdded(NameList shape, Column column) => !source.Has(column.Name) && shape.IndexOf(column.Name) >= 0;

    private sealed record Plan(
        RowLayout Layout,
        (int Ordinal, ColumnType From, Column To)[] Cells,
        int[] Leading,
        object?[] Packed
    );
}
