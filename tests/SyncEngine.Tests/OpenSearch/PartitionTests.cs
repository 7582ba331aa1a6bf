namespace SyncEngine.Tests.OpenSearch;

public sealed class PartitionTests : IDisposable
{
    private const string Target = "domains/tickets/target.json";

    private readonly Sandbox _box = new();
    private readonly Database _source;
    private readonly SearchIndex _index;

    public PartitionTests()
    {
        (_source, _index) = (_box.Connect("source", "postgres"), _box.ConnectSearch());
        _source.Execute(
            """
            create table tickets (id int primary key, tenant text, title text, at timestamptz default '2026-01-31 23:30-02');
            insert into tickets values (1, 'a', 'One'), (2, 'a', 'Two'), (3, 'b', 'Three')
            """
        );
        _box.Domain(
            "tickets",
            """{ "capture": "log", "tables": [{ "table": "tickets" }] }""",
            $$"""{ "connection": "search", "index": "{{_index.Name}}", "document": { "source": "tickets" }, "index_by": "{tenant}" }"""
        );
    }

    public void Dispose() => _box.Dispose();

    [Theory]
    [InlineData("replace")]
    [InlineData("merge")]
    public async Task A_document_goes_to_its_values_index_and_moves_with_it(string write)
    {
        _box.Edit(Target, json => json["write"] = write);
        Assert.Equal((3, 0, 0), (await _box.Run()).WarnsOfNothing().Counts);
        Assert.Equal("a:1 a:2 b:3", Placed());
        _index.Send("POST", $"{_index.Name}-a/_update/1", """{ "doc": { "rank": 5 } }""");

        _source.Execute(
            "update tickets set tenant = 'c' where id = 1; delete from tickets where id = 3; insert into tickets values (4, 'b')"
        );
        Assert.Equal((2, 1, 0), (await _box.Run()).WarnsOfNothing().Counts);

        Assert.Equal("a:2 b:4 c:1", Placed());
        Assert.Equal(
            write == "merge" ? 5 : null,
            (int?)_index.Send("GET", $"{_index.Name}-c/_doc/1")["_source"]["rank"]
        );
        (await _box.Verify()).WarnsOfNothing();
        Assert.Empty((await _box.Check()).Problems());
    }

    [Theory]
    [InlineData(2)]
    [InlineData(1000)]
    public async Task A_stream_moves_a_document_that_no_search_has_seen_yet(int remembered)
    {
        _box.Limit("KeysInMemory", remembered);
        _box.Edit(Target, json => json["settings"] = new JsonObject { ["refresh_interval"] = "1h" });
        await Served.Start(_box);
        foreach (string tenant in new[] { "c", "d", "a", "e" })
        {
            _source.Execute($"update tickets set tenant = '{tenant}'");
            await TestRun.Eventually(
                () => _index.Send("GET", $"{_index.Name}-{tenant}/_doc/3")["found"]?.GetValue<bool>() == true,
                "it has moved"
            );
        }

        await TestRun.Eventually(() => Placed() == "e:1 e:2 e:3", "the old copies are gone");
    }

    [Fact]
    public async Task A_value_that_cannot_be_a_name_fails_its_entity_and_reaches_no_index()
    {
        _index.Send("PUT", $"{_index.Name}-other-000001", $$"""{ "aliases": { "{{_index.Name}}-other": {} } }""");
        _source.Execute(
            """
            insert into tickets (id, tenant) select 10 + n, tenant from unnest(array[
                'A', 'a ', 'a b', '*', 'a,b', '..', 'a/../b', '', null, 'a~b', 'ǅ', E'a\n', repeat('x', 230), 'other', '000001'
            ]) with ordinality t(tenant, n);
            insert into tickets (id, tenant) values (5, 'a-000001'), (6, 'müller.co'), (7, '-1')
            """
        );

        Assert.Equal((6, 0, 15), (await _box.Run(3)).Counts);

        Assert.Equal("-1:7 a-000001:5 a:1 a:2 b:3 müller.co:6", Placed());
        Assert.Equal(0, (int)_index.Send("GET", $"{_index.Name}-other/_count")["count"]);
        Assert.All(await _box.Errors(), error => Assert.Contains("SE5010", error.ToJsonString()));
    }

    [Fact]
    public async Task A_value_past_the_limit_fails_its_entity_until_the_limit_is_raised()
    {
        _box.Edit(Target, json => json["max_indexes"] = 1);
        Assert.Equal((2, 0, 1), (await _box.Run(3)).Counts);
        _box.Edit(Target, json => json["max_indexes"] = 2);
        Assert.Equal((1, 0, 0), (await _box.Run()).Counts);
    }

