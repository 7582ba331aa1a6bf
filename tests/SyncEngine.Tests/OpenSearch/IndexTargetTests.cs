using System.Collections.Concurrent;
using SyncEngine.Keys;
using SyncEngine.Targets;

namespace SyncEngine.Tests.OpenSearch;

/// <summary>What an index tells the core about itself.</summary>
public sealed class IndexTargetTests
{
    private static CancellationToken Cancel => BoundIndex.Cancel;

    [Theory]
    [InlineData("""{ "enabled": false }""", "disables", 0)]
    [InlineData("""{ "excludes": ["note"] }""", "note", 1)]
    [InlineData("""{ "excludes": ["lines.quantity", "no*"] }""", "lines.quantity; no*", 1)]
    [InlineData("""{ "excludes": ["lines.*"] }""", "lines.*", 1)]
    [InlineData("""{ "excludes": ["*_id", "*.quantity"] }""", "*_id", 1)]
    [InlineData("""{ "includes": ["status", "exact", "lines"], "excludes": ["*.line_id"] }""", "but status", 1)]
    public async Task What_the_source_does_not_keep_is_named_and_is_no_difference(
        string source,
        string named,
        int found
    )
    {
        using var shop = new Shop("postgres", "opensearch");
        shop.Source.Execute(
            """
            alter table orders add exact numeric default 0.12345678901234567890123;
            update orders set note = 'long';
            delete from lines where order_id = 2
            """
        );
        shop.Box.Edit(Shop.TargetJson, json => json["mappings"]["_source"] = JsonNode.Parse(source));
        shop.Box.Edit(Shop.TargetJson, json => json["document"]["columns"]["exact"] = "exact");
        await using (BoundIndex planned = await BoundIndex.Of(shop))
            Assert.Contains(named, planned.Target.ComparisonWarning.Text);

        await shop.Box.Run();
        shop.Box.Edit(Shop.TargetJson, json => json["mappings"].AsObject().Remove("_source"));
        await using BoundIndex index = await BoundIndex.Of(shop);
        Assert.Contains("_source", index.Target.ComparisonWarning.Text);
        Assert.Contains(named, index.Target.ComparisonWarning.Text);
        Assert.False(index.Target.ComparesAll);
        Assert.Empty(await index.Target.CompareAsync(await index.Read(1, 2, 3), Cancel));

        shop.Change("update orders set status = 'unseen' where order_id = 1");
        IReadOnlyList<Difference> differences = await index.Target.CompareAsync(await index.Read(1, 2, 3), Cancel);
        Assert.Equal(found, differences.Count);
        Assert.All(differences, difference => Assert.Equal("status", difference.Fields.Single().Field));
    }

    [Theory]
    [InlineData(null)]
    [InlineData("pipeline")]
    [InlineData("default_pipeline")]
    [InlineData("verify_ignore")]
    public async Task A_pipeline_or_an_ignored_field_means_that_not_all_is_compared(string? setting)
    {
        using var shop = new Shop("postgres", "opensearch");
        await shop.Box.Run();
        new HttpProxy(shop.Box, "target").Intercept = (request, _) =>
            Task.FromResult<(int, string)?>(request.Path.StartsWithSegments("/_ingest") ? (200, "{}") : null);
        if (setting == "default_pipeline")
            shop.Index.Send("PUT", $"{shop.Index.Name}/_settings", """{ "default_pipeline": "enrich" }""");
        else if (setting is not null)
            shop.Box.Edit(Shop.TargetJson, json =>
                json[setting] = setting == "pipeline" ? "enrich" : new JsonArray("note")
            );

        await using BoundIndex index = await BoundIndex.Of(shop);
        Assert.Equal((null, setting is null), (index.Target.ComparisonWarning, index.Target.ComparesAll));
    }

    [Theory]
    [InlineData(null, "_mget")]
    [InlineData("status", "_count?routing _mget")]
    public async Task A_glimpse_changes_with_the_document_and_takes_no_refresh(string? routing, string requests)
    {
        using var shop = new Shop("postgres", "opensearch");
        shop.Box.Edit(Shop.TargetJson, json => json["settings"]["number_of_shards"] = 3);
        if (routing is not null)
            shop.Box.Edit(Shop.TargetJson, json => json["routing"] = routing);
        var proxy = new HttpProxy(shop.Box, "target");
        Key[] keys = BoundIndex.Keys(1, 2, 77);
        await using (BoundIndex planned = await BoundIndex.Of(shop))
            Assert.Empty(await planned.Target.ReadFingerprintsAsync(keys, Cancel));

        await shop.Box.Run();
        await using BoundIndex index = await BoundIndex.Of(shop);
        ConcurrentQueue<string> asked = BoundIndex.Record(proxy);
        IReadOnlyDictionary<Key, string> before = await index.Target.ReadFingerprintsAsync(keys, Cancel);
        Assert.Equal(requests, string.Join(' ', asked));
        Assert.Equal(2, before.Count);

        shop.Index.Send("PUT", $"{shop.Index.Name}/_doc/1{(routing is null ? "" : "?routing=new")}", "{}");
        IReadOnlyDictionary<Key, string> after = await index.Target.ReadFingerprintsAsync(keys, Cancel);
        Assert.NotEqual(before[keys[0]], after[keys[0]]);
        Assert.Equal(before[keys[1]], after[keys[1]]);
    }

