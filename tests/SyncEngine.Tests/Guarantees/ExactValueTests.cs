using CsCheck;

namespace SyncEngine.Tests.Guarantees;

public sealed class ExactValueTests
{
    private const string Types =
        "create type mood as enum ('sad', 'so, so'); create domain code as varchar(3); create type pair as (a int, b text);";

    /// <summary>Each type, values of it as SQL, and the first of them as a document holds it.</summary>
    private static readonly (string Type, string[] Values, string Json)[] Cases =
    [
        ("bigint", ["9007199254740993", "-9223372036854775808"], "9007199254740993"),
        ("smallint", ["-32768", "7"], "-32768"),
        (
            "numeric",
            [
                "12345678901234567890123456789012345678.00000000000000000001",
                "0.0004217",
                "1e40",
                "-5.50",
                "0",
                "NaN",
                "Infinity",
            ],
            "12345678901234567890123456789012345678.00000000000000000001"
        ),
        ("numeric(12,2)", ["10.10", "-0.01"], "10.10"),
        ("float8", ["0.1", "1e-310", "NaN", "-Infinity"], "0.1"),
        ("real", ["0.1", "3.4028235e38"], "0.1"),
        ("boolean", ["true", "false"], "true"),
        ("text", ["a\t\"b\"\n\\N 😀", " padded ", "\uFEFFmark", "a..b,c"], "\"a\\t\\\"b\\\"\\n\\\\N 😀\""),
        ("char(4)", ["ab", "abcd"], "\"ab  \""),
        ("bytea", [@"\x00ff7f80", @"\x01"], "\"AP9/gA==\""),
        ("uuid", ["00112233-4455-6677-8899-AABBCCDDEEFF"], "\"00112233-4455-6677-8899-aabbccddeeff\""),
        (
            "date",
            ["2024-01-31", "infinity", "-infinity", "0044-03-15 BC", "12000-02-29", "0001-01-01"],
            "\"2024-01-31\""
        ),
        (
            "timestamp",
            ["2024-03-10 02:30:00.123456", "infinity", "0001-12-31 23:59:59.5 BC"],
            "\"2024-03-10T02:30:00.123456\""
        ),
        (
            "timestamptz",
            ["2024-01-31 00:00:00.000001-08", "-infinity", "20000-01-01 00:00Z", "1850-01-01 00:00Z"],
            "\"2024-01-31T08:00:00.000001Z\""
        ),
        ("time", ["23:59:59.999999", "24:00"], "\"23:59:59.999999\""),
        ("timetz", ["08:00+09"], "\"08:00:00+09\""),
        ("interval", ["1 year 2 mons -3 days 04:05:06.7", "-1 second"], "\"1 year 2 mons -3 days +04:05:06.7\""),
        (
            "jsonb",
            ["""{"b": [1, null], "a": 12345678901234567890.123456789012345678901}""", "null", "\"text\""],
            """{"a": 12345678901234567890.123456789012345678901, "b": [1, null]}"""
        ),
        ("json", ["{\n \"a\" : 1 }", "[]"], """{"a":1}"""),
        ("text[]", ["""{a,NULL,"NULL","","x,\"y\\"}""", "{}"], """["a",null,"NULL","","x,\"y\\"]"""),
        ("int[]", ["{{1,2},{3,NULL}}", "[0:1]={5,6}"], "[[1,2],[3,null]]"),
        (
            "numeric[]",
            ["{1.50,123456789012345678901234567890123}", "{NaN}"],
            "[1.50,123456789012345678901234567890123]"
        ),
        (
            "timestamptz[]",
            ["""{"2024-01-31 00:00-08"}""", "{infinity}", """{"1850-01-01 00:00Z"}"""],
            """["2024-01-31T08:00:00Z"]"""
        ),
        ("bytea[]", ["""{"\\x00ff"}"""], """["AP8="]"""),
        ("jsonb[]", ["""{"{\"a\": 1}"}"""], """[{"a":1}]"""),
        ("mood", ["so, so", "sad"], "\"so, so\""),
        ("mood[]", ["""{sad,"so, so"}"""], """["sad","so, so"]"""),
        ("code", ["abc"], "\"abc\""),
        ("pair", ["(1,\"x y\")"], "\"(1,\\\"x y\\\")\""),
        ("int4range", ["[1,5]", "empty"], "\"[1,6)\""),
        ("tstzrange", ["[2024-01-01Z,)"], "\"[\\\"2023-12-31 16:00:00-08\\\",)\""),
        ("inet", ["10.0.0.1", "2001:db8::/32"], "\"10.0.0.1\""),
        ("macaddr", ["08-00-2B-01-02-03"], "\"08:00:2b:01:02:03\""),
        ("bit(3)", ["101"], "\"101\""),
        ("money", ["12.34"], "\"$12.34\""),
        ("tsvector", ["a fat cat"], "\"'a' 'cat' 'fat'\""),
        ("point", ["(1.5,2)"], "\"(1.5,2)\""),
        ("xml", ["<a>b</a>"], "\"<a>b</a>\""),
    ];

