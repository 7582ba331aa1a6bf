namespace SyncEngine.Tests.OpenSearch;

/// <summary>Indexes that somebody else made or tuned, and templates.</summary>
public sealed class ExistingIndexTests
{
    private const string Cafes = """
        create table t (id integer primary key, name text, spot point, price numeric(6,2));
        insert into t values (1, 'Crêpe', '(-123.1,49.3)', 10), (2, 'Thé', '(2.35,48.85)', 10.75)
        """;

    private const string HandMade = """
        { "settings": { "number_of_shards": 3, "number_of_replicas": 0, "max_result_window": 20000,
                        "analysis": { "analyzer": { "folded": { "tokenizer": "standard", "filter": ["lowercase", "asciifolding"] } } } },
          "mappings": { "_meta": { "owner": "ops" },
                        "properties": { "name": { "type": "text", "analyzer": "folded" }, "spot": { "type": "geo_point" }, "title": { "type": "alias", "path": "name" } } } }
        """;

    private const string All = """{ "match_all": {} }""";

    private static readonly string[] Searches =
    [
        """{ "match": { "title": "crepe" } }""",
        """{ "geo_distance": { "distance": "50km", "spot": { "lat": 48.9, "lon": 2.3 } } }""",
        """{ "range": { "price": { "gt": 10.5 } } }""",
    ];

    [Theory]
    [InlineData("")]
    [InlineData("_v1")]
    public async Task A_hand_made_index_is_adopted_synced_rebuilt_and_verified_with_the_same_search_results(
        string suffix
    )
    {
        using var cafes = new OneTableIndex(Cafes);
        string name = cafes.Name;
        cafes.Send(
            "PUT",
            $"_index_template/{name}",
            $$"""{ "index_patterns": ["{{name}}", "{{name}}_v*"], "template": { "mappings": { "dynamic_templates": [{ "words": { "match_mapping_type": "string", "mapping": { "type": "keyword" } } }] } } }"""
        );
        cafes.Send("PUT", name + suffix, HandMade);
        cafes.Send(
            "PUT",
            $"{name}{suffix}/_alias/{name}_cheap",
            """{ "filter": { "range": { "price": { "lte": 10 } } } }"""
        );
        if (suffix != "")
            cafes.Send("PUT", $"{name}{suffix}/_alias/{name}");

        await cafes.Box.Run();
        for (int rebuilds = 0; rebuilds <= 2; rebuilds++)
        {
            Assert.Equal(["1", "2", "2"], Searches.Select(query => cafes.Find(query)));
            Assert.Equal("1", cafes.Find(All, $"{name}_cheap"));
            Assert.Equal(("3", "20000"), (cafes.Setting("number_of_shards"), cafes.Setting("max_result_window")));
            JsonNode mappings = cafes.Index.Send("GET", $"{name}/_mapping").AsObject().Single().Value["mappings"];
            Assert.Equal(
                ("ops", 1),
                ((string)mappings["_meta"]["owner"], mappings["dynamic_templates"].AsArray().Count)
            );
            await cafes.Box.Verify();
            if (rebuilds < 2)
                (await cafes.Box.Backfill(0, "--rebuild")).WarnsOfNothing();
        }
    }

    [Fact]
    public async Task A_rebuild_keeps_what_an_operator_added_and_follows_columns_templates_and_the_file()
    {
        using var cafes = new OneTableIndex(
            "create table t (id integer primary key, size integer, code text, tag text); insert into t values (1, 5, 'a', 'b')"
        );
        await cafes.Box.Run();
        cafes.Send("PUT", $"{cafes.Name}/_mapping", """{ "properties": { "seen": { "type": "ip" } } }""");
        cafes.Send("PUT", $"{cafes.Name}/_settings", """{ "max_result_window": 20000, "max_terms_count": 5 }""");
        cafes.Send(
            "PUT",
            $"_template/{cafes.Name}",
            $$"""{ "index_patterns": ["{{cafes.Name}}-*"], "settings": { "number_of_shards": 2 }, "mappings": { "properties": { "code": { "type": "keyword" } } } }"""
        );
        cafes.Source.Execute("alter table t alter size type numeric(4,1) using size + 0.5");
        cafes.Map("""{ "tag": { "type": "keyword" } }""");
        cafes.Set("settings", """{ "max_terms_count": 50 }""");

        await cafes.Box.Backfill(0, "--rebuild");

        Assert.Equal(
            ["ip", "double", "keyword", "keyword"],
            new[] { "seen", "size", "code", "tag" }.Select(field => (string)cafes.Index.Mapping[field]["type"])
        );
        Assert.Equal(
            ["20000", "50", "2"],
            new[] { "max_result_window", "max_terms_count", "number_of_shards" }.Select(cafes.Setting)
        );
    }

