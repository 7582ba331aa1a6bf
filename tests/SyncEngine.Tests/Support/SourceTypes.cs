using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Oracle;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Binding;
using SyncEngine.Values;

namespace SyncEngine.Tests.Support;

/// <summary>The column types of every kind of source, as the engine's own catalog code describes them.</summary>
internal sealed class SourceTypes : IAsyncDisposable
{
    private const string OfPostgres = """
        boolean;smallint;integer;bigint;numeric;numeric(8);numeric(10,2);numeric(15,15);numeric(18);numeric(19);numeric(38);numeric(60,10);
        numeric(5,-2);numeric(2,5);numeric(3,200);real;double precision;money;oid;text;name;"char";bpchar;char(5);char(1000);char(3000);varchar;
        varchar(20);varchar(1000);varchar(1001);varchar(4000);varchar(50000);citext;bytea;uuid;date;time;time(0);timetz;timestamp;timestamp(0);
        timestamptz;timestamptz(3);interval;json;jsonb;xml;inet;cidr;macaddr;macaddr8;bit(3);varbit;tsvector;tsquery;point;line;lseg;box;path;
        polygon;circle;int4range;int8range;numrange;daterange;tsrange;tstzrange;int4multirange;pg_lsn;mood;code;pair;integer[];smallint[];text[];
        varchar(9)[];char(2)[];numeric(6,2)[];timestamptz[];uuid[];bytea[];json[];jsonb[];point[];box[];inet[];mood[]
        """;

    private const string OfSqlite =
        "integer;text;varchar(9);blob;real;boolean;numeric;decimal(9,2);json;date;datetime;any;odd;";

    private static readonly ColumnType[] OfOracle =
    [
        .. new (int?, int?)[]
        {
            (null, null),
            (null, 0),
            (1, 0),
            (9, 0),
            (10, 0),
            (18, 0),
            (19, 0),
            (10, 2),
            (5, -2),
            (2, 7),
        }.Select(size => OracleTypes.Of("NUMBER", 22, size.Item1, size.Item2)),
        .. new[] { 0, 1, 1000, 2000, 4000, 32767 }.Select(length =>
            OracleTypes.Of("VARCHAR2", length, lengthInBytes: true)
        ),
        .. new[] { "CHAR", "NCHAR", "NVARCHAR2", "RAW" }.SelectMany(name =>
            new[] { OracleTypes.Of(name, 16), OracleTypes.Of(name, 2000) }
        ),
        .. new[] { 0, 6, 9 }.SelectMany(scale =>
            new[] { "", " WITH TIME ZONE", " WITH LOCAL TIME ZONE" }.Select(zone =>
                OracleTypes.Of($"TIMESTAMP({scale}){zone}", 11, null, scale)
            )
        ),
        .. "FLOAT;BINARY_FLOAT;BINARY_DOUBLE;DATE;CLOB;NCLOB;BLOB;LONG;LONG RAW;JSON;XMLTYPE;BOOLEAN;ROWID;UROWID;INTERVAL DAY(2) TO SECOND(6)"
            .Split(';')
            .Select(name => OracleTypes.Of(name)),
    ];

    private readonly Sandbox _box = new();
    private readonly Cli.CommandHost _workspace;

    public SourceTypes()
    {
        _box.Connect("postgres", "postgres")
            .Execute(
                "create extension citext; create type mood as enum ('ok'); create domain code as varchar(4); create type pair as (a int, b int);"
                    + TableOf(OfPostgres)
            );
        _box.Connect("sqlite", "sqlite").Execute(TableOf(OfSqlite));
        File.WriteAllText(_box.Config, new JsonObject { ["Sync"] = _box.Settings.DeepClone() }.ToJsonString());
        _workspace = new(_box.Config, new(TextWriter.Null, TextWriter.Null));
    }

    /// <summary>
    /// A table with a type in each role: as its key, as the column that an entity's rows are found by, and as a plain one.
    /// </summary>
    /// <param name="keyColumns">How many columns of the type the primary key has.</param>
    public static TableDdl DdlOf(SqlDialect dialect, ColumnType type, int keyColumns)
    {
        var place = new Place("target.json");
        string[] key = [.. Enumerable.Range(1, keyColumns).Select(number => $"key{number}")];
        Column[] columns = [.. key.Append("finder").Append("plain").Select(name => new Column(name, type))];
        return new(
            dialect,
            new(new("t", place), null, new("t", place), [.. key.Select(name => new LocatedName(name, place))], place),
            new SourceTable(new("t", QueryType.Extract, place), 0, columns, []),
            ["finder"]
        );
    }

    /// <param name="type"><c>postgres</c> or <c>sqlite</c>.</param>
    public SqlDatabase DatabaseOf(string type) =>
        _workspace.Engine.Connectors.Require<SqlDatabase>(new(type, new("test")), "");

    public async Task<TableInfo> DescribeAsync(string type, string table) =>
        await DatabaseOf(type).ResolveTableAsync(new(null, table), new("test"), new(), default);

    public async Task<ColumnType[]> ListAsync() =>
        [
            .. (await DescribeAsync("postgres", "kinds")).Columns.Select(column => column.Type),
            .. (await DescribeAsync("sqlite", "kinds")).Columns.Select(column => column.Type),
            .. OfOracle,
        ];

    public async ValueTask DisposeAsync()
    {
        await _workspace.DisposeAsync();
        _box.Dispose();
    }

    private static string TableOf(string types) =>
        $"create table kinds ({string.Join(", ", types.Split(';').Select((type, i) => $"c{i} {type}"))})";
}
