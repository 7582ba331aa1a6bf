using System.Collections.Concurrent;
using System.Net;
using System.Text.Json;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Http;

namespace SyncEngine.Tests.Support;

/// <summary>
/// Stands in for an embedding service on loopback, and counts its texts. A vector begins with its text's length. Its other
/// numbers vary a little from call to call, as a real model's do. The vectors of a reply are in reverse order.
/// </summary>
public sealed class EmbeddingStandIn : IDisposable
{
    public const string Key = "hunter2";

    private readonly WebApplication _app;
    private readonly ConcurrentQueue<string> _embedded = [];

    /// <summary>Adds the connection <c>embedder</c> to the sandbox.</summary>
    public EmbeddingStandIn(Sandbox box, int dimensions = 3)
    {
        WebApplicationBuilder builder = WebApplication.CreateEmptyBuilder(new());
        builder.WebHost.UseKestrel(kestrel => kestrel.Listen(IPAddress.Loopback, 0));
        _app = builder.Build();
        _app.Run(AnswerAsync);
        _app.StartAsync().Wait();
        box.Settings["Connections"]["embedder"] = new JsonObject
        {
            ["Type"] = "embeddings",
            ["Url"] = Address,
            ["Model"] = "small",
            ["Dimensions"] = dimensions,
            ["ApiKey"] = Key,
        };
        box.Own(this);
    }

    public string Address => $"{_app.Urls.Single()}/v1";

    /// <summary>The texts of each request, whatever the answer was.</summary>
    public ConcurrentQueue<string[]> Requests { get; } = [];

    /// <summary>The status for a request's texts; 0 never answers.</summary>
    public Func<string[], int> Status { get; set; } = _ => 200;

    public string? RetryAfter { get; set; }

    /// <summary>A body to send in place of the vectors.</summary>
    public string? Reply { get; set; }

    /// <summary>The texts that were embedded since the last call, in order of their characters.</summary>
    public List<string> Take()
    {
        List<string> texts = [.. _embedded.Order(StringComparer.Ordinal)];
        _embedded.Clear();
        return texts;
    }

    public void Dispose() => ((IDisposable)_app).Dispose();

    private async Task AnswerAsync(HttpContext context)
    {
        JsonNode body = await JsonNode.ParseAsync(context.Request.Body);
        string[] texts = [.. body["input"].AsArray().Select(text => (string)text)];
        Requests.Enqueue(texts);
        int status =
            context.Request.Path != "/v1/embeddings" ? 404
            : context.Request.Headers.Authorization == $"Bearer {Key}" ? Status(texts)
            : 401;
        if (status == 0)
            await Task.Delay(TimeSpan.FromSeconds(30), context.RequestAborted);

        (context.Response.StatusCode, context.Response.ContentType) = (status, "application/json");
        context.Response.Headers.RetryAfter = RetryAfter;
        if (status != 200 || Reply is not null)
        {
            await context.Response.WriteAsync(
                Reply ?? JsonSerializer.Serialize(new { error = $"Cannot embed {texts[0]}" })
            );
            return;
        }

        Array.ForEach(texts, _embedded.Enqueue);
        int dimensions = (int?)body["dimensions"] ?? 2;
        await context.Response.WriteAsJsonAsync(
            new
            {
                data = texts.Select((text, index) => new { index, embedding = VectorOf(text, dimensions) }).Reverse(),
            }
        );
    }

    private static float[] VectorOf(string text, int dimensions) =>
        [
            text.Length,
            .. Enumerable
                .Range(1, dimensions - 1)
                .Select(i => (MathF.Sin(i * text.Length) + (Random.Shared.NextSingle() / 1000)) / 10),
        ];
}
