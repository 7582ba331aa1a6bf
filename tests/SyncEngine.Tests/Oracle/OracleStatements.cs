using System.Reflection;
using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Oracle;
using SyncEngine.Sources;
using SyncEngine.Sql.Control;
using SyncEngine.Sql.Source;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Binding;
using SyncEngine.Values;

namespace SyncEngine.Tests.Oracle;

/// <summary>One of each statement that the engine sends to Oracle, made by the code that makes them in a run.</summary>
internal static class OracleStatements
{
    public static readonly OracleDialect Dialect = new();
    public static readonly Column Lot = new("LOT", OracleTypes.Of("CHAR", 5, lengthInBytes: true));
    public static readonly Column Level = new("LEVEL", OracleTypes.Of("NUMBER", precision: 9, scale: 0));
    public static readonly Column Size = new("SIZE", OracleTypes.Of("NUMBER", precision: 10, scale: 2));
    public static readonly Column Name = new("Name", OracleTypes.Of("NVARCHAR2", 20));
    public static readonly Column Remarks = new("REMARKS", OracleTypes.Of("CLOB"));
    public static readonly Column Day = new("DAY", OracleTypes.Of("DATE"));
    public static readonly Column At = new("AT", OracleTypes.Of("TIMESTAMP(6) WITH TIME ZONE", scale: 6));
    public static readonly Column Wait = new("WAIT", OracleTypes.Of("INTERVAL DAY(2) TO SECOND(6)"));
    public static readonly Column Doc = new("DOC", OracleTypes.Of("XMLTYPE"));
    public static readonly TableInfo Table = new(
        "THE",
        "LOTS",
        "\"THE\".\"LOTS\"",
        [Lot, Level, Remarks, Size, Name, Day, At, Wait]
    );

    private static readonly RowLayout[] Layouts =
    [
        new(Table, [.. Table.Columns, Doc], 2, [Remarks, Size, Name, Doc]),
        new(Table, [Lot, Level, Size], 2, [Size])
        {
            OnInsert = [new(Day, "(sysdate)")],
            OnUpdate = [new(Day, "(t.day + 1)")],
        },
    ];

    private static readonly ChangeWindow Window = new(
        new DateTime(2024, 11, 3, 9, 0, 0, DateTimeKind.Utc),
        TimeSpan.FromHours(-8)
    );

    /// <summary>Statements whose values are bound later, many rows at a time or by their caller.</summary>
    public static IEnumerable<string> Texts()
    {
        var control = new ControlSql(Dialect);
        return
        [
            .. typeof(OracleSql)
                .GetFields(BindingFlags.Public | BindingFlags.Static)
                .Select(field => (string)field.GetValue(null)),
            .. typeof(Sql.Legacy.SparControlState)
                .GetFields(BindingFlags.Public | BindingFlags.Static)
                .Select(field => control.Sql((string)field.GetValue(null))),
            .. typeof(ControlSql).GetProperties().Select(property => (string)property.GetValue(control)),
            .. new[] { control.ListRuns, control.ListErrors, control.Peek }.Select(ordered =>
                Dialect.Page(ordered, 10, 20)
            ),
            .. ControlSchema
                .Tables(Dialect)
                .SelectMany(table =>
                    table
                        .Columns.Select(table.Add)
                        .Append(table.Create)
                        .Concat(table.Indexed == "" ? [] : Dialect.Ddl.ControlExtras(table.Name, table.Indexed))
                ),
            Dialect.Ddl.WidenControlColumn("data_sync_error", "entity_id"),
            Dialect.BeforeChanges(Window),
            $"select {Dialect.Now}{Dialect.FromNothing}",
            .. Layouts.SelectMany(layout =>
                new[] { Dialect.Upsert(layout), Dialect.Insert(layout), Dialect.Update(layout) }
            ),
            Dialect.Upsert(new(Table, [Lot, Level], 2, [])),
            $"select {Dialect.Select("q.doc", Doc.Type)} from lots q",
            Dialect.Delete(Table, [Lot, Level]),
            AdvisedIndex(),
            .. ManagedDdl(),
            $"create table t ({string.Join(", ", Enum.GetValues<ValueKind>().Select(kind => $"c{kind} {Dialect.Ddl.Declare(ColumnType.Any with { Kind = kind })}"))})",
        ];
    }

