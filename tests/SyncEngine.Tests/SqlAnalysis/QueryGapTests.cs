namespace SyncEngine.Tests.SqlAnalysis;

/// <summary><c>check</c> names what it finds in the text of queries, views, conditions and functions.</summary>
public sealed class QueryGapTests
{
    private const string Across = "across entities";

    [Theory]
    [InlineData("postgres")]
    [InlineData("sqlite")]
    public async Task Windows_and_row_limits_are_gaps_wherever_they_are_written(string type)
    {
        using Sandbox box = Products(type, out Database source);
        source.Execute(
            """
            create view ranked as select *, rank() over w as place from products window w as (partition by category_id order by price);
            create view by_category as select p.id, p.at, c.id as cid, rank() over (partition by c.id order by p.price) as place
                from products p join categories c on c.id = p.category_id;
            create view joined as select p.id, p.at, r.place from products p
                join (select id as product, rank() over (partition by id order by price) as place from products) r on r.product = p.id;
            create view own as select id, at, rank() over (partition by id order by price) as place from products
            """
        );
        await AssertGaps(
            box,
            ("select * from (select * from products order by price limit 3) cheapest", Across),
            ("\"table\": \"ranked\"", Across),
            ("\"table\": \"own\"", null),
            ("\"table\": \"by_category\"", Across),
            ("\"table\": \"joined\"", null),
            ("\"table\": \"products\", \"where\": \"category_id in (select id from categories limit 3)\"", Across)
        );
    }

    [Fact]
    public async Task The_catalog_says_which_functions_may_change_their_result()
    {
        using Sandbox box = Products("postgres", out Database source);
        source.Execute(
            """
            create function years(timestamptz) returns interval language sql as 'select age($1)';
            create function doubled(int) returns int language sql as 'select 2 * $1'
            """
        );
        await AssertGaps(
            box,
            ("select *, years(at) from products", "calls age"),
            ("select *, gen_random_uuid() from products", "calls gen_random_uuid"),
            (
                "select *, age(at, at), doubled(price), concat(id, 'now()'), price::numeric(9, 2) as p from products",
                null
            )
        );
    }

    [Fact]
    public async Task The_clock_is_found_in_a_default_and_in_an_operator()
    {
        using Sandbox box = Products("postgres", out Database source);
        source.Execute(
            """
            create function overdue(due timestamptz, at timestamptz default now()) returns bool language sql immutable as 'select due < at';
            create function older(timestamptz, int) returns bool language sql stable as 'select $1 < now()';
            create operator <<< (leftarg = timestamptz, rightarg = int, function = older)
            """
        );
        await AssertGaps(
            box,
            ("select *, overdue(at) from products", "now"),
            ("select *, at <<< 1 as old from products", "now"),
            ("select *, price << 1 as doubled from products", null)
        );
    }

    [Fact]
    public async Task A_limit_on_a_list_of_changes_is_a_gap()
    {
        using var shop = new Shop("sqlite", "sqlite");
        shop.Box.Write("domains/orders/queries/removed.sql", "select * from removed limit 100");
        shop.Box.Edit(Shop.SourceJson, json =>
            json["tables"][2] = JsonNode.Parse(
                """{ "file_name": "removed.sql", "query_type": "changes", "changed_column": "removed_at" }"""
            )
        );
        (await shop.Box.Check()).Says("removed has a row limit");
    }

    [Fact]
    public async Task A_logged_query_that_ran_with_no_watch_gets_a_warning_and_no_refusal()
    {
        using Shop shop = new Shop("postgres", "sqlite").UseLog();
        shop.Box.Edit(Shop.SourceJson, json => json["tables"][1] = JsonNode.Parse("""{ "file_name": "lines.sql" }"""));
        shop.Box.Write("domains/orders/queries/lines.sql", "select * from lines fetch first 3 rows only");
        (await shop.Box.Check()).Says(Across);

        shop.Box.Write("domains/orders/queries/lines.sql", "select * from lines limit 3");
        (await shop.Box.Check(2)).Says("watches no table");
    }

    [Theory]
    [InlineData("select id as code, up as id, rank() over (partition by up order by id) r from categories", true)]
    [InlineData("select id as code, rank() over (partition by id order by up) r from categories", false)]
    public async Task A_lookups_window_is_compared_with_the_column_that_joins_it(string view, bool isGap)
    {
        using Sandbox box = Products("postgres", out Database source);
        source.Execute($"alter table categories add up integer; create view kinds as {view}");
        string index = box.ConnectSearch().Name;
        box.Domain(
            "products",
            """{ "leading_column": "id", "capture": "log", "tables": [{ "table": "products" }, { "table": "kinds", "query_type": "lookup" }] }""",
            $$"""{ "connection": "search", "index": "{{index}}", "document": { "source": "products", "children": { "kind": { "source": "kinds", "on": { "code": "category_id" } } } } }"""
        );

        Assert.Equal(isGap, (await box.Check()).Problems().Exists(problem => problem.Contains(Across)));
    }

    private static Sandbox Products(string type, out Database source)
    {
        var box = new Sandbox();
        source = box.Connect("source", type);
        box.Connect("target", "sqlite").Execute("create table products (id integer primary key)");
        source.Execute(
            $"""
            create table products (id integer primary key, category_id integer, price integer, at {source.StampType} not null);
            create table categories (id integer primary key)
            """
        );
        return box;
    }

    /// <param name="cases">A query or the members of an entry, and words of its one gap of these kinds; null for none.</param>
    private static async Task AssertGaps(Sandbox box, params (string Entry, string? Words)[] cases)
    {
        foreach ((string entry, string? words) in cases)
        {
            bool isQuery = entry.StartsWith("select", StringComparison.Ordinal);
            box.Write("domains/products/queries/products.sql", entry);
            box.Domain(
                "products",
                $$"""{ "leading_column": "id", "tables": [{ {{(isQuery ? "\"file_name\": \"products.sql\"" : entry)}}, "name": "products", "changed_column": "at" }] }""",
                """{ "tables": [{ "table_name": "products", "primary_key": "id", "columns": ["id"] }] }"""
            );
            Outcome check = await box.Check();
            if (words is null)
                Assert.DoesNotMatch($"{Across}|while no table does", string.Join('\n', check.Problems()));
            else
                check.Says(words);
        }
    }
}
