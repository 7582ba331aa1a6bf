using System.Collections.Concurrent;
using SyncEngine.Catalog;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Embeddings;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Mapping;

/// <summary>
/// The columns of one table that the target computes from the <c>expressions</c> in <c>target.json</c>.
/// </summary>
internal sealed record ComputedColumns(IReadOnlyList<ComputedColumn> OnInsert, IReadOnlyList<ComputedColumn> OnUpdate)
{
    public bool Has(Column column) => OnInsert.Concat(OnUpdate).Any(computed => computed.Column == column);
}

/// <summary>
/// Converts the rows of one source entry to rows of one target table, and describes how that table's rows are found.
/// </summary>
/// <param name="leading">The columns that hold the entity's key; null if the table has none.</param>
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

    /// <summary>For each target column that is always written, the name of its source column.</summary>
    public required IReadOnlyDictionary<Column, string> SourceNames { get; init; }

    public required bool TakesAddedColumns { get; init; }

    public required IReadOnlyList<Column> InsertOnly { get; init; }

    public required ComputedColumns Expressions { get; init; }

    /// <summary>Whether rows are written by an UPDATE and then an INSERT, instead of an upsert.</summary>
    public required bool UpdatesFirst { get; init; }

    /// <summary>
    /// Whether a row is deleted when its entity no longer has it. Rows that several entities share are never deleted.
    /// </summary>
    public required bool Deletes { get; set; }

    /// <summary>
    /// If set, a row is deleted by giving this column the time. Every write sets it to NULL, which clears that mark.
    /// </summary>
    public Column? DeletedColumn { get; init; }

    /// <summary>The columns that hold vectors and their hashes. They are among the <see cref="SourceNames"/>.</summary>
    public IReadOnlyList<EmbeddingColumns> Embeddings { get; init; } = [];

    /// <summary>SQL for a FROM clause that gives the rows which are not marked as deleted.</summary>
    public string LiveRows =>
        DeletedColumn is { } column
            ? $"(select * from {table.Sql} where {dialect.Quote(column.Name)} is null)"
            : table.Sql;

    /// <summary>
    /// Whether a row whose key columns differ from its entity's key only in letter case is written with the entity's
    /// spelling.
    /// </summary>
    public required bool RespellsKey { get; init; }

    /// <summary>
    /// Whether such a row keeps its own spelling instead. That is safe if the target's column ignores case, as
    /// <c>citext</c> does.
    /// </summary>
    public required bool IgnoresKeyCase { get; init; }

    /// <summary>Whether some row has been written with its entity's spelling, and so differs from the source.</summary>
    public bool HasRespelled { get; private set; }

    /// <summary>
    /// The link through which an entity's rows are found, in a table that deletes rows and has no leading columns.
    /// </summary>
    public ParentLink? ParentLink { get; set; }

    /// <summary>Whether one row may belong to several entities.</summary>
    public bool MayBeShared => source.Link is not null && leading is null;

    public TableInfo Table => table;

    public TargetStore Store =>
        new(table.Id, table.Name, string.Join(',', leading?.Select(column => column.Name) ?? []))
        {
            OtherNames = table.Relatives,
            HasOwnId = table.HasOwnId,
        };

    public SourceTable Source => source;

    public TimeZonePair Zones => zones;

    public IReadOnlyList<Column> Key => key;

    public IReadOnlyList<Column>? Leading => leading;

    /// <summary>
    /// Whether the primary key contains the entity's key, so that a row can belong to only one entity.
    /// </summary>
    public bool KeyNamesEntity { get; } = leading?.All(key.Contains) == true;

    /// <summary>Whether the table can hold two rows with the same key, because no unique index prevents it.</summary>
    public bool MayRepeatKeys =>
        !table.Indexes.Any(index =>
            index.IsUnique && index.Columns.All(name => key.Any(column => column.Name == name))
        );

    /// <summary>Whether a row that one entity no longer has may now belong to another entity.</summary>
    public bool RowsCanMove => !KeyNamesEntity || IgnoresKeyCase;

    /// <summary>The number of parent links between this table and one whose rows are found directly.</summary>
    public int LinkDepth => ParentLink is { } link ? link.Parent.LinkDepth + 1 : 0;

    /// <summary>
    /// Whether stored rows are looked up by their entity's key. If not, they are looked up by their primary keys.
    /// </summary>
    public bool FindsByEntity =>
        leading is not null && (Deletes || (KeyNamesEntity && table.HasIndexOn(leading[0].Name)));

    /// <summary>Whether the table has an index that finds the rows of one entity.</summary>
    public bool IsIndexedByEntity { get; } = leading?.Any(column => table.HasIndexOn(column.Name)) == true;

    /// <summary>
    /// The primary key, followed by the entity's key or the parent link. A delete matches all of them, so that it
    /// misses a row which has just moved to another entity.
    /// </summary>
    public Column[] IdentifyingColumns =>
        field ??= [.. key.Union(ParentLink?.ChildColumns ?? (FindsByEntity ? leading! : []))];

    /// <summary>
    /// The <see cref="IdentifyingColumns"/>, followed by any leading columns that are not among them.
    /// </summary>
    public Column[] LocatingColumns => field ??= [.. IdentifyingColumns.Union(leading ?? [])];

    /// <summary>The columns that every write sets, both on insert and on update.</summary>
    public Column[] SyncedColumns =>
        field ??= [.. key.Union(table.Columns.Where(SourceNames.ContainsKey).Except(InsertOnly))];

    /// <summary>Whether the table has columns whose values could not be restored from the source.</summary>
    public bool HasOwnValues => table.Columns.Any(column => !column.IsGenerated && !SyncedColumns.Contains(column));

    public RowKeyComparer KeyComparer { get; } = new(key.Length);

    /// <summary>The target column that a source column fills. If it fills several, a key column is preferred.</summary>
    public Column? FilledFrom(string sourceColumn) =>
        SourceNames
            .Where(pair => pair.Value.Equals(sourceColumn, StringComparison.OrdinalIgnoreCase))
            .Select(pair => pair.Key)
            .OrderBy(column => !key.Contains(column))
            .FirstOrDefault();

    /// <summary>
    /// Converts one source row to the target's types. Throws <see cref="SyncException"/> if a column cannot hold its
    /// value.
    /// </summary>
    /// <param name="keepPacked">
    /// Whether values that need no conversion may stay in the driver's binary form. Key values never do.
    /// </param>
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

        // Check that the row carries its entity's key. Under any other key it could never be found again, to be updated
        // or deleted.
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

    /// <summary>
    /// Converts a value that was read from the target to the form that <see cref="Map"/> produces, so that the two can
    /// be compared.
    /// </summary>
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

    /// <summary>Converts a whole row that was read from the target with these columns.</summary>
    public object?[] Canonical(object?[] stored, IReadOnlyList<Column> columns) =>
        [.. columns.Select((column, i) => Canonical(stored[i], column.Type))];

    /// <summary>Picks the values of some columns from a row that was read with <see cref="LocatingColumns"/>.</summary>
    public object?[] Pick(IReadOnlyList<Column> columns, object?[] row) =>
        [.. columns.Select(column => row[Array.IndexOf(LocatingColumns, column)])];

    public bool IsStoredAlike(object? wanted, object? stored) => dialect.Values.HasSameStorageClass(wanted, stored);

    /// <summary>Whether two values of a column are equal, ignoring the layout of JSON and XML.</summary>
    public bool AreSame(object? wanted, object? stored, ColumnType type) =>
        ValueOrder.Compare(wanted, stored) == 0
        || (wanted is string left && stored is string right && dialect.Values.AreEquivalent(left, right, type));

    /// <summary>Reads the stored rows that have the same primary keys as the given rows.</summary>
    /// <param name="take">
    /// Receives the position of the given row and the stored values. It returns false to stop the read.
    /// </param>
    /// <returns>False if the read was stopped.</returns>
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

    /// <summary>Whether two texts are the same number. Keys drop trailing zeros, so the key of 1.10 is "1.1".</summary>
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
                    || column == DeletedColumn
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
                .Select(
                    (name, i) =>
                        (columns[i] == DeletedColumn ? -1 : shape.IndexOf(name), source.TypeOf(name), columns[i])
                ),
        ];
        var plan = new Plan(
            layout,
            cells,
            [.. (leading ?? []).Select(column => Array.IndexOf(columns, column))],
            [.. cells.Select(cell => PackedCellOf(cell.Ordinal, cell.From, cell.To))]
        );
        return _plans.Count < MaxCachedShapes ? _plans[shape] = plan : plan;

        // A row of another shape came from another entry, whose types are not known here, so its values are unpacked.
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
