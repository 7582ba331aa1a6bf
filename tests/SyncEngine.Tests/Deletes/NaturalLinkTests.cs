namespace SyncEngine.Tests.Deletes;

/// <summary>Prices link to products by a SKU, which can pass from one product to another.</summary>
public sealed class NaturalLinkTests : IDisposable
{
    private const string Tables = """
        create table products (id integer primary key, sku text not null, stock integer not null default 1);
        create table prices (id integer primary key, sku text not null, amount integer not null);
        create index prices_sku on prices (sku)
        """;

    private const string UniqueSku = "create unique index products_sku on products (sku)";

    private readonly Sandbox _box = new();
    private Database _source;
    private Database _target;

    [Theory]
    [InlineData("postgres", "id + 1000")]
    [InlineData("postgres", "-id")]
    [InlineData("sqlite", "id + 1000")]
    public async Task Products_that_return_under_other_ids_keep_all_their_prices(string target, string newId)
    {
        await Load(target, products: 120);
        (_box.Settings["BatchSize"], _box.Settings["Parallelism"]) = (10, 3);
        _box.Limit("EntitiesPerWrite", 25);

        _source.Execute($"update products set id = {newId}");
        await _box.Run();

        await AssertInSync();
    }

    [Theory]
    [InlineData("")]
    [InlineData("create unique index on products (sku)")]
    [InlineData(
        "create unique index on products (sku); alter table prices add foreign key (sku) references products (sku)"
    )]
    public async Task A_refused_product_keeps_its_old_rows_and_the_others_move(string constraints)
    {
        await Load("postgres", products: 3, $"alter table products add check (stock >= 0); {constraints}");
        (_box.Settings["BatchSize"], _box.Settings["Parallelism"]) = (1, 1);

        _source.Execute("update products set id = id - 10, stock = case id when 2 then -1 else 1 end");
        await _box.Run(3);

        Assert.Equal("-9|s1 -7|s3 2|s2", _target.Value("select id, sku from products order by id"));
        Assert.Equal(3, _target.Count("prices where own = 'kept'"));
        string reasons = (await _box.Errors()).ToJsonString();
        Assert.Contains("products_stock_check", reasons);
        Assert.Contains("has moved to another entity", reasons);

        _source.Execute("update products set stock = 1");
        await _box.Run();
        await AssertInSync();
    }

    [Theory]
    [InlineData("postgres")]
    [InlineData("sqlite")]
    public async Task Products_that_pass_their_SKUs_round_in_a_cycle_keep_the_prices(string target)
    {
        await Load(target, products: 40);
        _box.Settings["BatchSize"] = 3;
        _box.Limit("EntitiesPerWrite", 5);

        _source.Execute("update products set sku = 'x' || id; update products set sku = 's' || id % 40 + 1");
        await _box.Run();

        await AssertInSync();
    }

    [Fact]
    public async Task Prices_stay_with_a_product_that_was_written_earlier_when_the_source_cannot_be_searched_by_their_key()
    {
        await Load("postgres", products: 3);
        _box.Write(
            "domains/shop/Renumbering.cs",
            """
            public class Renumbering : ITransform
            {
                public void Apply(Entity entity) => entity["prices"].ToList().ForEach(price => price["id"] = (int)price["id"] + 500);
            }
            """
        );
        await _box.Run();
        _source.Execute("update products set id = 9 where id = 2");

        await _box.Run(0, "--keys", "9");
        await _box.Run(0, "--keys", "2");

        Assert.Equal("1 3 9", _target.Value("select id from products order by id"));
        Assert.Equal("501 502 503", _target.Value("select id from prices order by id"));
    }

    [Fact]
    public async Task A_price_that_its_new_products_transform_drops_is_deleted()
    {
        await Load("postgres", products: 2);
        _box.Write(
            "domains/shop/InStock.cs",
            """
            public class InStock : ITransform
            {
                public void Apply(Entity entity)
                {
                    if ((int)entity["products"][0]["stock"] == 0)
                        entity["prices"].Clear();
                }
            }
            """
        );
        _box.Settings["BatchSize"] = 1;

        _source.Execute("update prices set sku = 's2'; update products set stock = 0 where id = 2");
        await _box.Run();

        Assert.Equal(0, _target.Count("prices"));
    }

    [Fact]
    public async Task A_deleted_price_goes_although_ON_UPDATE_has_changed_its_link()
    {
        await Load(
            "postgres",
            products: 2,
            $"""
            {UniqueSku}; alter table prices add foreign key (sku) references products (sku) on update cascade on delete cascade
            """
        );

        _source.Execute(
            "delete from prices where id = 1; update prices set sku = 'new'; delete from products where id = 2; update products set sku = 'new'"
        );
        await _box.Run();

        await AssertInSync();
    }

    public void Dispose() => _box.Dispose();

    private async Task Load(string target, int products, string constraints = "")
    {
        (_source, _target) = (_box.Connect("source", "postgres"), _box.Connect("target", target));
        _source.Execute(
            $"""
            {Tables}; {UniqueSku};
            insert into products select n, 's' || n from generate_series(1, {products}) n;
            insert into prices select id, sku, 100 from products
            """
        );
        _target.Execute($"{Tables}; alter table prices add own text; {constraints}");
        _box.Domain(
            "shop",
            """{ "leading_column": "id", "tables": [{ "table": "products" }, { "table": "prices", "parent": "products", "on": { "sku": "sku" } }] }""",
            """{ "on_missing": "delete", "tables": [{ "table_name": "products", "primary_key": "id" }, { "table_name": "prices", "primary_key": "id" }] }"""
        );
        await _box.Run();
        _target.Execute("update prices set own = 'kept'");
    }

    /// <summary>A price that was deleted and inserted again would have lost the target's own column.</summary>
    private async Task AssertInSync()
    {
        foreach (string query in new[] { "id, sku from products", "id, sku, amount from prices" })
            Assert.Equal(_source.Rows($"select {query} order by id"), _target.Rows($"select {query} order by id"));
        Assert.Equal(0, _target.Count("prices where own is null"));
        Assert.Empty(await _box.Errors());
        await _box.Verify();
    }
}
