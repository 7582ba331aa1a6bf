using System.Text.RegularExpressions;

namespace SyncEngine.Tests.Bindings;

/// <summary>Two things that a domain uses trade names. No row changes, and the set of relations stays the same.</summary>
public sealed class SwappedNameTests : IDisposable
{
    private const string SwapTables =
        "alter table prices rename to spare; alter table prices_next rename to prices; alter table spare rename to prices_next";

    private const string SwapSchemas =
        "alter schema live rename to spare; alter schema next rename to live; alter schema spare rename to next";

    private const string SwapColumns =
        "alter table prices rename net to spare; alter table prices rename gross to net; alter table prices rename spare to gross";

    private const string InSchemas = """
        create schema live; create schema next; alter table prices set schema live;
        alter table prices_next set schema next; alter table next.prices_next rename to prices
        """;

    private const string Unswapped = "1|10|11 / 1|20|22",
        Swapped = "1|20|22 / 1|10|11";

    private readonly Sandbox _box = new();
    private Database _source;
    private Database _target;

    private string InTarget =>
        $"{_target.Value("select id, net, gross from prices")} / {_target.Value("select id, net, gross from prices_next")}";

    [Theory]
    [InlineData("postgres")]
    [InlineData("sqlite")]
    public async Task Source_tables_that_swap_names_are_refreshed(string type)
    {
        await Load(type);
        _source.Execute(SwapTables);
        await _box.Run();
        Assert.Equal(Swapped, InTarget);
        Assert.Equal("", (await _box.Run()).Error);
    }

    [Fact]
    public async Task Views_that_swap_names_are_refreshed()
    {
        await Load(
            "postgres",
            """
            alter table prices rename to a; alter table prices_next rename to b;
            create view prices as select * from a; create view prices_next as select * from b
            """
        );
        _source.Execute(SwapTables);
        await _box.Run();
        Assert.Equal(Swapped, InTarget);
    }

    [Fact]
    public async Task A_name_that_the_search_path_resolves_to_another_of_the_tables_is_refreshed()
    {
        await Load("postgres", $"{InSchemas}; {SearchPath("live")}", ["prices", "next.prices", "live.prices"]);
        _source.Execute(SearchPath("next"));
        await _box.Run();
        Assert.Equal("1|20|22 / 1|20|22", InTarget);
    }

    [Theory]
    [InlineData("postgres", "")]
    [InlineData("sqlite", "")]
    [InlineData(
        "postgres",
        """
            alter table prices rename to part; create table prices (like part) partition by range (id);
            alter table prices attach partition part default
            """
    )]
    public async Task Columns_that_swap_names_are_refreshed(string type, string partitioning)
    {
        await Load(type, partitioning, [partitioning == "" ? "prices" : "part", "prices_next"]);
        _source.Execute(SwapColumns);
        await _box.Run();
        Assert.Equal("1|11|10 / 1|20|22", InTarget);
    }

    [Fact]
    public async Task Target_tables_that_swap_names_are_refreshed_whatever_refresh_says()
    {
        await Load("postgres", refresh: "manual");
        _target.Execute(SwapTables);
        (await _box.Run()).Warns("prices", "another table");
        Assert.Equal(Unswapped, InTarget);
        Assert.Equal("", (await _box.Run()).Error);
    }

    [Fact]
    public async Task A_stream_notices_schemas_that_swap_names()
    {
        await Load("postgres", InSchemas, ["live.prices", "next.prices"], capture: "log");
        await Served.Start(_box);
        _source.Execute("update live.prices set net = 12");
        await TestRun.Eventually(() => InTarget == "1|12|11 / 1|20|22", "the stream runs");

        // A run of a stream lasts a minute, so the next one cannot be what repairs it.
        _source.Execute(SwapSchemas);
        await TestRun.Eventually(() => InTarget == "1|20|22 / 1|12|11", "the swap arrives", seconds: 30);
    }

    [Fact]
    public async Task A_stream_goes_on_when_its_sessions_come_to_have_different_search_paths()
    {
        await Load("postgres", InSchemas, ["live.prices", "next.prices"], capture: "log");
        Served worker = await Served.Start(_box);
        _source.Execute("update live.prices set net = 12");
        await TestRun.Eventually(() => InTarget == "1|12|11 / 1|20|22", "the stream runs");

        _source.Execute(SearchPath("live"));
        const string EndOneSession = """
            select pg_terminate_backend(pid) from (select pid from pg_stat_activity
                where datname = current_database() and application_name = 'syncengine' and backend_type = 'client backend'
                    and pid not in (select pid from pg_locks where locktype = 'advisory') limit 1) one
            """;
        Assert.Equal("t", _source.Value(EndOneSession));
        foreach (int net in new[] { 13, 14, 15 })
        {
            _source.Execute($"update live.prices set net = {net}");
            await TestRun.Eventually(() => InTarget == $"1|{net}|11 / 1|20|22", "the change arrives");
        }

        Assert.DoesNotContain("Gave up", worker.Process.ErrorSoFar);
    }

    [Theory]
    [InlineData("postgres")]
    [InlineData("sqlite")]
    public async Task A_binding_that_lacks_the_newer_members_is_no_cause_for_a_refresh(string type)
    {
        await Load(type);
        const string Stored = "state_name = 'binding'";
        string binding = _source.Value($"select state_value from data_sync_state where {Stored}");
        string older = Regex.Replace(binding, @",""(unqualified_name|column_order)"":(""[^""]*""|\[[^\]]*\])", "");
        Assert.NotEqual(binding, older);
        _source.Execute($"update data_sync_state set state_value = '{older}' where {Stored}");

        Assert.Equal("", (await _box.Run()).Error);
    }

    public void Dispose() => _box.Dispose();

    private static string SearchPath(string schema) =>
        $"do $$ begin execute format('alter database %I set search_path = public, {schema}', current_database()); end $$";

    private async Task Load(
        string type,
        string setUp = "",
        string[]? tables = null,
        string refresh = "auto",
        string capture = "poll"
    )
    {
        (_source, _target) = (_box.Connect("source", type), _box.Connect("target", type));
        const string Columns = "id integer primary key, net integer, gross integer";
        _source.Execute(
            $"""
            create table prices ({Columns}, at {_source.StampType}); insert into prices values (1, 10, 11, {_source.LongAgo});
            create table prices_next ({Columns}, at {_source.StampType}); insert into prices_next values (1, 20, 22, {_source.LongAgo});
            {setUp}
            """
        );
        _target.Execute($"create table prices ({Columns}); create table prices_next ({Columns})");
        string[] names = tables ?? ["prices", "prices_next"];
        IEnumerable<string> entries = names.Select(
            (table, i) => $$"""{ "name": "e{{i}}", "table": "{{table}}", "changed_column": "at" }"""
        );
        _box.Domain(
            "prices",
            $$"""{ "leading_column": "id", "refresh": "{{refresh}}", "capture": "{{capture}}", "tables": [{{string.Join(',', entries)}}] }""",
            """
            { "on_missing": "delete", "tables": [
                { "table_name": "prices", "source": "e0", "primary_key": ["id"] },
                { "table_name": "prices_next", "source": "e1", "primary_key": ["id"] } ] }
            """
        );
        await _box.Run();
        Assert.Equal(Unswapped, InTarget);
    }
}
