namespace SyncEngine.Tests.Links;

public sealed class ComputedColumnTests : IDisposable
{
    private readonly Sandbox _box = new();
    private readonly Database _source;
    private readonly SearchIndex _index;

    public ComputedColumnTests()
    {
        (_source, _index) = (_box.Connect("source", "postgres"), _box.ConnectSearch());
        _source.Execute(
            """
            create table makers (id int primary key, first text, last text);
            create table items (id int primary key, name text, attrs jsonb);
            alter table makers replica identity full;
            insert into makers values (1, 'Ada', 'Byron'), (2, 'Max', 'Born');
            insert into items values (1, 'Lamp', '{"volts": 230, "maker": 1}'), (2, 'Torch', '{"volts": 4.5, "maker": 2}');
            """
        );
    }

    public void Dispose() => _box.Dispose();

    [Fact]
    public async Task A_computed_column_follows_the_columns_that_it_reads_although_they_are_left_out()
    {
        Domain(
            """
            { "table": "items", "exclude": ["attrs"], "computed": { "volts": "(attrs->>'volts')::numeric -- in V", "NAME": "lower(name)", "maker": "(attrs->>'maker')::int" } },
            { "table": "makers", "parent": "items", "on": { "id": "maker" }, "columns": ["full"], "computed": { "full": "first || ' ' || last" } }
            """,
            """, "children": { "by": { "source": "makers", "value": "full", "single": true } }"""
        );
        (await _box.Run()).WarnsOfNothing();
        Assert.Equal(
            """{"id":1,"name":"lamp","volts":230,"maker":1,"by":"Ada Byron"}""",
            _index.Document(1).ToJsonString()
        );
        Assert.Equal("double", (string)_index.Mapping["volts"]["type"]);

        _source.Execute(
            "update makers set last = 'King' where id = 1; update items set attrs = attrs || '{\"volts\": 9}' where id = 2"
        );
        Assert.Equal((2, 0, 0), (await _box.Run()).Counts);
        Assert.Equal(("Ada King", 9), ((string)_index.Document(1)["by"], (int)_index.Document(2)["volts"]));
        await _box.Verify();
    }

    [Fact]
    public async Task An_expression_that_fails_on_one_row_fails_only_its_entity()
    {
        Domain(
            """{ "table": "items", "where": "name <> 'Junk'", "computed": { "volts": "(attrs->>'volts')::numeric" } }"""
        );
        _source.Execute(
            """insert into items values (3, 'Odd', '{"volts": "high"}'), (4, 'Junk', '{"volts": "none"}'), (5, 'Plain', '{}')"""
        );

        Assert.Equal((3, 0, 1), (await _box.Run(3)).Counts);
        Assert.Equal(["1", "2", "5"], _index.Documents().Keys.Order());
    }

    [Theory]
    [InlineData("now() > '2020-01-01'", "uses now")]
    [InlineData("(select count(*) from makers)", "public.makers")]
    [InlineData("(select count(*) from items i where i.name = items.name)", "more than once")]
    [InlineData("rank() over (order by name)", "across entities")]
    public async Task An_expression_that_reads_more_than_its_row_is_a_gap(string expression, string gap)
    {
        Domain($$"""{ "table": "items", "computed": { "extra": "{{expression}}" } }""");
        (await _box.Check()).Says("warning", gap);
    }

    [Theory]
    [InlineData("""{ "id": "id + 1" }""", "cannot be computed")]
    [InlineData("""{ "x": "nme" }""", "nme")]
    [InlineData("""{ "x": "1; drop table items" }""", "second statement")]
    [InlineData("""{ "": "1" }""", "name is empty")]
    public async Task A_wrong_computed_column_is_refused(string computed, string message)
    {
        Domain($$"""{ "table": "items", "computed": {{computed}} }""");
        (await _box.Check(2)).Says("error", message);
    }

    [Fact]
    public async Task A_column_that_is_computed_from_a_masked_one_gets_a_warning()
    {
        Domain("""{ "table": "items", "mask": { "name": "null" }, "computed": { "upper": "upper(name)" } }""");
        (await _box.Run()).Warns("upper is computed from the clear value of name");
    }

    [Fact]
    public async Task A_managed_table_gets_a_computed_column_of_a_query_and_a_column_that_the_source_gains()
    {
        Database target = _box.Connect("target", "postgres");
        _box.Write("domains/items/queries/items.sql", "select * from items");
        _box.Domain(
            "items",
            """{ "tables": [{ "file_name": "items.sql", "computed": { "size": "length(items.name)" } }] }""",
            """{ "manage_tables": true, "tables": [{ "table_name": "items", "primary_key": ["id"] }] }"""
        );
        await _box.Run();
        _source.Execute("alter table items add color text default 'red'");
        await _box.Run();
        Assert.Equal("4|red 5|red", target.Value("select size, color from items order by id"));
    }

    private void Domain(string entries, string document = "") =>
        _box.Domain(
            "items",
            $$"""{ "leading_column": "id", "capture": "log", "tables": [{{entries}}] }""",
            $$"""{ "connection": "search", "index": "{{_index.Name}}", "document": { "source": "items"{{document}} } }"""
        );
}