    [Fact]
    public async Task Verify_finds_a_copy_in_another_index_and_an_extra()
    {
        await _box.Run();
        _index.Send(
            "PUT",
            $"{_index.Name}-b/_doc/1",
            _index.Send("GET", $"{_index.Name}-a/_doc/1")["_source"].ToJsonString()
        );
        _index.Send("PUT", $"{_index.Name}-b/_doc/9", "{}");
        _index.Send("DELETE", $"{_index.Name}-a/_doc/2");

        Assert.Equal((1, 1, 1), (await _box.Verify(3)).Differences);
        await _box.Verify(0, "--repair");
        Assert.Equal("a:1 a:2 b:3", Placed());
    }

    [Theory]
    [InlineData("DELETE", "-000001~b")]
    [InlineData("DELETE", "-000001")]
    [InlineData("DELETE", "-000001~b/_alias/*")]
    public async Task A_lost_index_or_alias_is_restored_by_the_next_run(string method, string path)
    {
        // The canaries are among the last entities, so they cannot reveal this loss.
        _source.Execute("insert into tickets select n, 'a' from generate_series(10, 200) n");
        await _box.Run();
        await _box.Run();
        Assert.Null(_index.Send(method, _index.Name + path)["error"]);

        Assert.Equal(path == "-000001" ? 194 : 1, (await _box.Verify(3)).Differences.Missing);
        await _box.Run();

        Assert.Equal((194, 1), (_index.Count, (int)_index.Send("GET", $"{_index.Name}-b/_count")["count"]));
        await _box.Verify();
        Assert.Equal((0, 0, 0), (await _box.Run()).Counts);
    }

    [Fact]
    public async Task A_stream_notices_a_deleted_index()
    {
        _source.Execute("insert into tickets select n, 'a' from generate_series(10, 200) n");
        await _box.Run();
        await Served.Start(_box);
        await TestRun.Eventually(
            () => _source.Count("data_sync_control where kind = 'stream' and status = 'Running'") == 1,
            "it streams"
        );
        _index.Send("DELETE", $"{_index.Name}-000001~b");
        await TestRun.Eventually(() => Placed().EndsWith("b:3", StringComparison.Ordinal), "the index is loaded again");
    }

    [Fact]
    public async Task A_rebuild_replaces_every_index_and_drops_the_empty_ones()
    {
        _index.Send(
            "PUT",
            $"_index_template/{_index.Name}",
            $$"""{ "index_patterns": ["{{_index.Name}}-*"], "template": { "aliases": { "{{_index.Name}}_all": {} } } }"""
        );
        await _box.Run();
        _source.Execute("update tickets set tenant = 'c' where id = 3");
        _box.Edit(Target, json =>
            json["mappings"] = JsonNode.Parse("""{ "properties": { "title": { "type": "keyword" } } }""")
        );

        await _box.Backfill(0, "--rebuild");

        Assert.Equal(
            ["-000002", "-000002~a", "-000002~c"],
            _index.Send("GET", $"{_index.Name}-*").AsObject().Select(index => index.Key[_index.Name.Length..]).Order()
        );
        Assert.Equal(("a:1 a:2 c:3", 3), (Placed(), (int)_index.Send("GET", $"{_index.Name}_all/_count")["count"]));
        JsonNode moved = _index.Send("GET", $"{_index.Name}-c").AsObject().Single().Value;
        Assert.Equal(
            ("keyword", null),
            (
                (string)moved["mappings"]["properties"]["title"]["type"],
                (string)moved["settings"]["index"]["refresh_interval"]
            )
        );
        Assert.Equal((0, 0, 0), (await _box.Run()).WarnsOfNothing().Counts);
        await _box.Verify();
    }

    [Fact]
    public async Task Adding_editing_and_removing_the_setting_moves_the_documents()
    {
        foreach (
            (string? indexBy, string placed) in new[]
            {
                (null, ":1 :2 :3"),
                ("{tenant}", "a:1 a:2 b:3"),
                ("{tenant}-{at:yyyy.MM}", "a-2026.02:1 a-2026.02:2 b-2026.02:3"),
                (null, ":1 :2 :3"),
            }
        )
        {
            _box.Edit(Target, json => json["index_by"] = indexBy);
            await _box.Run();
            Assert.Equal(placed, Placed());
            await _box.Verify();
        }

        await _box.Backfill(0, "--rebuild");
        Assert.EndsWith("-000002", _index.Concrete);
    }

