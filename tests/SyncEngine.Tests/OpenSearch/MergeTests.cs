namespace SyncEngine.Tests.OpenSearch;

public sealed class MergeTests : IDisposable
{
    private const string Source = "domains/items/source.json",
        Target = "domains/items/target.json";

    private readonly Sandbox _box = new();
    private readonly Database _source;
    private readonly SearchIndex _index;

    public MergeTests()
    {
        (_source, _index) = (_box.Connect("source", "postgres"), _box.ConnectSearch());
        _source.Execute(
            """
            create table items (id int primary key, name text, shop text, price numeric, attrs jsonb);
            insert into items values (1, 'Lamp', 'a', 1.2345678901234567890123, '{"a": 1, "b": 2}'), (2, 'Rug', 'b', 2.50, null)
            """
        );
        _box.Domain(
            "items",
            """{ "capture": "log", "tables": [{ "table": "items" }] }""",
            $$"""{ "connection": "search", "index": "{{_index.Name}}", "document": { "source": "items" }, "write": "merge" }"""
        );
    }

    public void Dispose() => _box.Dispose();

    [Fact]
    public async Task Only_the_engines_own_fields_are_replaced_removed_and_compared()
    {
        await _box.Run();
        Update(1, """{ "rank": { "day": 5 } }""");
        await _box.Verify();
        Assert.Equal((0, 0, 0), (await _box.Run()).WarnsOfNothing().Counts);

        _source.Execute(
            """update items set name = null, attrs = '{"a": 3}' where id = 1; delete from items where id = 2"""
        );
        _box.Edit(Source, json => json["tables"][0]["exclude"] = new JsonArray("price", "shop"));
        await _box.Run();
        Assert.Equal("""{"id":1,"name":null,"attrs":{"a":3},"rank":{"day":5}}""", Fields(1));
        Assert.Null(_index.Document(2));

        Update(1, """{ "name": "Edited" }""");
        Assert.Equal((0, 1, 0), (await _box.Verify(3)).Differences);
        await _box.Verify(0, "--repair");
        Assert.Equal("""{"id":1,"name":null,"attrs":{"a":3},"rank":{"day":5}}""", Fields(1));
    }

    [Fact]
    public async Task An_update_between_the_read_and_the_write_is_kept()
    {
        await _box.Run();
        _source.Execute("update items set name = 'New' where id = 1; insert into items values (3, 'Fan')");
        int bulks = 0;
        new HttpProxy(_box, "search").OnBulk(
            (_, _) =>
            {
                if (++bulks <= 3)
                    Array.ForEach([1, 3], id => Update(id, $$"""{ "seen": {{bulks}} }"""));
                return Task.FromResult<(int, string)?>(null);
            }
        );

        Assert.Equal((2, 0, 0), (await _box.Run()).Counts);

        Assert.Equal(("New", 3), ((string)_index.Document(1)["name"], (int)_index.Document(1)["seen"]));
        Assert.Equal(("Fan", 3), ((string)_index.Document(3)["name"], (int)_index.Document(3)["seen"]));
    }

    [Theory]
    [InlineData("update items set name = 'Old' where id = 1", "update items set name = 'Lamp' where id = 1")]
    [InlineData("update items set name = 'Old' where id = 1", "delete from items where id = 1")]
    [InlineData("insert into items values (3)", "delete from items where id = 3")]
    [InlineData("delete from items where id = 1", "insert into items values (1)")]
    public async Task A_request_that_arrives_late_changes_nothing(string first, string second)
    {
        await _box.Run();
        _box.Settings["RetryFor"] = "0s";
        var proxy = new HttpProxy(_box, "search");
        string[] late = [];
        proxy.OnBulk((_, lines) => Task.FromResult<(int, string)?>((late = lines) is [] ? null : (503, "{}")));
        _source.Execute(first);
        await _box.Run(1);

        proxy.OnBulk((_, _) => Task.FromResult<(int, string)?>(null));
        _source.Execute(second);
        await _box.Run();

        Assert.True((bool)_index.Send("POST", $"{_index.Name}/_bulk", string.Join('\n', late) + '\n')["errors"]);
        await _box.Verify();
    }

    [Fact]
    public async Task A_key_that_returns_after_a_delete_starts_afresh_and_a_later_mark_is_outranked()
    {
        await _box.Run();
        Update(1, """{ "rank": 5 }""");
        Update(2, """{ "_sync": { "version": 4000000000000000 } }""");
        _source.Execute("delete from items where id = 1");
        Assert.Equal((0, 1, 0), (await _box.Run()).Counts);
        _source.Execute("insert into items values (1); update items set name = 'New' where id = 2");
        Assert.Equal((2, 0, 0), (await _box.Run()).Counts);
        Assert.Null(_index.Document(1)["rank"]);
        Assert.Equal(4000000000000001, (long)_index.Document(2)["_sync"]["version"]);
    }

    [Fact]
    public async Task Documents_that_were_written_before_keep_their_other_fields_however_they_were_laid_out()
    {
        _index.Send("PUT", _index.Name, """{ "mappings": { "dynamic": false } }""");
        _index.Send(
            "PUT",
            $"{_index.Name}/_doc/1?refresh",
            "{\n \"name\": \"Old\",\n \"n\\u00e9\": [\n \"a\\nb\",\r\n 1.10\n ]\n}"
        );
        await _box.Run();
        Assert.Equal(
            ("Lamp", "[\"a\\nb\",1.10]"),
            ((string)_index.Document(1)["name"], _index.Document(1)["né"].ToJsonString())
        );
        await _box.Verify();
    }

    [Theory]
    [InlineData(1)]
    [InlineData(8)]
    public async Task The_other_fields_move_with_a_document_whose_routing_changes(int shards)
    {
        _box.Edit(Target, json =>
            (json["routing"], json["settings"]) = ("shop", new JsonObject { ["number_of_shards"] = shards })
        );
        await _box.Run();
        _index.Send("POST", $"{_index.Name}/_update/1?routing=a", """{ "doc": { "rank": 5 } }""");
        _source.Execute("update items set shop = 'elsewhere'");

        Assert.Equal((2, 0, 0), (await _box.Run()).Counts);

        Assert.Equal((2, 5), (_index.Count, (int)_index.Documents()["1"]["rank"]));
        await _box.Verify();
    }

    [Fact]
    public async Task A_rebuild_is_refused()
    {
        await _box.Run();
        Assert.Contains("would lose the fields of other writers", (await _box.Backfill(2, "--rebuild")).All);
        Assert.EndsWith("-000001", _index.Concrete);
    }

    [Theory]
    [InlineData("mappings", """{ "_source": { "excludes": ["vector"] } }""", "every field in _source")]
    [InlineData("pipeline", "\"enrich\"", "ingest pipeline")]
    [InlineData("data_stream", "true", "data stream")]
    public async Task An_index_that_would_lose_fields_is_refused(string setting, string value, string message)
    {
        _box.Edit(Target, json => json[setting] = JsonNode.Parse(value));
        (await _box.Check(2)).Says("error", message);
    }

    private string Fields(int id)
    {
        JsonObject document = _index.Document(id).AsObject();
        document.Remove("_sync");
        return document.ToJsonString();
    }

    private void Update(int id, string fields) =>
        Assert.Null(
            _index.Send("POST", $"{_index.Name}/_update/{id}", $$"""{ "doc": {{fields}}, "doc_as_upsert": true }""")[
                "error"
            ]
        );
}