    [Fact]
    public async Task A_glimpse_follows_an_alias_to_an_index_with_other_shards()
    {
        using var shop = new Shop("postgres", "opensearch", orders: 20);
        shop.Source.Execute("update orders set status = 's' || order_id");
        shop.Box.Edit(Shop.TargetJson, json => json["routing"] = "status");
        await shop.Box.Run();
        await using BoundIndex index = await BoundIndex.Of(shop);
        Key[] keys = BoundIndex.Keys([.. Enumerable.Range(1, 20)]);
        Assert.Equal(20, (await index.Target.ReadFingerprintsAsync(keys, Cancel)).Count);

        shop.Box.Edit(Shop.TargetJson, json => json["settings"]["number_of_shards"] = 4);
        await shop.Box.Backfill(0, "--rebuild");
        Assert.Equal(20, (await index.Target.ReadFingerprintsAsync(keys, Cancel)).Count);
    }

    [Fact]
    public async Task A_data_stream_gives_no_glimpse_and_has_nothing_emptied()
    {
        using var shop = new Shop("postgres", "opensearch");
        shop.Box.Edit(Shop.TargetJson, json =>
            (json["data_stream"], json["document"]["columns"]["@timestamp"]) = (true, "updated_at")
        );
        await shop.Box.Run();
        shop.Change("delete from lines");

        await using BoundIndex index = await BoundIndex.Of(shop);
        Assert.Null(await index.Target.ReadFingerprintsAsync(BoundIndex.Keys(1), Cancel));
        Assert.Empty(await index.Target.FindEmptiedAsync(await index.Read(1), Cancel));
    }

    [Fact]
    public async Task An_index_is_refreshed_only_before_it_is_called_empty()
    {
        using var shop = new Shop("postgres", "opensearch");
        var proxy = new HttpProxy(shop.Box, "target");
        await using BoundIndex index = await BoundIndex.Of(shop);
        Assert.True(await index.Target.IsEmptyAsync(Cancel));

        shop.Index.Send("PUT", shop.Index.Name, """{ "settings": { "refresh_interval": "-1" } }""");
        shop.Index.Send("PUT", $"{shop.Index.Name}/_doc/1", "{}");
        Assert.False(await index.Target.IsEmptyAsync(Cancel));

        ConcurrentQueue<string> asked = BoundIndex.Record(proxy);
        Assert.False(await index.Target.IsEmptyAsync(Cancel));
        Assert.Equal(["_count"], asked);
    }

    [Theory]
    [InlineData("{}", "{}", 4)]
    [InlineData("{}", """{ "properties": { "lines": { "type": "nested" } } }""", 4)]
    [InlineData("{}", """{ "properties": { "lines": { "enabled": false } } }""", 0)]
    [InlineData("{}", """{ "_source": { "excludes": ["lines"] } }""", 4)]
    [InlineData("{}", """{ "_source": { "enabled": false } }""", 4)]
    [InlineData("""{ "value": "quantity" }""", "{}", 4)]
    [InlineData("""{ "single": true, "order_by": ["line_id"] }""", "{}", 4)]
    public async Task A_child_that_would_lose_every_row_is_found(string child, string mappings, int having)
    {
        using var shop = new Shop("postgres", "opensearch");
        shop.Source.Execute("delete from lines where order_id = 5");
        JsonNode lines = JsonNode.Parse(child);
        lines["source"] = "lines";
        shop.Box.Edit(Shop.TargetJson, json =>
            (json["document"]["children"]["lines"], json["mappings"]) = (lines, JsonNode.Parse(mappings))
        );
        var proxy = new HttpProxy(shop.Box, "target");
        await shop.Box.Run();
        shop.Change(
            "delete from lines where order_id in (1, 2) or line_id = 31; delete from orders where order_id = 2"
        );
        shop.Change("insert into orders values (6, 'new', null, @now)");

        await using BoundIndex index = await BoundIndex.Of(shop);
        ConcurrentQueue<string> asked = BoundIndex.Record(proxy);
        Assert.Empty(await index.Target.FindEmptiedAsync(await index.Read(2, 3, 4), Cancel));
        Assert.Empty(asked);

        Assert.Equal(
            [new EmptiedPart(new("1"), "lines")],
            await index.Target.FindEmptiedAsync(await index.Read(1, 2, 3, 4, 5, 6), Cancel)
        );
        Assert.Equal(having, await index.Target.CountHavingAsync("lines", Cancel));
        Assert.Equal(0, await index.Target.CountHavingAsync("unknown", Cancel));
    }
}