    [Fact]
    public async Task A_new_column_and_a_new_setting_reach_every_index_and_the_shards_of_a_backfill_share_them()
    {
        _source.Execute("insert into tickets select n, 'abc'::text || n % 3 from generate_series(10, 99) n");
        await Task.WhenAll(_box.Backfill(0, "--shard", "1/2"), _box.Backfill(0, "--shard", "0/2"));
        _source.Execute("alter table tickets add price numeric default 1");
        _box.Edit(Target, json => json["settings"] = new JsonObject { ["max_result_window"] = 20000 });
        await _box.Run();
        _source.Execute("insert into tickets values (5, 'new')");
        await _box.Run();

        Assert.All(_index.Send("GET", _index.Name).AsObject().Select(index => index.Value), index =>
            Assert.Equal(
                ("double", "20000"),
                (
                    (string)index["mappings"]["properties"]["price"]["type"],
                    (string)index["settings"]["index"]["max_result_window"]
                )
            )
        );
        Assert.Equal(94, _index.Count);
        await _box.Verify();
    }

    [Theory]
    [InlineData("tenant", "no placeholder")]
    [InlineData("{tenant", "no partner")]
    [InlineData("{tenat}", "Did you mean")]
    [InlineData("T{tenant}", "cannot be part")]
    [InlineData("{tenant}-{title}", "same name")]
    [InlineData("{at}", "needs a period")]
    [InlineData("{at:yyyy-M}", "not a format")]
    [InlineData("{id:yyyy}", "only a date")]
    public async Task A_wrong_template_is_refused(string template, string message)
    {
        _box.Edit(Target, json => json["index_by"] = template);
        (await _box.Check(2)).Says("error", message);
    }

    [Fact]
    public async Task A_placeholder_in_the_name_of_the_index_gets_advice()
    {
        _box.Edit(Target, json => (json["index"], json["index_by"]) = (_index.Name + "_{tenant}", null));
        (await _box.Check()).Says("warning", "\"index_by\": \"{tenant}\"");
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task An_applications_alias_goes_on_showing_its_documents(bool rebuilds)
    {
        _box.Edit(Target, json => json["index_by"] = null);
        await _box.Run();
        string alias = $"{_index.Name}_app";
        _index.Send(
            "PUT",
            $"{_index.Name}-000001/_alias/{alias}",
            """{ "is_write_index": true, "filter": { "range": { "id": { "gt": 1 } } } }"""
        );

        _box.Edit(Target, json => json["index_by"] = "{tenant}");
        await (rebuilds ? _box.Backfill(0, "--rebuild") : _box.Run());
        Assert.Equal(2, (int)_index.Send("GET", $"{alias}/_count")["count"]);

        _source.Execute("insert into tickets values (4, 'c')");
        await _box.Run();
        await _box.Backfill(0, "--rebuild");
        Assert.Equal(3, (int)_index.Send("GET", $"{alias}/_count")["count"]);
    }

    [Fact]
    public async Task Another_domain_cannot_write_to_a_tenants_index()
    {
        await _box.Run();
        _box.Domain(
            "other",
            """{ "tables": [{ "table": "tickets" }] }""",
            $$"""{ "connection": "search", "index": "{{_index.Name}}-a", "document": { "source": "tickets" } }"""
        );
        Assert.Contains("would delete each other's documents", (await _box.Run(2, "other")).Error);
        Assert.Equal("a:1 a:2 b:3", Placed());
    }

    [Fact]
    public async Task A_value_that_looks_like_an_index_number_does_not_stop_a_rebuild()
    {
        _source.Execute("update tickets set tenant = '000002' where id = 3");
        await _box.Run();
        await _box.Backfill(0, "--rebuild");
        Assert.Equal("000002:3 a:1 a:2", Placed());
    }

    /// <summary>Every document that the alias shows, as its value and its id.</summary>
    private string Placed()
    {
        _index.Send("POST", $"{_index.Name}/_refresh");
        return string.Join(
            ' ',
            _index
                .Send("GET", $"{_index.Name}/_search?size=1000")["hits"]["hits"]
                .AsArray()
                .Select(hit => $"{((string)hit["_index"]).Split('~').ElementAtOrDefault(1)}:{hit["_id"]}")
                .Order(StringComparer.Ordinal)
        );
    }
}
