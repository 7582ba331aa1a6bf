using SyncEngine.Catalog;
using SyncEngine.Oracle;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Binding;
using SyncEngine.Values;
using static SyncEngine.Tests.Oracle.OracleStatements;

namespace SyncEngine.Tests.Oracle;

/// <summary>The types that <c>manage_tables</c> gives Oracle's columns, judged by Oracle's documented rules with no server.</summary>
public sealed class OracleManagedTypeTests
{
    private const int MaxKeyBytes = 6398;

    private static readonly ColumnType Int4 = ColumnType.Integer with { Precision = 32 };
    private static readonly ColumnType Bytes = new(ValueKind.Binary, "bytea");

    [Fact]
    public async Task A_table_for_any_source_type_can_be_created_and_then_needs_no_more_DDL()
    {
        await using var types = new SourceTypes();
        var tables = (
            from type in await types.ListAsync()
            from keyColumns in new[] { 1, 2, 5 }
            let ddl = SourceTypes.DdlOf(Dialect, type, keyColumns)
            let statements = ddl.Create(new("the", "t")).ToArray()
            select (type, ddl, statements, keyColumns, columns: DocumentedCatalog.ColumnsOf(statements[0]))
        ).ToList();
        Dictionary<string, ColumnType> readBack = DocumentedCatalog.Describe(
            tables.SelectMany(table => table.columns).Select(column => column.Declared)
        );

        List<string> faults = [];
        foreach (var (type, ddl, statements, keyColumns, columns) in tables)
        {
            Assert.Equal(keyColumns + 2, columns.Count);
            var table = new TableInfo(
                "THE",
                "T",
                "T",
                columns.ConvertAll(column => new Column(column.Name, readBack[column.Declared]))
            )
            {
                Indexes = DocumentedCatalog.IndexesOf(statements),
            };
            IEnumerable<string> refusals = table.Indexes.SelectMany(index =>
                Refusals([
                    .. columns
                        .Where(column => index.Columns.Contains(column.Name))
                        .Select(column => DocumentedCatalog.RowOf(column.Declared)),
                ])
            );
            faults.AddRange(
                refusals
                    .Concat(ddl.Alter(table))
                    .Concat(ddl.DescribeMisfits(table))
                    .Select(fault => $"{type.Name}: {fault}")
            );
        }

        Assert.True(faults.Count == 0, string.Join('\n', faults.Distinct()));

        // The grammar lacks the negative scale that Oracle allows.
        IEnumerable<string> everyType = readBack.Keys.Select((declared, i) => $"c{i} {declared.Replace(",-", ",")}");
        string[] all = [.. tables[^1].statements, $"create table t ({string.Join(", ", everyType)})"];
        Assert.All(OracleOfflineTests.SyntaxErrors([.. all.Select(text => $"{text};")]), Assert.Null);
    }

    [Fact]
    public void A_column_is_widened_once_as_far_as_its_family_and_its_index_allow()
    {
        ColumnType Text(int? length, bool padded = false) =>
            ColumnType.Text with
            {
                Length = length,
                IsPadded = padded,
            };
        ColumnType Numeric(int? precision, int? scale) =>
            new(ValueKind.Decimal, "numeric") { Precision = precision, Scale = scale };
        (string Held, int IndexColumns, ColumnType Wanted, string? Widened)[] cases =
        [
            ("number(10)", 0, ColumnType.Integer, "number(19)"),
            ("number(10)", 1, ColumnType.Integer, "number(19)"),
            ("number(4)", 0, Int4, "number(10)"),
            ("number(19)", 0, Int4, null),
            ("number(10)", 0, Numeric(6, 2), "number(12,2)"),
            ("number(38,0)", 0, Numeric(6, 2), "number"),
            ("number(5,-2)", 0, Numeric(null, null), "number"),
            ("varchar2(20 char)", 0, Text(30), "varchar2(30 char)"),
            ("varchar2(20 byte)", 0, Text(30), "varchar2(30 char)"),
            ("varchar2(20 char)", 0, Text(2000), "varchar2(2000 char)"),
            ("varchar2(20 char)", 0, Text(null), "varchar2(4000 char)"),
            ("varchar2(20 char)", 1, Text(null), "varchar2(4000 byte)"),
            ("varchar2(20 char)", 3, Text(900), "varchar2(2000 byte)"),
            ("varchar2(1000 char)", 2, Text(null), null),
            ("varchar2(4000 byte)", 0, Text(null), null),
            ("varchar2(4000 char)", 1, Text(null), null),
            ("char(5 char)", 0, Text(9, padded: true), "char(9 char)"),
            ("char(5 char)", 0, Text(3000, padded: true), null),
            ("char(5 char)", 0, Text(9), null),
            ("raw(16)", 0, Bytes, "raw(2000)"),
            ("raw(16)", 4, Bytes, "raw(1500)"),
            ("clob", 0, Text(null), null),
            ("number(10)", 0, Text(null), null),
            ("binary_float", 0, new(ValueKind.Double, "float8"), null),
        ];
        Dictionary<string, ColumnType> readBack = DocumentedCatalog.Describe(
            cases.SelectMany(item => new[] { item.Held, item.Widened }).OfType<string>()
        );

        Assert.All(cases, item =>
        {
            TableDdl ddl = SourceTypes.DdlOf(Dialect, item.Wanted, keyColumns: 1);
            IEnumerable<string> DueFor(string declared) =>
                ddl.Alter(
                        new("THE", "T", "T", [new("PLAIN", readBack[declared])])
                        {
                            Indexes = [new([.. Enumerable.Repeat("PLAIN", item.IndexColumns)], false, false)],
                        }
                    )
                    .Where(statement => statement.Contains("PLAIN"));

            Assert.Equal(
                item.Widened is null ? [] : [$"alter table T modify (\"PLAIN\" {item.Widened})"],
                DueFor(item.Held)
            );
            Assert.Empty(DueFor(item.Widened ?? item.Held));
        });
    }

    [Fact]
    public void A_key_with_a_local_time_zone_is_compared_in_its_own_type_so_that_its_index_is_used()
    {
        var key = new Column("AT", OracleTypes.Of("TIMESTAMP(6) WITH LOCAL TIME ZONE", scale: 6));
        var layout = new RowLayout(Table, [key, Size], 1, [Size]);
        string[] statements =
        [
            Dialect.Upsert(layout),
            Dialect.Update(layout),
            Dialect.Delete(Table, [key]),
            new KeyedQuery(Dialect, Table.Sql, [key], [Size])
                .Join([
                    [DateTime.UnixEpoch],
                ])
                .Text,
            $"select 1 from lots where {Dialect.ChangedSince(new(Dialect), "stamp", key.Type, new(DateTime.UnixEpoch, TimeSpan.Zero))}",
        ];

        Assert.All(statements, text =>
            Assert.Matches(@"(=|as n,) cast\(\S+ as timestamp\(9\) with local time zone\)", text)
        );
        Assert.All(OracleOfflineTests.SyntaxErrors(statements), Assert.Null);
    }

    private static IEnumerable<string> Refusals(CatalogRow[] indexed)
    {
        if (
            indexed.Any(row =>
                row.Type is "CLOB" or "BLOB" || row.Type.EndsWith(") WITH TIME ZONE", StringComparison.Ordinal)
            )
        )
            yield return "ORA-02329, a type that no key may have";

        // Each column has a length of up to two bytes, and the entry a row id.
        if (indexed.Sum(row => row.IndexBytes + 2) + 10 > MaxKeyBytes)
            yield return "ORA-01450, a key that is too long";
    }
}
