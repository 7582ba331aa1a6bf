namespace SyncEngine.Tests.Links;

public sealed class CoverageTests
{
    [Fact]
    public async Task Every_table_behind_queries_views_functions_and_inheritance_is_listed()
    {
        using Shop shop = new Shop().UseLog();
        shop.Source.Execute(
            """
            create table old_orders (primary key (order_id)) inherits (orders);
            create table units (quantity int); create view boxes as select * from units; create table rates (rate int);
            create materialized view totals as select 1 as total;
            create function rate() returns int language plpgsql stable as $$ begin return (select max(rate) from rates); end $$
            """
        );
        shop.Box.Write(
            "domains/orders/queries/lines.sql",
            "select l.*, rate(), total, now() > updated_at as is_past from lines l left join boxes using (quantity), totals"
        );
        shop.Box.Edit(Shop.SourceJson, json =>
            json["tables"][1] = JsonNode.Parse("""{ "file_name": "lines.sql", "watch": ["lines"] }""")
        );

        Outcome check = await shop.Box.Check();
        string[] expected =
        [
            "lines log log log",
            "old_orders log log log",
            "orders log log log",
            "rates none none none",
            "totals full full full",
            "units none none none",
        ];
        Assert.Equal(expected, check.Json.Coverage());
        check.Says("public.units", "\"watch\"");
        check.Says("public.rates", "the function rate");
        check.Says("lines uses now");

        await shop.Box.Run();
        JsonNode status = await shop.Box.Status();
        Assert.Equal(expected, status.Coverage());
        Assert.Equal(3, status["gaps"].AsArray().Count);
    }

    [Theory]
    [InlineData("postgres")]
    [InlineData("sqlite")]
    public async Task Deletes_are_a_gap_under_polling_until_a_trigger_or_an_audit_sees_them(string source)
    {
        using var shop = new Shop(source, "sqlite");
        Assert.Equal(["lines stamp stamp none", "orders stamp stamp none"], (await shop.Box.Check()).Json.Coverage());

        string record = $"insert into removed values (old.order_id, {shop.Source.Now});";
        shop.Source.Execute(
            source == "sqlite"
                ? $"create trigger gone after delete on lines begin {record} end"
                : $"create function gone() returns trigger language plpgsql as $$ begin {record} return null; end $$; "
                    + "create trigger gone after delete on lines for each row execute function gone()"
        );
        Assert.DoesNotContain("lines", (await shop.Box.Check()).Says("a deleted row has no stamp", "orders"));
        (await shop.Box.Check()).Says("lines moves to another entity");

        shop.Source.Execute("alter table lines add replaces integer references lines on delete set null");
        (await shop.Box.Check()).Says("ON DELETE SET", "lines");

        shop.Box.Edit(Shop.SourceJson, json => json["audit"] = "24h");
        Assert.Equal(["lines stamp stamp stamp", "orders stamp stamp audit"], (await shop.Box.Check()).Json.Coverage());
        shop.Box.Write(
            Shop.SourceJson,
            """{ "leading_column": "order_id", "tables": [{ "table": "orders" }, { "table": "lines" }] }"""
        );
        Assert.Equal(["lines full full full", "orders full full full"], (await shop.Box.Check()).Json.Coverage());
    }

    [Fact]
    public async Task A_root_with_no_stamp_gets_a_warning_from_every_run()
    {
        using var shop = new Shop();
        shop.Box.Write(
            Shop.SourceJson,
            """{ "leading_column": "order_id", "tables": [{ "table": "orders" }, { "table": "lines", "changed_column": "updated_at" }] }"""
        );
        (await shop.Box.Check()).Says("public.orders", "changed_column");
        await shop.Box.Run();
        (await shop.Box.Run()).Warns("public.orders", "whole entities");
    }

    [Theory]
    [InlineData("select l.*, o.status from lines l join orders o using (order_id)", null)]
    [InlineData("select l.*, o.status from lines l join orders o on o.order_id = l.order_id", null)]
    [InlineData("select *, rank() over (partition by order_id order by quantity) from lines", null)]
    [InlineData(
        "select l.*, o.status from lines l join orders o on o.order_id = l.quantity",
        "Changes to public.orders, which lines reads"
    )]
    [InlineData(
        "select l.*, p.quantity as q from lines l left join lines p on p.line_id = l.line_id - 10",
        "public.lines more than once"
    )]
    [InlineData("select *, most() from lines", "public.lines, which the function most reads")]
    [InlineData("select l.*, l.label from lines l", "public.removed, which the function label reads")]
    [InlineData("select * from lines where fresh(updated_at)", "uses now")]
    [InlineData("select *, rank() over (order by quantity) from lines", "across entities")]
    public async Task A_query_whose_rows_depend_on_other_entities_has_a_gap(string query, string? words)
    {
        using Shop shop = new Shop("postgres", "sqlite").UseLog();
        shop.Source.Execute(
            """
            create function most() returns int language sql as 'select max(quantity) from lines';
            create function fresh(timestamptz) returns bool language sql as 'select $1 < now()';
            create function label(lines) returns int8 language plpgsql as 'begin return (select count(*) from unnest(array[1]) v(i), removed); end'
            """
        );
        shop.Box.Write("domains/orders/queries/lines.sql", query);
        shop.Box.Edit(Shop.SourceJson, json =>
            json["tables"][1] = JsonNode.Parse(
                """{ "file_name": "lines.sql", "watch": ["lines", { "table": "orders", "keys": "select %(order_id)s where false" }] }"""
            )
        );
        if (query.Contains("join orders"))
            shop.Box.Edit(Shop.SourceJson, json => json["tables"][1]["watch"].AsArray().RemoveAt(1));

        Outcome check = await shop.Box.Check();
        if (words is null)
            Assert.Empty(check.Problems());
        else
            check.Says(words);
    }

    [Fact]
    public async Task An_inheriting_table_that_comes_later_is_published_or_else_named()
    {
        using Shop shop = new Shop().UseLog();
        await shop.Box.Run();
        shop.Change(
            "create table old_orders () inherits (orders); insert into old_orders values (9, 'old', null, @now)"
        );
        (await shop.Box.Run()).Warns("old_orders", "not seen");
        shop.Change("update old_orders set status = 'possible'; alter table old_orders add primary key (order_id)");
        await shop.Box.Run();
        shop.Change("update old_orders set status = 'seen'");
        (await shop.Box.Run()).WarnsOfNothing();
        shop.AssertInSync();
    }
}
