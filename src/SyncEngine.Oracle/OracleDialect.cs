using System.Globalization;
using System.Xml;
using System.Xml.Linq;
using SyncEngine.Catalog;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Oracle;

/// <summary>SQL that both Oracle 19c and 23 take.</summary>
internal sealed class OracleDialect : SqlDialect
{
    /// <summary>Half of what a statement may have.</summary>
    private const int MaxBinds = 32_000;

    public override int MaxKeys => 256;

    /// <summary>Each copy of the query is parsed and planned, once for each count of keys.</summary>
    public override int MaxKeysPerQuery => 64;

    /// <summary>MERGE needs none, and a legacy table may have none.</summary>
    public override bool UpsertNeedsUniqueIndex => false;

    public override bool EmptyTextIsNull => true;

    public override bool UpdatesAtOnce => true;

    public override bool InsertsSinglyUnderTriggers => true;

    public override bool SetsSessionZone => true;

    public override bool HasOnUpdate => false;

    public override string As => "";

    public override bool KeepsInnerOrder => false;

    public override string NameType => "varchar2(200 char)";

    public override string TextType => "varchar2(4000 byte)";

    /// <summary>In UTC.</summary>
    public override string TimeType => "timestamp";

    public override ColumnType LongText => OracleTypes.Of("CLOB");

    public override string FromNothing => " from dual";

    public override string Now => "sys_extract_utc(systimestamp)";

    /// <summary>Never a column's name, which could be a reserved word.</summary>
    public override string Placeholder(int number) => string.Create(CultureInfo.InvariantCulture, $":p{number}");

    /// <summary>An instant is bound WITH TIME ZONE, to which Oracle would convert the column instead of using its index.</summary>
    public override string Operand(string placeholder, ColumnType type) =>
        type.Storage == OracleTypes.WithLocalZone
            ? $"cast({placeholder} as timestamp(9) with local time zone)"
            : placeholder;

    public override string Declare(ColumnType type) => OracleDeclarations.Plain(type);

    public override string DeclareKey(ColumnType type, int indexColumns) => OracleDeclarations.Key(type, indexColumns);

    public override bool FoldsNewNames => true;

    public override int MaxNameBytes => 128;

    public override bool QualifiesIndexNames => true;

    public override Statement SchemasNamed(string name) => Statement.Of(OracleSql.Schemas, name);

    public override Statement NamesInUse(string? schema, string suffix) =>
        Statement.Of(OracleSql.IndexNames, schema, $"%{suffix}");

    /// <summary>Only Oracle's binary columns have a length.</summary>
    public override ColumnType? WiderThan(ColumnType held, ColumnType wanted) =>
        held.Storage == "RAW" && wanted.Kind == ValueKind.Binary ? wanted : base.WiderThan(held, wanted);

    public override IEnumerable<string> Retype(TableInfo table, Column column, ColumnType wider)
    {
        int indexColumns = table
            .Indexes.Where(index => index.Columns.Contains(column.Name))
            .Select(index => index.Columns.Count)
            .DefaultIfEmpty()
            .Max();
        return OracleDeclarations.Widened(column.Type, wider, indexColumns) is { } declared
            ? [$"alter table {table.Sql} modify ({Quote(column.Name)} {declared})"]
            : [];
    }

    /// <summary>A table that is to be used without quotes has to be created in upper case.</summary>
    public override string Fold(string name) => name.ToUpperInvariant();

    public override string Page(string ordered, int limit, int offset = 0) =>
        string.Create(
            CultureInfo.InvariantCulture,
            $"{ordered}{(offset > 0 ? $" offset {offset} rows" : "")} fetch first {limit} rows only"
        );

    /// <summary>The driver reads a time with a zone in the machine's own, so the server converts it.</summary>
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

    public override string Fence(string relation) => $"(select * from {relation} f where rownum > 0)";

    /// <summary>Object types and BFILE need a class of their own in the driver.</summary>
    public override bool CanRead(ColumnType type) =>
        type.Kind != ValueKind.Other || type.Storage is "INTERVAL" or "ROWID" or "UROWID" or "XMLTYPE";

    /// <summary>Oracle cannot compare rows by order. The first column stands alone too, so that an index can be used.</summary>
    public override string CompareRows(
        IReadOnlyList<string> columns,
        string comparison,
        IReadOnlyList<string> values
    ) =>
        columns.Count == 1
            ? $"{columns[0]} {comparison} {values[0]}"
            : $"{columns[0]} {comparison[0]}= {values[0]} and ({columns[0]} {comparison[0]} {values[0]} or ({CompareRows([.. columns.Skip(1)], comparison, [.. values.Skip(1)])}))";

    /// <summary>Filled up with NULL keys to a power of two, so that the server parses only a few different statements.</summary>
    public override KeyTable Keys(Binds binds, IReadOnlyList<ColumnType> types, IReadOnlyList<object?[]> keys)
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

    /// <summary>Local time, cut to the second that a DATE holds. A column with a zone reads it in the session's, which <see cref="BeforeChanges"/> sets.</summary>
    public override string IncrementalValue(Binds binds, ChangeWindow window) =>
        binds.Add(window.Local.AddSeconds(-1), OracleTypes.Of("DATE"));

    public override string BeforeChanges(ChangeWindow window) =>
        $"alter session set time_zone = '{(window.Offset < TimeSpan.Zero ? '-' : '+')}{window.Offset.ToString(@"hh\:mm", CultureInfo.InvariantCulture)}'";