    private static IEnumerable<(int Index, string Type, string[] Values)> Keyable =>
        Cases
            .Select((item, i) => (i, item.Type, item.Values))
            .Where(item => item.Type is not ("json" or "point" or "xml"));

    [Fact]
    public async Task Every_type_arrives_exactly_in_PostgreSQL_by_backfill_and_by_increment()
    {
        using var box = new Sandbox();
        (Database source, Database target) = (Wide(box), box.Connect("target", "postgres"));
        target.Execute(Types + WideTable);
        box.Domain(
            "wide",
            """{ "tables": [{ "table": "wide" }] }""",
            """{ "tables": [{ "table_name": "wide", "primary_key": "id" }] }"""
        );
        const string Everything =
            "set timezone = 'UTC'; set intervalstyle = postgres; set datestyle = iso; select wide from wide order by id";

        await box.Run();
        Assert.Equal(source.Rows(Everything), target.Rows(Everything));
        source.Execute("update wide set id = id + 100; update wide set id = 108 - id + 1");
        await box.Run();
        Assert.Equal(source.Rows(Everything), target.Rows(Everything));
        await box.Verify();

        // Each column on its own shows as a difference.
        target.Execute($"update wide set {string.Join(", ", Cases.Select((_, i) => $"c{i} = null"))} where id = 8");
        Assert.Equal(Cases.Length, (await box.Verify(3)).Json["samples"][0]["fields"].AsArray().Count);
    }

    [Fact]
    public async Task Every_type_arrives_exactly_in_a_document()
    {
        using var box = new Sandbox();
        (Database source, SearchIndex index) = (Wide(box), box.ConnectSearch());
        box.Domain(
            "wide",
            """{ "tables": [{ "table": "wide" }] }""",
            $$"""{ "connection": "search", "index": "{{index.Name}}", "document": { "source": "wide" } }"""
        );
        source.Execute("delete from wide where id between 2 and 7");
        await box.Run();

        JsonNode document = index.Document(1);
        Assert.All(Cases.Index(), item =>
            Assert.Equal(JsonNode.Parse(item.Item.Json).ToJsonString(), document[$"c{item.Index}"].ToJsonString())
        );
        Assert.Equal(Cases.Length, index.Document(8).AsObject().Count(field => field.Value is null));
        await box.Verify();
    }

    /// <summary>A range of keys is read by COPY, and scattered keys by a query. Verify reads one way what a run wrote the other.</summary>
    [Fact]
    public async Task Both_ways_of_reading_give_the_same_documents_and_rows()
    {
        using var box = new Sandbox();
        (Database source, Database target, SearchIndex index) = (
            Wide(box),
            box.Connect("target", "postgres"),
            box.ConnectSearch()
        );
        string[] plain =
        [
            .. Cases
                .Index()
                .TakeWhile(item => item.Item.Type != "text[]")
                .Where(item => item.Item.Type is not ("time" or "timetz" or "interval"))
                .Select(item => $"c{item.Index}"),
        ];
        source.Execute(
            $"create table plain as select id, {string.Join(", ", plain)}, repeat('é', id * id * 3000) as long from wide; insert into plain (id) values (1000)"
        );
        target.Execute($"{Types}{WideTable} alter table wide add long text");
        const string Source = """{ "leading_column": "id", "tables": [{ "table": "plain" }] }""";
        box.Domain(
            "1_rows",
            Source,
            """{ "tables": [{ "table_name": "wide", "source": "plain", "primary_key": "id" }] }"""
        );
        box.Domain(
            "2_documents",
            Source,
            $$"""{ "connection": "search", "index": "{{index.Name}}", "document": { "source": "plain" }, "mappings": { "dynamic": false } }"""
        );

        await box.Run(0, "--keys", "1..8");
        await box.Run(0, "--keys", "1000");
        Assert.All((await box.Verify()).Domains, domain => Assert.Equal(9, (int)domain["checked"]));
    }

