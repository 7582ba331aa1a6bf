namespace SyncEngine.Tests.Deletes;

/// <summary>The domains <c>pages</c> and <c>products</c> fill one index or table.</summary>
public sealed class SharedTargetTests : IDisposable
{
    private static readonly string[] Everything = ["page:1", "page:2", "product:1", "product:2"];

    private readonly Sandbox _box = new();
    private Database _source;
    private Database? _table;
    private SearchIndex? _index;

    public static TheoryData<string> Targets => ["postgres", "opensearch"];

    private IEnumerable<string> Ids => (_table?.Rows("select id from content") ?? [.. _index.Documents().Keys]).Order();

    [Theory, MemberData(nameof(Targets))]
    public async Task Neither_domain_deletes_or_reports_what_the_other_wrote(string target)
    {
        await Fill(target);
        foreach (string domain in new[] { "pages", "products" })
        {
            await _box.Backfill(0, domain);
            Assert.Equal(Everything, Ids);
            Assert.Equal((0, 0, 0), (await _box.Verify(0, domain)).Differences);
            await _box.Verify(0, domain, "--repair");
            Assert.Equal(Everything, Ids);
        }
    }

    [Theory, MemberData(nameof(Targets))]
    public async Task What_neither_source_has_is_still_an_extra(string target)
    {
        await Fill(target);
        _source.Execute("delete from pages where id = 'page:2'");
        _table?.Execute("insert into content values ('stray', 'x')");
        _index?.Send("PUT", $"{_index.Name}/_doc/stray", """{ "title": "x" }""");

        Assert.Equal((0, 0, 2), (await _box.Verify(3, "pages")).Differences);
        await _box.Verify(0, "--repair");
        Assert.Equal(["page:1", "product:1", "product:2"], Ids);
    }

    [Theory, MemberData(nameof(Targets))]
    public async Task A_domain_with_no_stamps_does_not_sweep_the_other_away_on_every_run(string target)
    {
        await Fill(target, stamped: false);
        await _box.Run(0, "pages");
        Assert.Equal(Everything, Ids);
    }

    [Fact]
    public async Task A_rebuild_of_one_domain_does_not_lose_the_other_domains_documents()
    {
        await Fill("opensearch");

        // It may refuse, or carry them over.
        await _box.Cli("backfill", "pages", "--rebuild");
        Assert.Equal(Everything, Ids);
    }

    [Theory]
    [InlineData("source.json", "{ \"leading_column\": \"id\", \"tables\": [{ \"table\": \"misspelt\" }] }")]
    [InlineData("target.json", "{")]
    [InlineData("target.json", "{ \"connection\": \"twin\", \"tables\": [{ \"table_name\": \"content\" ")]
    public async Task A_broken_domain_on_another_connection_to_the_same_server_keeps_its_rows(string file, string text)
    {
        await Fill("postgres");
        _box.Connect("twin", _table);
        _box.Edit("domains/products/target.json", json => json["connection"] = "twin");
        _box.Write($"domains/products/{file}", text);

        (await _box.Backfill(0, "pages")).Warns("products", "content");
        Assert.Equal(Everything, Ids);
    }

    [Fact]
    public async Task An_index_is_shared_whether_it_is_named_or_its_alias_is()
    {
        await Fill("opensearch");
        _box.Edit("domains/products/target.json", json => json["index"] = _index.Concrete);

        await _box.Backfill();
        await _box.Backfill(2, "pages", "--rebuild");
        Assert.Equal(Everything, Ids);
    }

    [Fact]
    public async Task A_table_is_shared_with_its_partition()
    {
        await Fill("postgres");
        _table.Execute(
            """
            alter table content rename to rest;
            create table content (like rest including all) partition by list (id);
            alter table content attach partition rest default
            """
        );
        _box.Edit("domains/products/target.json", json => json["tables"][0]["table_name"] = "rest");

        await _box.Verify(0, "--repair");
        await _box.Backfill();
        Assert.Equal(Everything, Ids);
    }

    [Theory]
    [InlineData("content")]
    [InlineData("inner_view")]
    public async Task A_table_is_shared_with_the_views_of_it(string other)
    {
        await Fill("postgres");
        _table.Execute(
            "create view inner_view as select * from content; create view outer_view as select * from inner_view"
        );
        foreach ((string domain, string table) in new[] { ("pages", other), ("products", "outer_view") })
            _box.Edit($"domains/{domain}/target.json", json =>
                (json["tables"][0]["table_name"], json["tables"][0]["write"]) = (table, "update_then_insert")
            );

        await _box.Backfill(0, "pages");
        Assert.Equal(Everything, Ids);
        await _box.Verify(0, "products", "--repair");
        Assert.Equal(Everything, Ids);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Rows_under_one_key_stay_if_another_domains_source_has_them(bool canBeSearched)
    {
        await Fill("postgres");
        if (!canBeSearched)
        {
            _box.Write("domains/products/queries/products.sql", "select p.* from products p");
            _box.Edit("domains/products/source.json", json =>
                json["tables"][0] = JsonNode.Parse(
                    """{ "file_name": "products.sql", "name": "products", "retry_records": "where p.id = %(id)s" }"""
                )
            );
        }

        _table.Execute("alter table content drop constraint content_pkey, add primary key (id, title)");
        _source.Execute("insert into products values ('page:1', 'theirs', now())");
        foreach (string domain in new[] { "pages", "products" })
            _box.Edit($"domains/{domain}/target.json", json =>
                json["tables"][0]["primary_key"] = new JsonArray("id", "title")
            );

        await _box.Run();
        await _box.Backfill();
        await _box.Verify();
        Assert.Equal("theirs x", _table.Value("select title from content where id = 'page:1' order by 1"));

        _source.Execute("update pages set title = 'y' where id = 'page:1'");
        await _box.Run(0, "pages", "--keys", "page:1");
        Assert.Equal("theirs y", _table.Value("select title from content where id = 'page:1' order by 1"));
    }

    public void Dispose() => _box.Dispose();

    private async Task Fill(string target, bool stamped = true)
    {
        _source = _box.Connect("source", "postgres");
        if (target == "opensearch")
            _index = _box.ConnectSearch("target");
        else
            (_table = _box.Connect("target", target)).Execute("create table content (id text primary key, title text)");

        foreach (string kind in new[] { "page", "product" })
        {
            _source.Execute(
                $"""
                create table {kind}s (id text primary key, title text, updated_at timestamptz);
                insert into {kind}s select '{kind}:' || n, 'x', {_source.LongAgo} from generate_series(1, 2) n
                """
            );
            string stamp = stamped ? """, "changed_column": "updated_at" """ : "";
            _box.Domain(
                $"{kind}s",
                $$"""{ "leading_column": "id", "tables": [{ "table": "{{kind}}s"{{stamp}} }] }""",
                _index is null
                    ? $$"""{ "on_missing": "delete", "tables": [{ "table_name": "content", "source": "{{kind}}s", "primary_key": ["id"] }] }"""
                    : $$"""{ "index": "{{_index.Name}}", "document": { "source": "{{kind}}s" } }"""
            );
        }

        await _box.Run();
        Assert.Equal(Everything, Ids);
    }
}
