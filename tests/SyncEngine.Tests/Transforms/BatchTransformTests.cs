namespace SyncEngine.Tests.Transforms;

public sealed class BatchTransformTests
{
    [Fact]
    public async Task A_batch_transform_gets_a_whole_batch()
    {
        using var articles = new Articles();
        Assert.Equal((3, 0, 0), (await articles.Box.Run()).Counts);
        Assert.Equal([3], articles.Service.Requests.Select(texts => texts.Length));
        Assert.Equal([22, 31], new[] { 1, 2 }.Select(id => (int)articles.Index.Document(id)["embedding"][0]));
        await articles.Box.Verify();
    }

    [Fact]
    public async Task A_refused_request_is_narrowed_down_to_its_entity()
    {
        using var articles = new Articles();
        articles.Service.Status = texts =>
            texts.Any(text => text.StartsWith("Figs", StringComparison.Ordinal)) ? 400 : 200;
        Assert.Equal((2, 0, 1), (await articles.Box.Run(3)).Counts);
        Assert.Contains(
            "Embeddings threw HttpRequestException",
            Assert.Single(await articles.Box.Errors()).ToJsonString()
        );
        Assert.Null(articles.Index.Document(2));

        articles.Service.Status = _ => 200;
        await articles.Box.Run();
        await articles.Box.Verify();
    }

    [Theory]
    [InlineData("429")]
    [InlineData("503")]
    [InlineData("401")]
    [InlineData("refused")]
    [InlineData("silent")]
    public async Task An_outage_of_the_service_fails_the_run_and_no_entity(string outage)
    {
        using var articles = new Articles();
        await articles.Box.Run();
        articles.Source.Execute("update articles set body = 'New.', updated_at = now() where id = 1");

        JsonNode service = articles.Box.Sections["Embeddings"];
        string url = (string)service["Url"];
        articles.Service.Status = _ => int.TryParse(outage, out int status) ? status : 0;
        if (outage == "refused")
            service["Url"] = $"http://127.0.0.1:{Shell.FreePort()}/";
        if (outage == "silent")
            articles.Box.Settings["Timeout"] = "3s";
        Outcome failed = await articles.Box.Run(1);
        Assert.Contains("its service", failed.Error);
        Assert.DoesNotContain("hunter2", failed.All);
        Assert.Empty(await articles.Box.Errors());

        (service["Url"], articles.Service.Status) = (url, _ => 200);
        articles.Box.Settings.Remove("Timeout");
        await articles.Box.Run();
        Assert.Equal(10, (int)articles.Index.Document(1)["embedding"][0]);
    }

    [Fact]
    public async Task Both_kinds_run_in_order_of_class_name_and_no_edit_is_made_twice()
    {
        using var shop = new Shop("sqlite", "sqlite");
        shop.Box.Write(
            "domains/orders/Steps.cs",
            """
            using Microsoft.Extensions.Logging;
            public class C : ITransform { public void Apply(Entity e) => e["orders"][0]["status"] += "-C"; }
            public class A : ITransform { public void Apply(Entity e) => e["orders"][0]["status"] += "-A"; }
            public class B(ILogger<B> logger) : IBatchTransform
            {
                public async ValueTask ApplyAsync(IReadOnlyList<Entity> batch, CancellationToken cancel)
                {
                    await Task.Yield();
                    logger.LogInformation("B has a batch");
                    foreach (Row order in batch.Select(e => e["orders"][0]))
                        order["status"] += order.Get<int>("order_id") == 4 ? throw new FormatException() : "-B";
                }
            }
            """
        );
        Outcome run = await shop.Box.Run(3);
        Assert.Contains("B has a batch", run.Error);
        Assert.Equal(
            "1|new-A-B-C 2|new-A-B-C 3|new-A-B-C 5|new-A-B-C",
            shop.Target.Value("select order_id, status from t_orders order by 1")
        );
    }

    [Fact]
    public async Task A_constructor_that_wants_something_else_is_told_what_it_can_have()
    {
        using var shop = new Shop("sqlite", "sqlite");
        shop.Box.Write(
            "domains/orders/A.cs",
            "public class A(Uri other) : ITransform { public void Apply(Entity e) => other.ToString(); }"
        );
        Assert.Contains("HttpClient", (await shop.Box.Run(2)).Error);
    }

    [Fact]
    public async Task An_async_void_is_waited_for_and_its_throw_fails_its_entity()
    {
        using var shop = new Shop("sqlite", "sqlite");
        shop.Box.Write(
            "domains/orders/Late.cs",
            """
            public class Late : ITransform
            {
                public async void Apply(Entity entity)
                {
                    await Task.Delay(20).ConfigureAwait(false);
                    Row order = entity["orders"][0];
                    order["note"] = order.Get<int>("order_id") == 2 ? throw new FormatException() : "late";
                }
            }
            """
        );
        Outcome run = (await shop.Box.Start(["run", "--json"]).Ended()).Expect(3);
        Assert.Contains("IBatchTransform", run.Error);
        Assert.Equal("1 3 4 5", shop.Target.Value("select order_id from t_orders where note = 'late' order by 1"));
    }

    [Fact]
    public async Task So_is_an_async_lambda_that_a_batch_transform_forgets()
    {
        using var shop = new Shop("sqlite", "sqlite");
        shop.Box.Write(
            "domains/orders/Late.cs",
            """
            public class Late : IBatchTransform
            {
                public ValueTask ApplyAsync(IReadOnlyList<Entity> batch, CancellationToken cancel)
                {
                    batch.Select(entity => entity["orders"][0]).ToList().ForEach(async order =>
                    {
                        await Task.Delay(50);
                        order["note"] = order.Get<int>("order_id") == 2 ? throw new FormatException() : "late";
                    });
                    return default;
                }
            }
            """
        );
        (await shop.Box.Start(["run"]).Ended()).Expect(3);
        Assert.Equal("1 3 4 5", shop.Target.Value("select order_id from t_orders where note = 'late' order by 1"));
    }

    [Theory]
    [InlineData("public string Status => \"busy\"; public int StatusCode => 503;")]
    [InlineData("public enum Code { Ok, Unavailable } public Code StatusCode => Code.Unavailable;")]
    [InlineData("public int StatusCode => throw new FormatException(); public int Status => 429;")]
    public async Task A_client_librarys_own_exception_tells_an_outage_too(string members)
    {
        using var shop = new Shop("sqlite", "sqlite");
        shop.Box.Settings["RetryFor"] = "0s";
        shop.Box.Write(
            "domains/orders/Call.cs",
            $$"""
            public class Down : Exception { {{members}} }
            public class Call : IBatchTransform { public ValueTask ApplyAsync(IReadOnlyList<Entity> batch, CancellationToken cancel) => throw new Down(); }
            """
        );
        Assert.Contains("its service answered", (await shop.Box.Run(1)).Error);
        Assert.Empty(await shop.Box.Errors());
    }
}