    [Fact]
    public async Task Values_that_pass_as_bytes_arrive_exactly_and_still_tell_rows_apart()
    {
        using var box = new Sandbox();
        (Database source, Database target) = (Wide(box), box.Connect("target", "postgres"));
        string columns = string.Join(
            ", ",
            Cases
                .Index()
                .TakeWhile(item => item.Item.Type != "text[]")
                .Where(item => item.Item.Type is not ("time" or "timetz" or "interval"))
                .Select(item => $"c{item.Index}")
        );
        source.Execute(
            $"create table plain as select id, {columns} from wide; insert into plain select * from plain where id < 3; insert into plain (id, c0) values (8, 0)"
        );
        target.Execute($"{Types}{WideTable}");
        box.Domain(
            "rows",
            """{ "leading_column": "id", "tables": [{ "table": "plain" }] }""",
            """{ "tables": [{ "table_name": "wide", "source": "plain", "primary_key": "id" }] }"""
        );

        Assert.Equal((7, 0, 1), (await box.Run(3)).Counts);
        Assert.Contains("two different rows", (string)(await box.Errors())[0]["reason"]);
        string query =
            $"set timezone = 'UTC'; set datestyle = iso; select row({columns})::text from wide where id < 8 order by id";
        Assert.Equal(source.Rows(query), target.Rows(query));
    }

    [Theory]
    [InlineData("poll")]
    [InlineData("log")]
    public async Task Every_type_serves_as_a_key(string capture)
    {
        using var box = new Sandbox();
        (Database source, Database target) = (
            InVancouver(box.Connect("source", "postgres")),
            InVancouver(box.Connect("target", "postgres"))
        );
        string tables =
            Types
            + string.Concat(
                Keyable.Select(item => $"create table k{item.Index} (k {item.Type} primary key, n int check (n < 9));")
            );
        source.Execute(
            tables.Replace(" check (n < 9)", "")
                + string.Concat(
                    Keyable.SelectMany(item =>
                        item.Values.Select(value => $"insert into k{item.Index} values ({Literal(value)}, 1);")
                    )
                )
        );
        target.Execute(tables);
        box.Settings["BatchSize"] = 1;
        box.Settings["FailureThreshold"] = new JsonObject { ["Percent"] = 0 };
        box.Domain(
            "keys",
            $$"""{ "capture": "{{capture}}", "tables": [{{string.Join(',', Keyable.Select(item => $$"""{ "table": "k{{item.Index}}" }"""))}}] }""",
            $$"""{ "on_missing": "delete", "tables": [{{string.Join(',', Keyable.Select(item => $$"""{ "table_name": "k{{item.Index}}", "primary_key": "k" }"""))}}] }"""
        );
        string everything =
            string.Join(" union all ", Keyable.Select(item => $"select {item.Index}, k::text, n from k{item.Index}"))
            + " order by 1, 2";
        int count = Keyable.Sum(item => item.Values.Length);

        Assert.Equal((count, 0, 0), (await box.Run()).Counts);
        source.Execute(string.Concat(Keyable.Select(item => $"update k{item.Index} set n = 9;")));
        Assert.Equal((0, 0, count), (await box.Run(3)).Counts);
        target.Execute(
            string.Concat(Keyable.Select(item => $"alter table k{item.Index} drop constraint k{item.Index}_n_check;"))
        );
        Assert.Equal((count, 0, 0), (await box.Cli("errors", "retry", "--json")).Expect(0).Counts);
        Assert.Equal(source.Rows(everything), target.Rows(everything));
        await box.Verify();

        source.Execute(string.Concat(Keyable.Select(item => $"delete from k{item.Index};")));
        Assert.Equal((0, count, 0), (await box.Run()).Counts);
    }

