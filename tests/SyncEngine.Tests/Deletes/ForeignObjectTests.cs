namespace SyncEngine.Tests.Deletes;

/// <summary>A name that looks like one of the engine's does not make a thing the engine's.</summary>
public sealed class ForeignObjectTests
{
    [Theory]
    [InlineData("backup")]
    [InlineData("202401")]
    public async Task A_rebuild_leaves_a_clone_of_the_index_alone(string suffix)
    {
        using var shop = new Shop("postgres", "opensearch");
        await shop.Box.Run();
        (SearchIndex index, string live) = (shop.Index, shop.Index.Concrete);
        string clone = $"{index.Name}-{suffix}";
        index.Send("PUT", $"{live}/_settings", """{ "index.blocks.write": true }""");
        Assert.True((bool?)index.Send("POST", $"{live}/_clone/{clone}")["shards_acknowledged"]);
        index.Send("PUT", $"{live},{clone}/_settings", """{ "index.blocks.write": null }""");
        shop.Change("update orders set status = 'paid', updated_at = @now");

        await shop.Box.Backfill(0, "--rebuild");
        shop.AssertInSync();
        Assert.Equal(5, (int?)index.Send("GET", $"{clone}/_count?q=status:new")["count"]);
    }

    [Fact]
    public async Task A_rebuild_leaves_an_index_that_was_made_from_a_copy_of_the_mapping_alone()
    {
        using var shop = new Shop("postgres", "opensearch");
        await shop.Box.Run();
        SearchIndex index = shop.Index;
        string copy = $"{index.Name}-202401";
        index.Send("PUT", copy, index.Send("GET", $"{index.Name}/_mapping")[index.Concrete].ToJsonString());

        await shop.Box.Backfill(0, "--rebuild");
        Assert.NotNull(index.Send("GET", copy)[copy]);
    }

    [Theory]
    [InlineData("-other*")]
    [InlineData("*")]
    public async Task An_index_template_that_has_a_data_streams_name_stays_as_it_is(string pattern)
    {
        using var shop = new Shop("postgres", "opensearch");
        shop.Box.Edit(Shop.TargetJson, json =>
            (json["data_stream"], json["document"]["columns"]["@timestamp"]) = (true, "updated_at")
        );
        string path = $"_index_template/{shop.Index.Name}";
        JsonNode made = shop.Index.Send(
            "PUT",
            path,
            $$"""{ "index_patterns": ["{{shop.Index.Name}}{{pattern}}"], "template": { "settings": { "number_of_shards": 2 } } }"""
        );
        Assert.True((bool?)made["acknowledged"]);
        string before = shop.Index.SendRaw("GET", path);

        // It may refuse, or make a template of another name.
        await shop.Box.Cli("run");
        Assert.Equal(before, shop.Index.SendRaw("GET", path));
    }
}
