namespace SyncEngine.Tests.Constraints;

/// <summary>A natural key passes from one parent row to another, while child rows go on referring to it.</summary>
public sealed class HandoverTests : IDisposable
{
    private const string Rekey = "delete from products where id = 1; insert into products values (7, 'A')";
    private const string Inherit =
        "update products set sku = 'Z' where id = 2; update products set sku = 'B' where id = 1; update prices set sku = 'Z' where id = 1";
    private const string Rows =
        "select 'product', id, sku from products union all select 'price', id, sku from prices order by 1, 2";

    private readonly Sandbox _box = new();
    private Database _source,
        _target;

    public static TheoryData<string, string, string> Cases =>
        [
            .. from change in new[] { Rekey, Inherit }
            from action in new[]
            {
                "",
                "on delete cascade",
                "on delete cascade on update cascade",
                "on delete cascade deferrable",
            }
            from column in new[] { "text", "text not null" }
            select (change, action, column),
        ];

    public void Dispose() => _box.Dispose();

    [Theory]
    [MemberData(nameof(Cases))]
    public async Task One_run_loads_it(string change, string action, string column)
    {
        await Load($"sku {column} references products (sku) {action}");
        _source.Execute(change);
        await _box.Run();
        Assert.Equal(_source.Rows(Rows), _target.Rows(Rows));
    }

    [Theory]
    [InlineData(Rekey)]
    [InlineData(Inherit)]
    public async Task A_column_that_only_the_target_has_is_kept(string change)
    {
        await Load("sku text references products (sku) on delete cascade, remark text");
        _target.Execute("update prices set remark = 'kept'");
        _source.Execute(change);
        await _box.Run();
        Assert.Equal(_source.Rows(Rows), _target.Rows(Rows));
        Assert.Equal("kept kept", _target.Value("select remark from prices"));
    }

    [Theory]
    [InlineData(Rekey)]
    [InlineData(Inherit)]
    public async Task If_no_order_can_keep_such_a_column_the_errors_say_what_would_help(string change)
    {
        await Load("sku text not null references products (sku) on delete cascade, remark text");
        _target.Execute("update prices set remark = 'kept'");
        _source.Execute(change);
        await _box.Run(3);
        string reasons = string.Join('\n', (await _box.Errors()).Select(error => error["reason"]));
        Assert.True(reasons.Contains("DEFERRABLE"), reasons);
        Assert.Equal("kept kept", _target.Value("select remark from prices"));
    }

    private async Task Load(string priceColumns)
    {
        (_source, _target) = (_box.Connect("source", "postgres"), _box.Connect("target", "postgres"));
        const string Products = "create table products (id int primary key, sku text unique);";
        _source.Execute(
            $"{Products} create table prices (id int primary key, sku text); insert into products values (1, 'A'), (2, 'B'); insert into prices values (1, 'A'), (2, 'B')"
        );
        _target.Execute($"{Products} create table prices (id int primary key, {priceColumns})");
        _box.Domain(
            "products",
            """{ "leading_column": "id", "tables": [{ "table": "products" }, { "table": "prices", "parent": "products", "on": ["sku"] }] }""",
            """{ "on_missing": "delete", "tables": [{ "table_name": "products", "primary_key": "id" }, { "table_name": "prices", "primary_key": "id" }] }"""
        );
        await _box.Run();
    }
}
