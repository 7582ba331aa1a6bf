namespace SyncEngine.Tests.Commands;

/// <summary>Where <c>manage_tables</c> puts a new table, and what it calls the table's index.</summary>
public sealed class ManagedTablePlacementTests : IDisposable
{
    private readonly Sandbox _box = new();

    public void Dispose() => _box.Dispose();

    [Theory]
    [InlineData("postgres", 'x', 60)]
    [InlineData("postgres", 'é', 30)]
    [InlineData("sqlite", 'x', 60)]
    public async Task Child_tables_whose_long_names_begin_alike_each_get_an_index(string type, char letter, int count)
    {
        string stem = new(letter, count);
        Database target = Declare(type, $"{stem}_a", $"{stem}_b");

        await _box.Run();

        Assert.Equal((1, 1), (target.Count($"\"{stem}_a\""), target.Count($"\"{stem}_b\"")));
        await AssertNothingIsAdvised();
    }

    [Theory]
    [InlineData("postgres")]
    [InlineData("sqlite")]
    public async Task An_index_avoids_the_names_of_other_tables_and_of_a_renamed_tables_index(string type)
    {
        Database target = Declare(type, "lines", "notes", "notes_entity", "notes_pkey");
        await _box.Run();

        target.Execute("alter table lines rename to old_lines");
        await _box.Run();

        Assert.Equal(1, target.Count("lines"));
        await AssertNothingIsAdvised();
    }

    [Fact]
    public async Task An_index_under_the_name_that_an_earlier_release_gave_it_is_kept()
    {
        string name = new('x', 60);
        Database target = Declare("postgres", name);
        target.Execute(
            $"create table {name} (id bigint primary key, order_id bigint); create index {name[..55]}_entity on {name} (order_id)"
        );

        await _box.Run();

        Assert.Equal(2, target.Count($"pg_indexes where tablename = '{name}'"));
        await AssertNothingIsAdvised();
    }

    [Fact]
    public async Task The_indexes_that_check_advises_for_a_long_name_can_be_created()
    {
        string name = new('x', 63);
        Database target = Declare("postgres", name);
        target.Execute($"create table {name} (id bigint, order_id bigint)");

        Outcome check = await _box.Check(2);
        target.Execute(check.Advice("no unique index") + check.Advice("order_id has no index"));

        await _box.Run();
    }

    [Fact]
    public async Task A_name_that_the_target_would_cut_short_is_an_error_of_check()
    {
        Declare("postgres", new string('é', 32));

        (await _box.Check(2)).Says("63 bytes", "table_name");
    }

    [Theory]
    [InlineData("postgres", null, "\"Reports\".lines")]
    [InlineData("postgres", "create schema reports", "reports.lines")]
    [InlineData("sqlite", null, "lines")]
    public async Task A_table_goes_into_its_schema_whether_or_not_that_exists(string type, string? setUp, string table)
    {
        Database target = Declare(type, "lines", "notes");
        target.Execute(setUp ?? "select 1");
        _box.Edit("domains/orders/target.json", json =>
        {
            foreach (JsonNode each in json["tables"].AsArray())
                each["schema"] = "Reports";
        });

        string ddl = (await _box.Check()).Json["ddl"].ToJsonString();
        await _box.Run();

        Assert.Equal(type == "postgres" && setUp is null, ddl.Contains("create schema"));
        Assert.Equal(1, target.Count(table));
    }

    [Fact]
    public async Task The_connections_own_schema_is_created_too()
    {
        Database target = Declare("postgres", "lines");
        _box.Connection("target")["Schema"] = "reports";

        await _box.Run();

        Assert.Equal(1, target.Count("reports.lines"));
    }

    [Fact]
    public async Task A_schema_that_another_session_creates_at_the_same_time_is_used()
    {
        Database target = Declare("postgres", "lines");
        _box.Connection("target")["Schema"] = "reports";
        using System.Data.Common.DbConnection other = target.Open();
        Database.Execute(other, "begin; create schema reports");

        Task<Outcome> run = _box.Run();
        await TestRun.Eventually(
            () => target.Count("pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'") > 0,
            "the run waits for the other session"
        );
        Database.Execute(other, "commit");
        await run;

        Assert.Equal(1, target.Count("reports.lines"));
    }

    [Fact]
    public async Task Tables_are_created_and_extended_through_a_pooler_in_transaction_mode()
    {
        Database target = Declare("postgres", "lines");
        await new Pooler(_box, "transaction").Front(_box, "target");
        _box.Connection("target")["Schema"] = "reports";
        await _box.Run();

        Database
            .Sqlite(Path.Combine(_box.Folder, "source.db"))
            .Execute("alter table lines add note text default 'new'");
        await _box.Run();

        Assert.Equal("new", target.Value("select note from reports.lines"));
        await _box.Verify();
    }

    /// <summary>Orders, whose one line is copied to each of the child tables.</summary>
    private Database Declare(string targetType, params string[] children)
    {
        _box.Connect("source", "sqlite")
            .Execute(
                """
                create table orders (order_id integer primary key); insert into orders values (1);
                create table lines (id integer primary key, order_id integer); create index by_order on lines (order_id); insert into lines values (7, 1)
                """
            );
        IEnumerable<string> tables = children.Select(name =>
            $$"""{ "table_name": "{{name}}", "source": "lines", "primary_key": "id" }"""
        );
        _box.Domain(
            "orders",
            """{ "leading_column": "order_id", "tables": [{ "table": "orders" }, { "table": "lines" }] }""",
            $$"""
            { "manage_tables": true, "on_missing": "delete",
              "tables": [{ "table_name": "orders", "primary_key": "order_id" }, {{string.Join(", ", tables)}}] }
            """
        );
        return _box.Connect("target", targetType);
    }

    private async Task AssertNothingIsAdvised()
    {
        Outcome check = await _box.Check();
        Assert.Empty(check.Json["ddl"].AsArray());
        Assert.DoesNotContain(check.Problems(), problem => problem.Contains("has no index"));
    }
}