    /// <summary>Statements that carry their values.</summary>
    public static IEnumerable<Statement> Bound()
    {
        var place = new Place("source.json");
        UserSql Fragment(string text) => UserSql.Parse(new(text, place), isFragment: true, Dialect, new());
        var table = new EntryQuery(Dialect, new("lots", QueryType.Extract, place), $"select * from {Table.Sql}")
        {
            Table = Table,
            Columns = Table.Columns,
        };
        EntryQuery query = table with
        {
            Table = null,
            Sql = "with l as (select * from lots) -- all\nselect l.*, row_number() over (order by lot) as r from l",
        };
        EntryQuery longForm = query with
        {
            ChangeFilter = Fragment("where l.day >= %(incremental_dt)s"),
            KeyFilter = Fragment("where l.lot = %(lot)s and l.name like 'a%%'"),
        };
        (Column[] key, object[] one, object[] other) = ([Lot, Level], ["A", 1L], ["B", 2L]);
        Column[] looseKey =
        [
            Lot with
            {
                Type = OracleTypes.Of("VARCHAR2", 5),
            },
            Level with
            {
                Type = OracleTypes.Of("VARCHAR2", 9),
            },
        ];
        var listing = new KeyListing(Dialect, [(table.Relation, key), (query.Relation, looseKey)]);
        var numbers = new KeyListing(
            Dialect,
            [(table.Relation, [Level, At]), ((longForm with { NeedsFragment = true }).Relation, [Level, At])]
        );
        EntryQuery filtered = table with { Where = Fragment("\"SIZE\" > 0"), Stamp = Day };
        EntryQuery counted = query with
        {
            Where = Fragment("r > 1"),
            Stamp = Size,
            Entry = query.Entry with { ChangedUnit = StampUnit.Seconds },
        };
        JoinPath walk = new JoinPath([], key)
            .Through(new([Level], filtered, [Level]))
            .Through(new(looseKey, counted, key));
        var empty = new BindList(Dialect);
        return
        [
            Dialect.UpdateAtOnce(
                Layouts[1],
                [
                    ["A", 1L, 2m],
                    ["B", 1L, 1m],
                    ["C", 1L, 3m],
                ]
            ),
            (longForm with { ChangeFilter = Fragment("where l.day >= :incremental_dt") }).Changes(key, Window),
            filtered.All(),
            filtered.Probe.NoRows,
            walk.FromChanges(counted, Window),
            (walk with { IsFenced = true }).FromChanges(filtered, Window),
            walk.FromChanges(filtered, Window),
            walk.FromValues(
                Dialect,
                [
                    ["A", "1"],
                    ["B", "2"],
                    ["C", "3"],
                ],
                numbered: true
            ),
            table.All(),
            query.All(),
            FanOutQuery.Sample(
                Dialect,
                Table,
                Table,
                new(Table.QualifiedName, ["LEVEL"], Table.QualifiedName, ["SIZE"])
            ),
            longForm.Changes(key, Window),
            table.Changes(key, Window),
            (table with { Stamp = Day }).Changes(key, Window),
            (query with { Stamp = At }).Changes([At], Window),
            .. new[] { table, query, longForm }
                .SelectMany(entry => entry.ByKey(key, ["lot", "level"], Table.Columns).Plan([one, other, one]))
                .Select(part => part.Statement),
            .. table
                .ByKey([Level], ["level"], Table.Columns)
                .Plan([
                    [1L],
                    [2L],
                ])
                .Select(part => part.Statement),
            listing.Page(null, null, null, 100),
            listing.Page(one, null, other, 100),
            listing.Page(null, one, null, 100),
            listing.Count(one, other),
            listing.Keyless(),
            numbers.Page(null, [1L, Window.Since], null, 100),
            EntryDescriber.WithNoRows(empty.For(longForm.WithChangeFilter(empty, Window))),
        ];
    }

    private static string[] ManagedDdl()
    {
        var place = new Place("target.json");
        var source = new SourceTable(new("lots", QueryType.Extract, place), 0, Table.Columns, []);
        var target = new TargetTable(new("lots", place), null, new("lots", place), [new("LOT", place)], place);
        var ddl = new TableDdl(Dialect, target, source, ["LEVEL"]);
        TableInfo narrow = Table with
        {
            Columns = [Lot, Size with { Type = OracleTypes.Of("NUMBER", precision: 4, scale: 2) }],
        };
        string[] statements = [.. ddl.Create(new("the", "lots")), .. ddl.Alter(narrow)];
        Assert.Contains("""alter table "THE"."LOTS" modify ("SIZE" number(10,2))""", statements);
        return
        [
            .. statements,
            .. new TableDdl(Dialect, target with { PrimaryKey = [] }, source, []).Create(new("the", "keyless")),
            .. Dialect.Ddl.RenameTable(Table, "THE", "\"BATCHES\""),
        ];
    }

    private static string AdvisedIndex()
    {
        var problems = new Problems();
        new IndexAdvice(Dialect, problems).Check(Table, [Day], new Place("target.json"));
        return problems.All.Single().Fix["Run: ".Length..];
    }
}
