namespace SyncEngine.Tests.Deletes;

/// <summary>Orders have parcels, parcels have scans that link by a label, and scans have photos.</summary>
public sealed class ParentlessRowTests : IDisposable
{
    private const string Tables = """
        create table orders (id integer primary key);
        create table parcels (id integer primary key, order_id integer not null, label text not null unique);
        create table scans (id integer primary key, label text);
        create table photos (id integer primary key, scan_id integer);
        create index parcels_order on parcels (order_id); create index scans_label on scans (label); create index photos_scan on photos (scan_id)
        """;

    private const string Strays =
        "insert into scans values (70, 'lost'), (71, null); insert into photos values (70, 70), (72, 404)";

    private static readonly string[] Names = ["orders", "parcels", "scans", "photos"];

    private readonly Sandbox _box = new();
    private Database _source;
    private Database _target;

    [Theory]
    [InlineData("postgres", 1)]
    [InlineData("postgres", 3)]
    [InlineData("sqlite", 1)]
    public async Task A_parcel_that_moves_and_gets_a_new_label_loses_its_deleted_scans(string target, int newOrder)
    {
        Create(target);
        await _box.Run();

        _source.Execute(
            $"update parcels set order_id = {newOrder}, label = 'new' where id = 2; delete from scans where id = 2; delete from photos where id = 2"
        );
        await _box.Run(0, "--keys", "1,2,3");

        AssertInSync();
    }

    [Theory]
    [InlineData("postgres")]
    [InlineData("sqlite")]
    public async Task Verify_finds_rows_with_no_parent_and_a_repair_deletes_them(string target)
    {
        Create(target);
        await _box.Run();
        _target.Execute(Strays);

        Outcome verified = await _box.Verify(3);
        await _box.Verify(0, "--repair");

        Assert.Equal((0, 0, 3), verified.Differences);
        Assert.Contains("scans[70]", verified.Out);
        AssertInSync();
        await _box.Verify();
    }

    [Fact]
    public async Task A_backfill_deletes_them_where_the_engine_has_seen_none_before()
    {
        Create("postgres");
        await _box.Run();
        _target.Execute(Strays);

        (await _box.Backfill()).WarnsOfNothing();

        AssertInSync();
    }

    [Fact]
    public async Task Those_that_were_there_before_the_engine_are_kept_with_a_warning()
    {
        Create("postgres");
        _target.Execute($"{Strays}; insert into scans values (1, 'l1')");

        (await _box.Run()).Warns("3 entities", "verify --repair");

        Assert.Equal("1 2 3 70 71", _target.Value("select id from scans order by id"));
    }

    [Fact]
    public async Task Another_domains_rows_are_not_among_them()
    {
        Create("postgres");
        _source.Execute("insert into scans values (70, 'lost')");
        _box.Domain(
            "lost",
            """{ "tables": [{ "table": "scans", "where": "label = 'lost'" }] }""",
            """{ "on_missing": "delete", "tables": [{ "table_name": "scans", "primary_key": "id" }] }"""
        );
        await _box.Run(0, "lost");

        Outcome run = await _box.Run(0, "orders");

        Assert.DoesNotContain("entities that the source does not", run.Error);
        await _box.Verify(0, "orders", "--repair");
        Assert.Equal(1, _target.Count("scans where id = 70"));
    }

    [Fact]
    public async Task They_are_found_where_the_two_sides_of_a_link_have_different_types()
    {
        Create("postgres");
        _target.Execute("alter table scans alter id type text");
        await _box.Run();
        await _box.Verify();

        _target.Execute("insert into photos values (72, 404)");

        Assert.Equal((0, 0, 1), (await _box.Verify(3)).Differences);
    }

    [Fact]
    public async Task Below_a_row_that_entities_share_a_deleted_row_takes_its_children_along()
    {
        Create("postgres");
        const string Reversed = "alter table orders add parcel_id integer; alter table parcels drop order_id";
        _source.Execute($"{Reversed}; update orders set parcel_id = 2");
        _target.Execute(Reversed);
        _box.Edit("domains/orders/source.json", json =>
            json["tables"][1]["on"] = new JsonObject { ["id"] = "parcel_id" }
        );
        await _box.Run();

        _source.Execute("update parcels set label = 'new' where id = 2; delete from scans where id = 2");
        await _box.Run(0, "--keys", "1");

        Assert.Equal((0, 0), (_target.Count("scans"), _target.Count("photos")));
    }

    public void Dispose() => _box.Dispose();

    private void Create(string target)
    {
        (_source, _target) = (_box.Connect("source", "postgres"), _box.Connect("target", target));
        _source.Execute(
            $"""
            {Tables}; insert into orders select generate_series(1, 3); insert into parcels select id, id, 'l' || id from orders;
            insert into scans select id, label from parcels; insert into photos select id, id from scans
            """
        );
        _target.Execute(Tables);
        (_box.Settings["BatchSize"], _box.Settings["Parallelism"]) = (1, 1);
        IEnumerable<string> written = Names.Select(table => $$"""{ "table_name": "{{table}}", "primary_key": "id" }""");
        _box.Domain(
            "orders",
            """
            { "leading_column": "id", "tables": [
                { "table": "orders" },
                { "table": "parcels", "parent": "orders", "on": { "order_id": "id" } },
                { "table": "scans", "parent": "parcels", "on": { "label": "label" } },
                { "table": "photos", "parent": "scans", "on": { "scan_id": "id" } } ] }
            """,
            $$"""{ "on_missing": "delete", "tables": [{{string.Join(',', written)}}] }"""
        );
    }

    private void AssertInSync() =>
        Assert.All(Names, table =>
            Assert.Equal(
                _source.Rows($"select * from {table} order by id"),
                _target.Rows($"select * from {table} order by id")
            )
        );
}