    [Theory]
    [InlineData("{}")]
    [InlineData("""{ "is_write_index": true }""")]
    public async Task A_template_that_gives_the_new_index_the_alias_does_not_show_it_before_the_swap(string alias)
    {
        using var cafes = new OneTableIndex(Cafes);
        string name = cafes.Name;
        cafes.Send(
            "PUT",
            $"_index_template/{name}",
            $$"""{ "index_patterns": ["{{name}}-*"], "template": { "aliases": { "{{name}}": {{alias}}, "{{name}}_all": {{alias}} } } }"""
        );
        await cafes.Box.Run();
        List<int> behindAlias = [];
        new HttpProxy(cafes.Box, "target").OnBulk(
            (_, _) =>
            {
                behindAlias.Add(cafes.Index.Send("GET", $"{name},{name}_all").AsObject().Count);
                return Task.FromResult<(int, string)?>(null);
            }
        );

        await cafes.Box.Backfill(0, "--rebuild");

        Assert.Equal([1], behindAlias.Distinct());
        Assert.Equal(("1 2", "1 2"), (cafes.Find(All), cafes.Find(All, $"{name}_all")));
        Assert.Equal(["-000002"], cafes.Indexes());
    }

    [Fact]
    public async Task A_rebuild_that_stops_before_it_has_hidden_its_index_does_not_stop_the_domain()
    {
        using var cafes = new OneTableIndex(Cafes);
        cafes.Send(
            "PUT",
            $"_index_template/{cafes.Name}",
            $$"""{ "index_patterns": ["{{cafes.Name}}-*"], "template": { "aliases": { "{{cafes.Name}}": {} } } }"""
        );
        await cafes.Box.Run();
        var proxy = new HttpProxy(cafes.Box, "target") { Intercept = Answer("POST", "/_aliases", 403, "{}") };
        await cafes.Box.Backfill(1, "--rebuild");

        proxy.Intercept = Answer("none", "", 0, "");
        await cafes.Box.Run();

        Assert.EndsWith("-000001", cafes.Index.Concrete);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Keep_old_keeps_the_old_index_through_later_rebuilds(bool isHandMade)
    {
        using var cafes = new OneTableIndex(Cafes);
        if (isHandMade)
            cafes.Send("PUT", cafes.Name, HandMade);
        await cafes.Box.Run();
        cafes.Source.Execute("delete from t where id = 2");
        await cafes.Box.Backfill(2, "--keep-old");

        await cafes.Box.Backfill(0, "--rebuild", "--keep-old");
        await cafes.Box.Backfill(0, "--rebuild");

        string kept = Assert.Single(cafes.Indexes(), index => cafes.Name + index != cafes.Index.Concrete);
        Assert.Equal(("1", "1 2"), (cafes.Find(All), cafes.Find(All, cafes.Name + kept)));
    }

    [Fact]
    public async Task A_rebuild_passes_under_zone_awareness_and_while_a_snapshot_holds_the_old_index()
    {
        using var node = new OpenSearchNode(
            "cluster.routing.allocation.awareness.attributes=zone",
            "cluster.routing.allocation.awareness.force.zone.values=a,b",
            "cluster.routing.allocation.awareness.balance=true",
            "node.attr.zone=a"
        );
        node.Start();
        using var cafes = new OneTableIndex(Cafes);
        cafes.Box.Connection("target")["Url"] = node.Url;
        await cafes.Box.Run();
        var proxy = new HttpProxy(cafes.Box, "target")
        {
            Intercept = Answer(
                "DELETE",
                "-000001",
                400,
                """{"error": {"type": "snapshot_in_progress_exception", "reason": "busy"}}"""
            ),
        };

        (await cafes.Box.Backfill(0, "--rebuild")).Warns("-000001", "snapshot");

        proxy.Intercept = Answer("none", "", 0, "");
        (await cafes.Box.Run()).WarnsOfNothing();
        await cafes.Box.Backfill(0, "--rebuild");
        Assert.Equal(
            [$"{cafes.Name}-000003"],
            new SearchIndex(node.Url).Send("GET", $"{cafes.Name}*").AsObject().Select(index => index.Key)
        );
    }

    [Fact]
    public async Task A_rebuild_through_a_filtered_alias_leaves_the_documents_and_aliases_of_others()
    {
        using var cafes = new OneTableIndex(Cafes);
        string name = cafes.Name;
        cafes.Send("PUT", $"{name}_shared/_doc/900", """{ "kind": "bar" }""");
        cafes.Send("PUT", $"{name}_shared/_alias/{name}", """{ "filter": { "exists": { "field": "name" } } }""");
        cafes.Send("PUT", $"{name}_shared/_alias/{name}_bars", """{ "filter": { "exists": { "field": "kind" } } }""");
        await cafes.Box.Run();

        (await cafes.Box.Backfill(0, "--rebuild")).Warns($"{name}_bars");

        Assert.Equal(("1 2", "900"), (cafes.Find(All), cafes.Find(All, $"{name}_bars")));
    }

    [Fact]
    public async Task A_rebuild_leaves_an_old_index_that_has_come_back_under_its_own_name()
    {
        using var cafes = new OneTableIndex(Cafes);
        await cafes.Box.Run();
        await cafes.Box.Backfill(0, "--rebuild");
        string second = cafes.Index.Concrete;
        JsonNode snapshot = cafes.Index.Send("GET", $"{second}/_mapping")[second];
        await cafes.Box.Backfill(0, "--rebuild");
        cafes.Send("PUT", second, snapshot.ToJsonString());

        await cafes.Box.Backfill(0, "--rebuild");

        Assert.Equal(["-000002", "-000004"], cafes.Indexes());
    }

    [Fact]
    public async Task A_swap_that_a_snapshot_holds_up_leaves_one_clone_with_the_replicas_of_its_original()
    {
        using var cafes = new OneTableIndex(Cafes);
        cafes.Send("PUT", cafes.Name, """{ "settings": { "number_of_replicas": 2 } }""");
        await cafes.Box.Run();
        int swaps = 0;
        var busy = Answer(
            "POST",
            "/_aliases",
            400,
            """{"error": {"type": "snapshot_in_progress_exception", "reason": "busy"}}"""
        );
        new HttpProxy(cafes.Box, "target").Intercept = async (request, body) =>
            await busy(request, body) is { } refusal && ++swaps <= 2 ? refusal : null;

        await cafes.Box.Backfill(0, "--rebuild", "--keep-old");

        string clone = cafes.Name + Assert.Single(cafes.Indexes(), index => index.Contains("until"));
        Assert.Equal(
            "2",
            (string)cafes.Index.Send("GET", $"{clone}/_settings")[clone]["settings"]["index"]["number_of_replicas"]
        );
    }

    [Theory]
    [InlineData("settings", """{ "index": { "sort.field": "price" } }""")]
    [InlineData("mappings", """{ "properties": { "title": { "type": "alias", "path": "name" } } }""")]
    public async Task A_new_index_may_name_a_field_that_only_its_column_maps(string setting, string json)
    {
        using var cafes = new OneTableIndex(Cafes);
        cafes.Set(setting, json);

        await cafes.Box.Run();
        cafes.Send("DELETE", cafes.Index.Concrete);
        await cafes.Box.Backfill(0, "--rebuild");

        Assert.Equal("1 2", cafes.Find(All));
    }

    [Fact]
    public async Task What_an_indexs_own_pipeline_adds_is_no_difference_and_a_block_is_named_as_one()
    {
        using var cafes = new OneTableIndex(
            "create table t (id integer primary key, extra text); insert into t values (1, 'a')"
        );
        await cafes.Box.Run();
        cafes.Source.Execute("alter table t drop extra");
        await cafes.Box.Verify(3);

        cafes.Send("PUT", $"{cafes.Name}/_settings", """{ "default_pipeline": "enrich" }""");
        await cafes.Box.Verify();

        cafes.Send("PUT", $"{cafes.Name}/_settings", """{ "default_pipeline": null, "blocks.write": true }""");
        (await cafes.Box.Check(2)).Says("A block on");
    }

    [Fact]
    public async Task An_edited_setting_is_applied_or_asks_for_a_rebuild()
    {
        using var cafes = new OneTableIndex(Cafes);
        await cafes.Box.Run();

        cafes.Set("settings", """{ "number_of_replicas": 0, "index": { "codec": "best_compression" } }""");

        (await cafes.Box.Run()).Warns("codec", "--rebuild");
        Assert.Equal("0", cafes.Setting("number_of_replicas"));
    }

    [Theory]
    [InlineData("_index_template")]
    [InlineData("_template")]
    public async Task A_template_whose_pattern_is_the_alias_gets_a_warning(string kind)
    {
        using var cafes = new OneTableIndex(Cafes);
        cafes.Send("PUT", $"{kind}/{cafes.Name}", $$"""{ "index_patterns": ["{{cafes.Name}}"] }""");

        (await cafes.Box.Run()).Warns("template", $"{cafes.Name}-*");
        (await cafes.Box.Check()).Says("template", "does not apply");
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task More_fields_than_the_index_allows_are_an_error_with_its_fix(bool exists)
    {
        using var wide = new OneTableIndex(
            $"create table t (id integer primary key, {string.Join(", ", Enumerable.Range(1, 520).Select(n => $"c{n} text"))}); insert into t (id) values (1)"
        );
        if (exists)
            wide.Send("PUT", wide.Name);

        (await wide.Box.Check(2)).Says("total_fields.limit");
        await wide.Box.Run(2);

        wide.Set("settings", """{ "mapping.total_fields.limit": 2000 }""");
        await wide.Box.Check();
        await wide.Box.Run();
    }

    [Theory]
    [InlineData(
        "/_bulk",
        200,
        """{"errors": true, "items": [{"index": {"status": 403, "error": {"type": "security_exception", "reason": "no permissions for [indices:data/write/index]"}}}]}""",
        "write documents"
    )]
    [InlineData(
        "/_refresh",
        403,
        """{"Message": "User is not authorized to perform: es:ESHttpPost"}""",
        "es:ESHttpPost"
    )]
    [InlineData(
        "/_refresh",
        200,
        """{"_shards": {"failed": 1, "failures": [{"reason": {"type": "security_exception", "reason": "no permissions"}}]}}""",
        "may not refresh"
    )]
    public async Task Check_names_a_right_that_a_run_needs(string route, int status, string reply, string words)
    {
        using var cafes = new OneTableIndex(Cafes);
        await cafes.Box.Check();
        Assert.Empty(cafes.Indexes());
        await cafes.Box.Run();
        await cafes.Box.Check();
        Assert.Equal(["1", "2"], cafes.Index.Documents().Keys.Order());

        new HttpProxy(cafes.Box, "target").Intercept = Answer("POST", route, status, reply);

        (await cafes.Box.Check(2)).Says(words);
    }

    [Fact]
    public async Task Refresh_index_false_leaves_the_refresh_to_the_index()
    {
        using var shop = new Shop(target: "opensearch");
        shop.Box.Edit(Shop.TargetJson, json =>
            (json["refresh_index"], json["settings"]) = (false, new JsonObject { ["refresh_interval"] = "1h" })
        );
        await shop.Box.Run();
        int before = shop.Index.Documents().Count;
        shop.Change("insert into orders (order_id, status, updated_at) values (900, 'new', @now)");

        await shop.Box.Run();

        Assert.Equal((before, before + 1), (shop.Index.Count, shop.Index.Documents().Count));
    }

    [Fact]
    public async Task A_data_stream_is_not_refreshed_for_each_batch_and_a_repair_leaves_what_retention_dropped()
    {
        using var events = new OneTableIndex(
            """create table t (id integer primary key, "@timestamp" timestamptz); insert into t select n, now() - interval '1 day' from generate_series(1, 40) n"""
        );
        events.Set("data_stream", "true");
        events.Box.Edit("domains/t/source.json", json => json["tables"][0]["changed_column"] = "@timestamp");
        (events.Box.Settings["BatchSize"], events.Box.Settings["Parallelism"]) = (2, 1);
        int refreshes = 0;
        new HttpProxy(events.Box, "target").Intercept = (request, _) =>
        {
            refreshes += request.Path.Value.EndsWith("/_refresh", StringComparison.Ordinal) ? 1 : 0;
            return Task.FromResult<(int, string)?>(null);
        };
        await events.Box.Run();
        await events.Box.Verify();
        Assert.InRange(refreshes, 1, 4);

        events.Send("POST", $"{events.Name}/_rollover");
        events.Send("DELETE", $".ds-{events.Name}-000001");
        events.Source.Execute("insert into t values (41, now())");

        (await events.Box.Verify(0, "--repair")).Warns("dropped its old indexes");
        Assert.Equal(["41"], events.Index.Documents().Keys);
    }

    private static Func<Microsoft.AspNetCore.Http.HttpRequest, byte[], Task<(int, string)?>> Answer(
        string method,
        string route,
        int status,
        string body
    ) =>
        (request, _) =>
            Task.FromResult<(int, string)?>(
                request.Method == method && request.Path.Value.EndsWith(route, StringComparison.Ordinal)
                    ? (status, body)
                    : null
            );
}