    public override object? Fit(object value, ColumnType type) =>
        value switch
        {
            "" => type.IsPadded ? " " : null,
            byte[] { Length: 0 } => null,
            DateTime time when type.Storage == "DATE" => time.AddTicks(-(time.Ticks % TimeSpan.TicksPerSecond)),
            string text when type.IsPointInTime && OracleTimeText.Parse(text, type) is null =>
                throw ValueCoercion.Refusal(value, type),
            long
            or int
            or short
                when type.Length is int digits && Int128.Abs(ValueOrder.ToInt64(value)) >= (long)Math.Pow(10, digits) =>
                throw ValueCoercion.Refusal(value, type),
            string when type.Kind == ValueKind.Decimal && !IsNumber(value) => throw ValueCoercion.Refusal(
                value,
                type,
                "every digit of the value"
            ),
            _ => value,
        };

    /// <summary>The server lays XML out anew.</summary>
    public override bool MeanTheSame(string left, string right, ColumnType type) =>
        type.Storage == "XMLTYPE" ? IsSameXml(left, right) : base.MeanTheSame(left, right, type);

    public override void RequireSpelling(string text, ColumnType type)
    {
        if (!OracleCharsets.Spells(type.Charset!, text))
            throw ValueCoercion.Refusal(
                text,
                type,
                $"a character that the database's character set, {type.Charset}, lacks"
            );
    }

    public override bool IsLarge(ColumnType type) => OracleTypes.IsLarge(type);

    /// <summary>DECODE goes by a column's collation, and counts padding, which not every bound text has.</summary>
    public override bool Compares(Column column) =>
        !IsLarge(column.Type)
        && column is { Collation: null, Type: { Kind: not ValueKind.Other } and not { IsPadded: true, Length: > 1 } };

    /// <summary>A key cannot be updated, so a table that is all key has only the insert. Large values are bound last, as Oracle asks.</summary>
    public override string Upsert(RowLayout layout)
    {
        IEnumerable<string> bound = layout
            .Columns.Index()
            .OrderBy(column => IsLarge(column.Item.Type))
            .Select(column => $"{Placeholder(column.Index + 1)} as {Quote(column.Item.Name)}");
        string changed = layout.Updated.All(Compares) ? $" where {Differs(layout.Updated)}" : "";
        string update =
            layout.Updated.Count == 0
                ? ""
                : $" when matched then update set {Pair(layout.Updated.Select(Offered).Concat(layout.OnUpdate), ", ")}{changed}";
        List<Computed> inserted = [.. layout.Columns.Select(Offered), .. layout.OnInsert];
        return $"merge into {layout.Table.Sql} t using (select {string.Join(", ", bound)} from dual) s on ({Pair(layout.Key.Select(Offered), " and ")}){update}"
            + $" when not matched then insert ({List(inserted.Select(value => value.Column))}) values ({Values(inserted)})";

        Computed Offered(Column column) => new(column, Store($"s.{Quote(column.Name)}", column.Type));
    }

    /// <summary>Oracle checks constraints when a statement ends. Large values are left to the write that follows.</summary>
    public override Statement UpdateAtOnce(RowLayout layout, IReadOnlyList<object?[]> rows)
    {
        List<(int Index, Column Column)> plain =
        [
            .. layout.KeyAndUpdated.Index().Where(column => !IsLarge(column.Item.Type)),
        ];
        if (System.Numerics.BitOperations.RoundUpToPowerOf2((uint)rows.Count) * plain.Count > MaxBinds)
            throw new SyncException(
                Fault.Conflict,
                $"Too many rows of {layout.Table.Name} trade unique values for one statement."
            );

        var binds = new Binds(this);
        KeyTable values = Keys(
            binds,
            plain.ConvertAll(part => part.Column.Type),
            [.. rows.Select(row => plain.Select(part => row[part.Index]).ToArray())]
        );
        List<Computed> given = [.. plain.Select((part, i) => new Computed(part.Column, $"s.k{i}"))];
        (List<Computed> key, List<Computed> changed) = (given[..layout.KeyCount], given[layout.KeyCount..]);
        string from = $"from {values.Sql} s";
        string computed = string.Concat(layout.OnUpdate.Select(value => $", {Pair([value], "")}"));
        return binds.For(
            $"update {layout.Table.Sql} t set ({List(changed.Select(value => value.Column))}) = (select {Values(changed)} {from} where {Pair(key, " and ")}){computed}"
                + $" where ({List(layout.Key, "t.")}) in (select {Values(key)} {from})"
        );
    }

    public override string Widen(string table, string column) => $"alter table {table} modify {column} {TextType}";

    protected override string Store(string value, ColumnType type) =>
        type.Storage == "XMLTYPE" ? $"case when {value} is not null then xmltype({value}) end" : Operand(value, type);

    /// <summary>DECODE is the one comparison in which NULL equals NULL. It takes no LOB.</summary>
    protected override string Differs(IReadOnlyList<Column> columns) =>
        string.Join(
            " or ",
            columns.Select(column => $"decode(t.{Quote(column.Name)}, s.{Quote(column.Name)}, 0, 1) = 1")
        );

    private string Pair(IEnumerable<Computed> values, string separator) => Equate(values, separator, "t.");

    private static bool IsNumber(object value) =>
        ExactNumber.From(value) is { } number && OracleNumbers.Encode(number) is not null;

    private static bool IsSameXml(string left, string right)
    {
        try
        {
            return XNode.DeepEquals(Normalized(left), Normalized(right));
        }
        catch (XmlException)
        {
            return false;
        }
    }

    /// <summary>With CDATA as plain text, and one spelling for an empty element.</summary>
    private static XElement Normalized(string xml)
    {
        XElement root = XDocument.Parse(xml).Root!;
        foreach (XCData section in root.DescendantNodes().OfType<XCData>().ToList())
            section.ReplaceWith(section.Value);
        foreach (XElement empty in root.DescendantsAndSelf().Where(element => !element.Nodes().Any()).ToList())
            empty.RemoveNodes();
        return root;
    }
}
