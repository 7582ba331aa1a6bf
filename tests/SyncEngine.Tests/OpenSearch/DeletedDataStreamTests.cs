namespace SyncEngine.Tests.OpenSearch;

public sealed class DeletedDataStreamTests
{
    [Fact]
    public async Task A_deleted_or_emptied_data_stream_is_loaded_again_and_one_that_drops_old_indexes_is_not()
    {
        using var shop = new Shop("postgres", "opensearch");
        string name = shop.Index.Name;
        shop.Box.Edit(Shop.TargetJson, json =>
            (json["data_stream"], json["document"]["columns"]["@timestamp"]) = (true, "updated_at")
        );
        await shop.Box.Run();

        shop.Index.Send("DELETE", $"_data_stream/{name}");
        Assert.Equal((5, 0, 0), (await shop.Box.Run()).Warns("the target was lost or replaced").Counts);
        (await shop.Box.Verify()).Warns("none of their fields is compared");

        shop.Index.Send("POST", $"{name}/_refresh");
        shop.Index.Send("POST", $"{name}/_delete_by_query?refresh=true", """{ "query": { "match_all": {} } }""");
        Assert.Equal((5, 0, 0), (await shop.Box.Run()).Warns("The target has been emptied").Counts);

        shop.Index.Send("POST", $"{name}/_rollover");
        shop.Index.Send("DELETE", $".ds-{name}-000001");
        Assert.Equal((0, 0, 0), (await shop.Box.Run()).WarnsOfNothing().Counts);

        // Another writer's document makes the data stream again, from its template.
        shop.Index.Send("DELETE", $"_data_stream/{name}");
        shop.Index.Send("POST", $"{name}/_doc", """{ "@timestamp": "2024-01-01" }""");
        Assert.Equal((5, 0, 0), (await shop.Box.Run()).Counts);
        Assert.Equal(6, shop.TargetCount);
    }
}
