using System.Collections.Concurrent;
using System.Net;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Http;

namespace SyncEngine.Tests.Support;

/// <summary>The shipped example of embeddings, with a stand-in for its service. A text's vector is its length and 0.5.</summary>
public sealed class Articles : IDisposable
{
    private readonly WebApplication _service;

    public Articles()
    {
        (Source, Index) = (Box.Connect("source", "postgres"), Box.ConnectSearch());
        Source.Execute(Commands.ExampleTests.Sample("50_articles", "source.sql"));
        Box.CopyDomain("domains/50_articles");

        // The tests' OpenSearch has no vector plugin.
        Box.Edit("domains/50_articles/target.json", json =>
        {
            json["index"] = Index.Name;
            json["settings"] = new JsonObject();
            json["mappings"]["properties"]["embedding"] = new JsonObject { ["type"] = "float" };
        });

        WebApplicationBuilder builder = WebApplication.CreateEmptyBuilder(new());
        builder.WebHost.UseKestrel(kestrel => kestrel.Listen(IPAddress.Loopback, 0));
        _service = builder.Build();
        _service.Run(AnswerAsync);
        _service.StartAsync().Wait();
        Box.Settings["RetryFor"] = "1s";
        Box.Sections["Embeddings"] = new JsonObject
        {
            ["Url"] = $"{_service.Urls.Single()}/v1/embeddings",
            ["Model"] = "small",
            ["Key"] = "hunter2",
        };
    }

    public Sandbox Box { get; } = new();

    public Database Source { get; }

    public SearchIndex Index { get; }

    /// <summary>The texts of each request.</summary>
    public ConcurrentQueue<string[]> Requests { get; } = [];

    /// <summary>The status for a request's texts; 0 never answers.</summary>
    public Func<string[], int> Status { get; set; } = _ => 200;

    public void Dispose()
    {
        Box.Dispose();
        ((IDisposable)_service).Dispose();
    }

    private async Task AnswerAsync(HttpContext context)
    {
        JsonNode body = await JsonNode.ParseAsync(context.Request.Body);
        string[] texts = [.. body["input"].AsArray().Select(text => (string)text)];
        Requests.Enqueue(texts);
        int status = context.Request.Headers.Authorization == "Bearer hunter2" ? Status(texts) : 401;
        if (status == 0)
            await Task.Delay(TimeSpan.FromSeconds(30), context.RequestAborted);

        context.Response.StatusCode = status;
        await context.Response.WriteAsJsonAsync(
            new
            {
                data = texts.Select((text, index) => new { index, embedding = new[] { text.Length, 0.5 } }).Reverse(),
            }
        );
    }
}
