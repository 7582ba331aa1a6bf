namespace SyncEngine.Tests.Constraints;

/// <summary>Under <c>citext</c>, a child may spell its entity's key in another letter case.</summary>
public sealed class KeySpellingTests : IDisposable
{
    private const string Tables = """
        create extension citext; create table lots (code citext primary key);
        create table bags (id integer, code citext references lots); create index on bags (code)
        """;

    private const string BagsTable = """{ "table": "bags" }""";
    private const string BagsQuery =
        """{ "file_name": "bags.sql", "name": "bags", "retry_records": "where b.code = %(code)s" }""";

    private readonly Sandbox _box = new();
    private Database _source;
    private Database _target;

    [Theory]
    [InlineData("id")]
    [InlineData("code, id")]
    public async Task The_child_keeps_its_own_spelling_through_every_change(string key)
    {
        Create(key, Tables);
        string[] changes =
        [
            "select 1",
            "delete from bags where id = 2",
            "update bags set code = 'aBC' where id = 1",
            "update lots set code = 'ABc' where code = 'abc'",
            "update bags set code = 'OTHER' where id = 3",
            "delete from bags where code = 'abc'; delete from lots where code = 'abc'",
        ];

        foreach (string change in changes)
        {
            _source.Execute(change);
            (await _box.Run()).WarnsOfNothing();

            foreach (string query in new[] { "select * from bags order by id", "select * from lots order by code" })
                Assert.Equal(_source.Rows(query), _target.Rows(query));
            await _box.Verify();
        }
    }

    [Theory]
    [InlineData("id")]
    [InlineData("code, id")]
    public async Task Loading_a_childs_spelling_as_a_key_deletes_nothing(string key)
    {
        Create(key, Tables);
        await _box.Run();
        _box.Limit("MassDeleteFloor", 1);

        Outcome run = await _box.Run(0, "--keys", "abc,ABC");

        Assert.Equal(0, run.Counts.Deleted);
        Assert.Equal("1|abc 2|ABC 3|Abc", _target.Value("select * from bags order by id"));
    }

    [Fact]
    public async Task A_target_that_compares_exactly_gets_the_entitys_spelling_with_a_warning()
    {
        Create("id", Tables.Replace("code citext", "code text"));

        (await _box.Run()).Warns("bags", "letter case");

        Assert.Equal("Abc", _target.Value("select distinct code from bags"));
    }

    [Theory]
    [InlineData(BagsTable)]
    [InlineData(BagsQuery)]
    public async Task Entities_whose_text_keys_differ_only_in_case_keep_their_rows_in_a_citext_column(string bags)
    {
        const string Exact =
            "create table lots (code text primary key); create table bags (id integer primary key, code text)";
        Connect(
            $"{Exact}; insert into lots values ('Abc'), ('abc'); insert into bags values (1, 'Abc'), (2, 'abc')",
            $"create extension citext; {Exact}; alter table bags alter code type citext",
            bags
        );
        await _box.Run();

        await _box.Run(0, "--keys", "Abc");

        Assert.Equal("1|Abc 2|abc", _target.Value("select * from bags order by id"));
        await _box.Verify();
    }

    [Fact]
    public async Task A_child_whose_query_cannot_be_searched_gets_the_entitys_spelling_with_a_warning()
    {
        const string Keyed = $"{Tables}; alter table bags add primary key (id)";
        Connect(
            $"{Keyed}; insert into lots values ('Abc'), ('other'); insert into bags values (1, 'abc')",
            Keyed,
            BagsQuery
        );

        (await _box.Run()).Warns("bags", "letter case");

        Assert.Equal("1|Abc", _target.Value("select * from bags"));
        await _box.Verify();
        Assert.Equal((2, 0, 0), (await _box.Backfill()).Counts);
    }

    public void Dispose() => _box.Dispose();

    private void Create(string key, string targetTables)
    {
        string primaryKey = $"alter table bags add primary key ({key})";
        Connect(
            $"{Tables}; {primaryKey}; insert into lots values ('Abc'), ('other'); insert into bags values (1, 'abc'), (2, 'ABC'), (3, 'Abc')",
            $"{targetTables}; {primaryKey}",
            BagsTable,
            key
        );
    }

    private void Connect(string sourceSql, string targetSql, string bags, string key = "id")
    {
        (_source, _target) = (_box.Connect("source", "postgres"), _box.Connect("target", "postgres"));
        _source.Execute(sourceSql);
        _target.Execute(targetSql);
        if (bags == BagsQuery)
            _box.Write("domains/lots/queries/bags.sql", "select b.* from bags b");
        _box.Domain(
            "lots",
            $$"""{ "leading_column": "code", "tables": [{ "table": "lots" }, {{bags}}] }""",
            $$"""
            { "on_missing": "delete", "tables": [
                { "table_name": "lots", "primary_key": "code" },
                { "table_name": "bags", "primary_key": ["{{key.Replace(", ", "\", \"")}}"] } ] }
            """
        );
    }
}
