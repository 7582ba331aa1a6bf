namespace SyncEngine.Tests.Constraints;

/// <summary>A PostgreSQL table is read before it is written, and gets only the rows that it lacks.</summary>
public sealed class FullTargetTests
{
    [Fact]
    public async Task Only_the_row_that_changed_is_written_or_even_locked()
    {
        using var shop = new Shop(orders: 50);
        await shop.Box.Run();
        const string Versions = "select line_id, xmin, xmax from t_lines";
        List<string> before = shop.Target.Rows(Versions);

        shop.Change("update lines set quantity = 7, updated_at = @now where line_id = 71");
        Assert.Equal((50, 0, 0), (await shop.Box.Backfill()).Counts);

        Assert.StartsWith("71|", Assert.Single(shop.Target.Rows(Versions).Except(before)));
        shop.AssertInSync();
    }

    [Theory]
    [InlineData("text", "''", "null")]
    [InlineData("text", "'a'", "'a '")]
    [InlineData("text", "'a'", "'A'")]
    [InlineData("bytea", "'\\x00'", "''")]
    [InlineData("numeric", "'NaN'", "0")]
    [InlineData("float8", "0.1", "0.10000000000000002")]
    [InlineData("timestamptz", "'2024-01-01 00:00:00.000001Z'", "'2024-01-01 00:00:00Z'")]
    [InlineData("jsonb", "'null'", "null")]
    [InlineData("int[]", "'{1,2}'", "'{2,1}'")]
    public async Task The_least_difference_is_written(string type, string wanted, string held)
    {
        string table =
            $"create table t (id uuid primary key, v {type}); insert into t select md5(n::text)::uuid, {wanted} from generate_series(1, 9) n";
        using var mirror = new CopiedTables(
            "postgres",
            table,
            $"{table}; update t set v = {held} where id = md5('4')::uuid",
            "t"
        );
        await mirror.AssertLoads();
    }

    [Theory]
    [InlineData("alter table t_lines add only_here int default 1 check (only_here < quantity + 5)")]
    [InlineData("update t_lines set quantity = 9")]
    [InlineData(
        "update t_lines set quantity = 9; alter table t_lines add twice int generated always as (2 * quantity) stored check (twice > 0)"
    )]
    [InlineData(
        "create function fine(t_lines) returns bool immutable return true; alter table t_lines add check (fine(t_lines))"
    )]
    public async Task Exactly_the_refused_entities_fail_with_the_tables_own_reason(string edit)
    {
        using var shop = new Shop(orders: 600);
        shop.Box.Settings["BatchSize"] = 100;
        await shop.Box.Run();
        shop.Target.Execute(edit);
        shop.Change(
            $"update lines set quantity = {Shop.Poison} where line_id % 700 = 12; update orders set status = 'paid' where order_id % 7 = 1"
        );
        List<string> refused = [.. shop.InTarget().Where(order => order.Key % 70 == 1).Select(order => order.Value)];

        Assert.Equal((591, 0, 9), (await shop.Box.Backfill(3)).Counts);

        Assert.All(await shop.Box.Errors(), error =>
            Assert.Contains("t_lines_quantity_check", (string)error["reason"])
        );
        Assert.All(await shop.Box.Errors(), error => Assert.DoesNotContain("syncengine_", (string)error["reason"]));
        Assert.Equal(refused, shop.InTarget().Values.Except(shop.InSource().Values));
    }

    [Fact]
    public async Task An_old_value_that_cannot_be_read_is_overwritten()
    {
        using var box = new Sandbox();
        const string Table = "create table t (id int primary key, v text)";
        box.Connect("source", "postgres")
            .Execute($"{Table}; insert into t select n, 'a' from generate_series(1, 40) n");
        Database target = box.Connect(
            "target",
            box.Own(Database.Postgres(options: "encoding 'SQL_ASCII' locale 'C' template template0"))
        );
        target.Execute($@"{Table}; insert into t values (20, E'caf\xe9')");
        box.Domain(
            "t",
            """{ "leading_column": "id", "tables": [{ "table": "t" }] }""",
            """{ "on_missing": "delete", "tables": [{ "table_name": "t", "primary_key": ["id"] }] }"""
        );

        await box.Run();
        Assert.Equal(40, target.Count("t where v = 'a'"));
    }

    [Fact]
    public async Task A_row_that_was_right_is_written_again_after_a_cascade_has_changed_it()
    {
        using var shop = new Shop(orders: 3);
        shop.Change(
            "alter table lines add code text; update orders set note = 'a' where order_id = 1; update lines set code = 'a' where line_id = 31"
        );
        shop.Target.Execute(
            "create unique index on t_orders (note); alter table t_lines add code text references t_orders (note) on update cascade"
        );
        await shop.Box.Run();

        shop.Change("update orders set note = 'b' where order_id = 1; update orders set note = 'a' where order_id = 2");
        await shop.Box.Backfill();

        Assert.Equal("a", shop.Target.Value("select code from t_lines where line_id = 31"));
        shop.AssertInSync();
    }
}
