using System.Globalization;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Oracle;

/// <summary>SQL syntax that both Oracle 19c and 23 accept.</summary>
internal sealed class OracleDialect : SqlDialect
{
    /// <summary>About half of the bind variables that Oracle allows in a statement.</summary>
    private const int MaxBinds = 32_000;

    public override SqlCapabilities Capabilities { get; } =
        new()
        {
            MaxKeys = 256,

            // The server parses and plans each copy of the query, and does so again for each different number of keys.
            MaxKeysPerQuery = 64,
            MaxNameBytes = 128,
            NestsComments = false,
            EmptyTextIsNull = true,
            KeepsInnerOrder = false,
            SetsSessionZone = true,

            // MERGE needs no unique index, and a legacy table may have none.
            UpsertNeedsUniqueIndex = false,
            HasOnUpdate = false,
            HasMultiRowUpdate = true,
            InsertsSinglyUnderTriggers = true,
            QualifiesIndexNames = true,
            FoldsNewNames = true,
        };

    public override SqlValueRules Values { get; } = new OracleValueRules();

    public override SqlDdl Ddl => field ??= new OracleDdl(this);

    public override string As => "";

    public override string FromNothing => " from dual";

    public override string Now => "sys_extract_utc(systimestamp)";

    /// <summary>
    /// Placeholders are numbered and not named after columns, because a column's name can be a reserved word.
    /// </summary>
    public override string Placeholder(int number) => string.Create(CultureInfo.InvariantCulture, $":p{number}");

    /// <summary>
    /// An instant is bound as WITH TIME ZONE. Without the cast, Oracle would convert a WITH LOCAL TIME ZONE column to
    /// that type, and could not use the column's index.
    /// </summary>
    public override string Operand(string placeholder, ColumnType type) =>
        type.Storage == OracleTypes.WithLocalZone
            ? $"cast({placeholder} as timestamp(9) with local time zone)"
            : placeholder;

    /// <summary>Oracle stores an unquoted name in upper case.</summary>
    public override string Fold(string name) => name.ToUpperInvariant();

    public override string Page(string ordered, int limit, int offset = 0) =>
        string.Create(
            CultureInfo.InvariantCulture,
            $"{ordered}{(offset > 0 ? $" offset {offset} rows" : "")} fetch first {limit} rows only"
        );

    /// <summary>
    /// ODP.NET would convert a time with a zone to this machine's zone, so the server converts it to UTC. Intervals and
    /// XML are read as text.
    /// </summary>
    public override string Select(string column, ColumnType type) =>
        type.Kind == ValueKind.Instant ? $"sys_extract_utc({column})"
        : type.Storage == "INTERVAL" ? $"to_char({column})"
        : type.Storage == "XMLTYPE" ? $"xmlserialize(content {column} as clob no indent)"
        : column;

    public override string Cast(string column, ColumnType from, ColumnType to) =>
        (from.Kind, to.Kind) switch
        {
            (_, ValueKind.Text)
                when (from.IsPadded ? $"rtrim({column})" : column) is var plain
                    && $"{(to.Storage[0] == 'N' ? "to_nchar" : "to_char")}({plain})" is var text => to.IsPadded
                ? FormattableString.Invariant($"rpad({text}, greatest(length({text}), {to.Length}))")
                : text,
            (ValueKind.Text, _) when to.IsNumber => $"to_number({column})",
            _ when to.IsPointInTime => $"cast({column} as {to.Storage})",
            _ => column,
        };

    /// <summary>Not needed: the driver sets the connection's time zone whenever it opens a session.</summary>
    public override Statement? UseZone(TimeZoneInfo zone) => null;

    /// <summary>CHAR and VARCHAR2 treat padding differently, so the parent is converted to the child's type.</summary>
    public override string ComparedAs(string column, Column parent, Column child) =>
        parent.Type.Kind == child.Type.Kind && parent.Type.IsPadded != child.Type.IsPadded
            ? Cast(column, parent.Type, child.Type)
            : column;

    public override string Fence(string relation) => $"(select * from {relation} f where rownum > 0)";

    /// <summary>
    /// Oracle has no <c>(a, b) &gt; (x, y)</c>. The condition also bounds the first column by itself, so that an index
    /// can be used.
    /// </summary>
    public override string CompareRows(
        IReadOnlyList<string> columns,
        string comparison,
        IReadOnlyList<string> values
    ) =>
        columns.Count == 1
            ? $"{columns[0]} {comparison} {values[0]}"
            : $"{columns[0]} {comparison[0]}= {values[0]} and ({columns[0]} {comparison[0]} {values[0]} or ({CompareRows([.. columns.Skip(1)], comparison, [.. values.Skip(1)])}))";

    public override string Quote(string name) => DoubleQuote(name);

