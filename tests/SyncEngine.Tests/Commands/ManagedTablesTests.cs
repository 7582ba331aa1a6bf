namespace SyncEngine.Tests.Commands;

public sealed class ManagedTablesTests : IDisposable
{
    private const string Columns =
        "select attname || ' ' || format_type(atttypid, atttypmod) from pg_attribute where attrelid = 'items'::regclass and attnum > 0 and not attisdropped order by attnum";

    private readonly Sandbox _box = new();
    private readonly Database _source;
    private readonly Database _target;

    public ManagedTablesTests()
    {
        (_source, _target) = (_box.Connect("source", "postgres"), _box.Connect("target", "postgres"));
        _source.Execute(
            "create table items (id serial primary key, name varchar(20), old text); insert into items (name, old) values ('a', 'kept'), ('b', 'kept')"
        );
        _box.Domain(
            "items",
            """{ "tables": [{ "table": "items" }] }""",
            """{ "manage_tables": true, "on_missing": "delete", "tables": [{ "table_name": "items", "primary_key": "id" }] }"""
        );
    }

    public void Dispose() => _box.Dispose();

    [Theory]
    [InlineData("smallint", "integer", "70000", "integer")]
    [InlineData("integer", "bigint", "2^40", "bigint")]
    [InlineData("integer", "numeric(6,2)", "1.25", "numeric(12,2)")]
    [InlineData("numeric(8,2)", "numeric(8,4)", "1.2345", "numeric(10,4)")]
    [InlineData("numeric(8,2)", "numeric", "1.23456", "numeric")]
    [InlineData("varchar(2)", "text", "'long'", "text")]
    [InlineData("real", "float8", "0.1", "double precision")]
    [InlineData("date", "timestamp", "'2020-01-01 10:00'", "timestamp without time zone")]
    [InlineData("timestamp(0)", "timestamp(6)", "'2020-01-01 10:00:00.123456'", "timestamp without time zone")]
    [InlineData("integer[]", "bigint[]", "array[2^40]", "bigint[]")]
    [InlineData("integer", "varchar(5)", "'00123'", "text")]
    [InlineData("char(5)", "varchar(5)", "'b '", "text")]
    [InlineData("bigint", "integer", "1", "bigint")]
    [InlineData("text", "varchar(2)", "'a'", "text")]
    public async Task A_type_is_widened_and_never_narrowed(string before, string after, string value, string expected)
    {
        _source.Execute($"alter table items add v {before}");
        await _box.Run();
        _source.Execute($"alter table items alter v type {after}; update items set v = {value}");
        await _box.Run();
        Assert.Equal($"v {expected}", _target.Rows(Columns)[^1]);
        await _box.Verify();
    }

    [Fact]
    public async Task A_dropped_column_stays_with_its_values()
    {
        await _box.Run();
        _source.Execute("alter table items drop old");
        await _box.Run();
        Assert.Equal("kept kept", _target.Value("select old from items"));
    }

    [Fact]
    public async Task A_sequence_is_advanced_and_never_set_back()
    {
        await _box.Run();
        Assert.Equal("3", _target.Value("select nextval(pg_get_serial_sequence('items', 'id'))"));
        _source.Execute("delete from items where id = 2");
        await _box.Run();
        Assert.Equal("4", _target.Value("select nextval(pg_get_serial_sequence('items', 'id'))"));
    }

    [Fact]
    public async Task Commands_that_only_read_alter_nothing()
    {
        Assert.Contains("create table", (await _box.Check()).Json["ddl"].ToJsonString());
        await _box.Run(2, "--dry-run");
        await _box.Verify(2);
        (await _box.Cli("preview", "items")).Expect(0);
        Assert.Equal(0, _target.Count("pg_tables where schemaname = 'public'"));
    }

    [Fact]
    public async Task Without_the_setting_check_prints_the_DDL_and_warns_of_a_sequence()
    {
        _box.Edit("domains/items/target.json", json => json["manage_tables"] = false);
        await _box.Run(2);
        Outcome check = await _box.Check(2);
        Assert.Equal(["items full full full"], check.Json.Coverage());
        _target.Execute(string.Join('\n', check.Json["ddl"].AsArray()));

        _source.Execute("alter table items add mood text");
        await _box.Run();
        Assert.Equal(3, _target.Rows(Columns).Count);
        check = await _box.Check();
        Assert.Contains("add \"mood\" text", (string)Assert.Single(check.Json["ddl"].AsArray()));
        _target.Execute(check.Advice("sequence", "behind"));
        Assert.DoesNotContain((await _box.Check()).Problems(), problem => problem.Contains("sequence"));
    }

    [Fact]
    public async Task A_name_stays_a_name()
    {
        _source.Execute("""alter table items add "x"" text; drop table items; --" integer default 7""");
        await _box.Run();
        Assert.Equal("7 7", _target.Value("""select "x"" text; drop table items; --" from items"""));
    }

    [Theory]
    [InlineData("numeric(8,2)", "float8")]
    [InlineData("timestamp", "timestamptz")]
    [InlineData("jsonb", "json")]
    public async Task A_type_that_cannot_be_followed_is_warned_of_and_proves_nothing(string before, string after)
    {
        _source.Execute($"alter table items add v {before}");
        await _box.Run();
        _source.Execute($"alter table items alter v type {after}");
        await _box.Run();
        Assert.Contains("items.v is", (await _box.Run()).Error);
        Assert.Contains("items.v is", (await _box.Verify()).Error);
        Assert.Null((await _box.Status())["provedAt"]);

        _target.Execute("alter table items drop v");
        Assert.DoesNotContain("items.v is", (await _box.Run()).Error);
    }

    [Fact]
    public async Task A_column_that_differs_from_another_only_in_case_is_added()
    {
        await _box.Run();
        _source.Execute("""alter table items add "Name" text default 'UP'""");
        await _box.Run();
        Assert.Equal("a|UP b|UP", _target.Value("""select name, "Name" from items order by id"""));
    }
}
