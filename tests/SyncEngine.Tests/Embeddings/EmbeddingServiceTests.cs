using System.Diagnostics;

namespace SyncEngine.Tests.Embeddings;

public sealed class EmbeddingServiceTests : IDisposable
{
    private readonly Posts _posts = new("opensearch");

    public void Dispose() => _posts.Dispose();

    [Fact]
    public async Task A_rate_limit_is_waited_for_although_it_outlasts_RetryFor()
    {
        List<long> times = [];
        _posts.Service.RetryAfter = "2";
        _posts.Service.Status = _ =>
        {
            times.Add(Stopwatch.GetTimestamp());
            return times.Count == 1 ? 429 : 200;
        };

        Assert.Equal((4, 0, 0), (await _posts.Box.Run()).Counts);

        Assert.Equal(2, times.Count);
        Assert.True(Stopwatch.GetElapsedTime(times[0], times[1]) > TimeSpan.FromSeconds(1.9));
    }

    [Theory]
    [InlineData(200, """{ "data": [{ "embedding": [1, 2, 3] }] }""", "1 vectors for 3 texts")]
    [InlineData(
        200,
        """{ "data": [{ "embedding": [1, 2, 3] }, { "embedding": [1, 2] }, { "embedding": [1, 2, 3] }] }""",
        "a vector of 2 numbers"
    )]
    [InlineData(
        200,
        """{ "data": [{ "embedding": [1, 2, 3] }, { "embedding": [1, 2, 1e99] }, { "embedding": [1, 2, 3] }] }""",
        "not finite"
    )]
    [InlineData(
        200,
        """{ "data": [{ "index": 0, "embedding": [1, 2, 3] }, { "index": 0, "embedding": [1, 2, 3] }, { "embedding": [1, 2, 3] }] }""",
        "does not number"
    )]
    [InlineData(200, """{ "data": [{ "embedding": [1, null, 3] }] }""", "not a list of vectors")]
    [InlineData(200, "<html>", "not a list of vectors")]
    [InlineData(400, "Unknown model", "refuses even")]
    [InlineData(401, "", "Check ApiKey")]
    [InlineData(404, "", "Check Url")]
    [InlineData(429, "", "past Sync:Timeout")]
    public async Task A_wrong_reply_stops_the_run_fails_no_entity_and_is_not_stored(
        int status,
        string reply,
        string message
    )
    {
        (_posts.Service.Status, _posts.Service.Reply, _posts.Service.RetryAfter) = (_ => status, reply, "3600");

        Outcome run = await _posts.Box.Run(1);

        Assert.Contains(message, run.Error);
        Assert.DoesNotContain(EmbeddingStandIn.Key, run.All);
        Assert.Equal("", _posts.Lengths());
        Assert.Empty(await _posts.Box.Errors());
    }

    [Fact]
    public async Task Requests_keep_to_the_batch_size_and_equal_texts_are_sent_once()
    {
        _posts.Source.Execute("insert into posts select n, 'Post ' || n % 7 from generate_series(10, 99) n");
        _posts.Box.Connection("embedder")["BatchSize"] = 4;
        await _posts.Box.Run();
        Assert.Equal([4, 4, 2], _posts.Service.Requests.Select(texts => texts.Length));
    }
}