    /// <summary>
    /// The keys are padded with NULL keys to a power of two, so that the server has only a few different statements to
    /// parse.
    /// </summary>
    public override KeyTable Keys(BindList binds, IReadOnlyList<ColumnType> types, IReadOnlyList<object?[]> keys)
    {
        IEnumerable<string> rows = Enumerable
            .Range(0, (int)System.Numerics.BitOperations.RoundUpToPowerOf2((uint)keys.Count))
            .Select(n =>
                $"select {n + 1} as n, {string.Join(", ", types.Select((type, i) => $"{Part(n < keys.Count ? keys[n][i] : null, type)} as k{i}"))} from dual"
            );
        return new($"({string.Join(" union all ", rows)})");

        // A union of CHAR values of different lengths is a VARCHAR2, which would no longer match a padded column.
        string Part(object? value, ColumnType type) =>
            type.IsPadded ? $"cast({binds.Add(value, type)} as {type.Name})" : Operand(binds.Add(value, type), type);
    }

    /// <summary>
    /// Binds the local time as a DATE, which has whole seconds. A column with a time zone interprets it in the
    /// session's zone, which <see cref="BeforeChanges"/> sets.
    /// </summary>
    public override string IncrementalValue(BindList binds, ChangeWindow window) =>
        binds.Add(window.Local.AddSeconds(-1), OracleTypes.Of("DATE"));

    public override string BeforeChanges(ChangeWindow window) =>
        $"alter session set time_zone = '{(window.Offset < TimeSpan.Zero ? '-' : '+')}{window.Offset.ToString(@"hh\:mm", CultureInfo.InvariantCulture)}'";

    /// <summary>
    /// MERGE cannot update key columns, so a table that has only key columns gets no WHEN MATCHED clause. LOBs are
    /// bound last, as Oracle requires.
    /// </summary>
    public override string Upsert(RowLayout layout)
    {
        IEnumerable<string> bound = layout
            .Columns.Index()
            .OrderBy(column => OracleTypes.IsLarge(column.Item.Type))
            .Select(column => $"{Placeholder(column.Index + 1)} as {Quote(column.Item.Name)}");
        string changed = layout.Updated.All(Values.UpsertCanCompare) ? $" where {Differs(layout.Updated)}" : "";
        string update =
            layout.Updated.Count == 0
                ? ""
                : $" when matched then update set {Pair(layout.Updated.Select(Offered).Concat(layout.OnUpdate), ", ")}{changed}";
        List<ComputedColumn> inserted = [.. layout.Columns.Select(Offered), .. layout.OnInsert];
        return $"merge into {layout.Table.Sql} t using (select {string.Join(", ", bound)} from dual) s on ({Pair(layout.Key.Select(Offered), " and ")}){update}"
            + $" when not matched then insert ({List(inserted.Select(value => value.Column))}) values ({Expressions(inserted)})";

        ComputedColumn Offered(Column column) => new(column, Store($"s.{Quote(column.Name)}", column.Type));
    }

    /// <summary>
    /// Oracle checks constraints at the end of a statement, so one UPDATE can swap unique values. LOB columns are left
    /// to the write that follows.
    /// </summary>
    public override Statement UpdateAtOnce(RowLayout layout, IReadOnlyList<object?[]> rows)
    {
        List<(int Index, Column Column)> plain =
        [
            .. layout.KeyAndUpdated.Index().Where(column => !OracleTypes.IsLarge(column.Item.Type)),
        ];
        if (System.Numerics.BitOperations.RoundUpToPowerOf2((uint)rows.Count) * plain.Count > MaxBinds)
            throw new SyncException(
                Fault.Conflict,
                $"Too many rows of {layout.Table.Name} trade unique values for one statement."
            );

        var binds = new BindList(this);
        KeyTable values = Keys(
            binds,
            plain.ConvertAll(part => part.Column.Type),
            [.. rows.Select(row => plain.Select(part => row[part.Index]).ToArray())]
        );
        List<ComputedColumn> given = [.. plain.Select((part, i) => new ComputedColumn(part.Column, $"s.k{i}"))];
        (List<ComputedColumn> key, List<ComputedColumn> changed) = (given[..layout.KeyCount], given[layout.KeyCount..]);
        string from = $"from {values.Sql} s";
        string computed = string.Concat(layout.OnUpdate.Select(value => $", {Pair([value], "")}"));
        return binds.For(
            $"update {layout.Table.Sql} t set ({List(changed.Select(value => value.Column))}) = (select {Expressions(changed)} {from} where {Pair(key, " and ")}){computed}"
                + $" where ({List(layout.Key, "t.")}) in (select {Expressions(key)} {from})"
        );
    }

    protected override string Store(string value, ColumnType type) =>
        type.Storage == "XMLTYPE" ? $"case when {value} is not null then xmltype({value}) end" : Operand(value, type);

    /// <summary>DECODE treats two NULLs as equal, unlike <c>=</c>. It does not accept LOBs.</summary>
    protected override string Differs(IReadOnlyList<Column> columns) =>
        string.Join(
            " or ",
            columns.Select(column => $"decode(t.{Quote(column.Name)}, s.{Quote(column.Name)}, 0, 1) = 1")
        );

    private string Pair(IEnumerable<ComputedColumn> values, string separator) => Equate(values, separator, "t.");
}