    [Theory]
    [InlineData("postgres", "numeric", "1.5", "integer")]
    [InlineData("postgres", "numeric", "999.995", "numeric(5,2)")]
    [InlineData("postgres", "bigint", "9007199254740993", "float8")]
    [InlineData("postgres", "float8", "0.123456789012", "real")]
    [InlineData("postgres", "text", "abcd", "varchar(3)")]
    [InlineData("postgres", "text", "abc  ", "varchar(3)")]
    [InlineData("postgres", "text[]", "{abcd}", "varchar(3)[]")]
    [InlineData("postgres", "text", "1010", "bit(3)")]
    [InlineData("postgres", "text", "01/02/2024", "date")]
    [InlineData("postgres", "text", "now", "timestamptz")]
    [InlineData("postgres", "text", "not-an-address", "inet")]
    [InlineData("postgres", "timestamp", "2024-01-31 08:00", "date")]
    [InlineData("sqlite", "float8", "NaN", "real")]
    [InlineData("sqlite", "numeric", "12345678901234567890123456789012345678", "numeric")]
    [InlineData("sqlite", "text", "", "datetime")]
    [InlineData("opensearch", "float8", "NaN", null)]
    [InlineData("opensearch", "numeric", "-Infinity", null)]
    [InlineData("opensearch", "date", "infinity", null)]
    public async Task A_value_that_the_target_cannot_hold_fails_its_entity_and_names_the_column(
        string target,
        string from,
        string value,
        string? to
    )
    {
        using var box = new Sandbox();
        box.Connect("source", "postgres")
            .Execute(
                $"create table t (id int primary key, odd {from}); insert into t values (1, {Literal(value)}), (2, null)"
            );
        if (to is not null)
            box.Connect("target", target).Execute($"create table t (id int primary key, odd {to})");
        box.Domain(
            "t",
            """{ "tables": [{ "table": "t" }] }""",
            to is null
                ? $$"""{ "index": "{{box.ConnectSearch("target").Name}}", "document": { "source": "t" } }"""
                : """{ "tables": [{ "table_name": "t", "primary_key": "id" }] }"""
        );

        Assert.Equal((1, 0, 1), (await box.Run(3)).Counts);
        Assert.Contains("odd", (string)(await box.Errors())[0]["reason"]);
        Assert.Equal((1, 0, 0), (await box.Verify(3)).Differences);
    }

    [Theory]
    [InlineData("numeric", "1.005", "numeric(5,2)", "1.01")]
    [InlineData("numeric", "1250", "numeric(5,-2)", "1300")]
    [InlineData("float8", "0.1", "numeric", "0.1")]
    [InlineData("timestamptz", "2024-01-31 08:00:00.5Z", "timestamp(0)", "2024-01-31 08:00:01")]
    [InlineData("timestamp", "2024-01-31 00:00", "timestamptz", "2024-01-31 08:00:00+00")]
    [InlineData("text", "10.0.0.1/32", "inet", "10.0.0.1")]
    [InlineData("text", "{\"b\":1,  \"a\":2}", "jsonb", "{\"a\": 2, \"b\": 1}")]
    [InlineData("interval", "1.26 seconds", "interval(1)", "00:00:01.3")]
    [InlineData("int[]", "{1,2}", "jsonb", "[1, 2]")]
    [InlineData("char(5)", "ab", "varchar(2)", "ab")]
    public async Task A_value_is_converted_as_its_column_declares_and_then_verifies(
        string from,
        string value,
        string to,
        string stored
    )
    {
        using var box = new Sandbox();
        InVancouver(box.Connect("source", "postgres"))
            .Execute($"create table t (id int primary key, v {from}); insert into t values (1, {Literal(value)})");
        Database target = box.Connect("target", "postgres");
        target.Execute($"create table t (id int primary key, v {to})");
        box.Domain(
            "t",
            """{ "tables": [{ "table": "t" }] }""",
            """{ "tables": [{ "table_name": "t", "primary_key": "id" }] }"""
        );
        await box.Run();
        Assert.Equal(stored, target.Value("set timezone = 'UTC'; select v from t"));
        await box.Verify();
    }

    [Fact]
    public async Task Numerics_cross_the_wire_with_every_digit()
    {
        using var box = new Sandbox();
        (Database source, Database target) = (box.Connect("source", "postgres"), box.Connect("target", "postgres"));
        Gen<string> digits = Gen.String[Gen.Char["0001239"], 1, 14];
        IEnumerable<string> numbers = Unit.PropertyTests.Sample(
            Gen.Select(
                Gen.Bool.Select(negative => negative ? "-" : ""),
                digits,
                Gen.OneOf(digits, Gen.Const("")),
                (sign, whole, fraction) => $"{sign}{whole}.{fraction}"
            ),
            2000
        );
        source.Execute(
            $"create table t as select * from unnest(array[{string.Join(',', numbers)}]::numeric[]) with ordinality u(v, id)"
        );
        target.Execute("create table t (v numeric, id bigint primary key)");
        box.Domain(
            "t",
            """{ "tables": [{ "table": "t" }] }""",
            """{ "tables": [{ "table_name": "t", "primary_key": "id" }] }"""
        );
        await box.Run();
        Assert.Equal(source.Rows("select * from t order by id"), target.Rows("select * from t order by id"));
    }

    [Fact]
    public async Task Text_from_SQLite_with_a_NUL_or_bad_bytes_fails_only_its_entity()
    {
        using var shop = new Shop("sqlite", "postgres");
        shop.Change(
            "update orders set note = cast(x'610062' as text) where order_id = 2; update orders set note = cast(x'61ff' as text) where order_id = 3; update orders set note = char(65533) where order_id = 4"
        );
        Assert.Equal((3, 0, 2), (await shop.Box.Run(3)).Counts);
        Assert.All(await shop.Box.Errors(), error => Assert.Contains("note", (string)error["reason"]));
    }

    [Fact]
    public async Task A_key_that_the_target_would_respell_fails_instead_of_being_deleted_as_an_extra()
    {
        using var box = new Sandbox();
        box.Connect("source", "sqlite")
            .Execute("create table t (id text primary key); insert into t values ('7'), ('008')");
        box.Connect("target", "sqlite").Execute("create table t (id integer primary key)");
        box.Domain(
            "t",
            """{ "tables": [{ "table": "t" }] }""",
            """{ "on_missing": "delete", "tables": [{ "table_name": "t", "primary_key": "id" }] }"""
        );
        Assert.Equal((1, 0, 1), (await box.Run(3)).Counts);
    }

    private static string WideTable =>
        $"create table wide (id int primary key, {string.Join(", ", Cases.Select((item, i) => $"c{i} {item.Type}"))});";

    private static string Literal(string? value) => value is null ? "null" : $"'{value.Replace("'", "''")}'";

    /// <summary>With defaults that would spoil any text that depended on them.</summary>
    private static Database InVancouver(Database database)
    {
        string name = database.Value("select current_database()");
        database.Execute(
            $"alter database {name} set timezone = 'America/Vancouver'; alter database {name} set datestyle = 'SQL, DMY'; alter database {name} set intervalstyle = sql_standard"
        );
        return database;
    }

    private static Database Wide(Sandbox box)
    {
        Database source = InVancouver(box.Connect("source", "postgres"));
        IEnumerable<string> rows = Enumerable
            .Range(0, 8)
            .Select(row =>
                $"({row + 1}, {string.Join(", ", Cases.Select(item => Literal(item.Values.ElementAtOrDefault(row))))})"
            );
        source.Execute(
            $"set intervalstyle = postgres; {Types}{WideTable}insert into wide values {string.Join(", ", rows)}"
        );
        return source;
    }
}
