using System.Net;
using System.Net.Http.Headers;
using System.Text.Json;
using System.Text.Json.Nodes;
using Microsoft.Extensions.AI;
using SyncEngine.Connections;
using SyncEngine.Faults;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.OpenAI;

/// <summary>
/// Calls an OpenAI-compatible <c>/embeddings</c> route. The adapter in Microsoft.Extensions.AI.OpenAI is not used,
/// because it ignores each vector's <c>index</c>. A reply in another order would then give texts the wrong vectors.
/// </summary>
/// <param name="name">The connection's name.</param>
internal sealed class OpenAIEmbeddingGenerator(string name, Uri route, DriverContext context)
    : IEmbeddingGenerator<string, Embedding<float>>
{
    private const int MaxDetailLength = 300;

    private static readonly TimeSpan ShortestWait = TimeSpan.FromMilliseconds(200);

    private readonly HttpClient _http = new(
        new SocketsHttpHandler
        {
            AllowAutoRedirect = false,
            AutomaticDecompression = DecompressionMethods.All,
            PooledConnectionLifetime = TimeSpan.FromMinutes(5),
        }
    )
    {
        Timeout = Timeout.InfiniteTimeSpan,
    };

    /// <summary>The UTC ticks before which the service has asked not to be called. It holds for all parallel batches.</summary>
    private long _notBefore;

    public string? ApiKey { get; init; }

    /// <summary>Whether a request says how long its vectors should be. A model of fixed length may refuse that.</summary>
    public bool SendsDimensions { get; init; }

    public async Task<GeneratedEmbeddings<Embedding<float>>> GenerateAsync(
        IEnumerable<string> values,
        EmbeddingGenerationOptions? options = null,
        CancellationToken cancellationToken = default
    )
    {
        var body = new JsonObject
        {
            ["model"] = options?.ModelId,
            ["input"] = new JsonArray([.. values.Select(text => JsonValue.Create(text))]),
        };
        if (SendsDimensions)
            body["dimensions"] = options?.Dimensions;

        DateTime deadline = context.Time.UtcNow() + context.Settings.Timeout;
        while (true)
        {
            await WaitAsync(deadline, cancellationToken);
            using HttpResponseMessage reply = await PostAsync(body.ToJsonString(), cancellationToken);
            bool isBusy = reply.StatusCode is HttpStatusCode.TooManyRequests or HttpStatusCode.ServiceUnavailable;
            if (!isBusy || reply.Headers.RetryAfter is not { } after)
                return reply.IsSuccessStatusCode
                    ? Parse(await reply.Content.ReadAsByteArrayAsync(cancellationToken))
                    : throw await FailureAsync(reply, cancellationToken);

            DateTime now = context.Time.UtcNow();
            TimeSpan wait = after.Delta ?? (after.Date!.Value.UtcDateTime - now);
            Volatile.Write(ref _notBefore, (now + (wait > ShortestWait ? wait : ShortestWait)).Ticks);
        }
    }

    public object? GetService(Type serviceType, object? serviceKey = null) =>
        serviceKey is null && serviceType.IsInstanceOfType(this) ? this : null;

    public void Dispose() => _http.Dispose();

    private async Task WaitAsync(DateTime deadline, CancellationToken cancel)
    {
        while (
            new DateTime(Volatile.Read(ref _notBefore), DateTimeKind.Utc) is var until
            && until - context.Time.UtcNow() is { Ticks: > 0 } wait
        )
        {
            // The inner error marks this as an outage, after which a load or a rebuild can be resumed.
            if (until > deadline)
                throw new SyncException(
                    Fault.Fatal,
                    MessageCode.ServerUnavailable,
                    $"{name}: the service asks to wait until {ValueText.Format(until)}, which is past Sync:Timeout. The next run picks up the work.",
                    new SyncException(Fault.Transient, "Rate limit")
                );
            await Task.Delay(wait, context.Time, cancel);
        }
    }

    private async Task<HttpResponseMessage> PostAsync(string json, CancellationToken cancel)
    {
        using var request = new HttpRequestMessage(HttpMethod.Post, route)
        {
            Content = new StringContent(json, new MediaTypeHeaderValue("application/json")),
        };
        request.Headers.Authorization = ApiKey is null or "" ? null : new("Bearer", ApiKey);
        using var limit = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        limit.CancelAfter(context.Settings.Timeout);
        try
        {
            return await _http.SendAsync(request, limit.Token);
        }
        catch (Exception error)
            when (error is HttpRequestException or OperationCanceledException && !cancel.IsCancellationRequested)
        {
            string why = limit.IsCancellationRequested
                ? "no reply within Sync:Timeout"
                : error.GetBaseException().Message.TrimEnd('.');
            throw new SyncException(
                Fault.Transient,
                $"{name}: the embedding service cannot be reached ({why}).",
                error
            );
        }
    }

    /// <summary>The body of a refusal may quote the text, so it is only the error's detail.</summary>
    private async Task<SyncException> FailureAsync(HttpResponseMessage reply, CancellationToken cancel)
    {
        int status = (int)reply.StatusCode;
        string answered = $"{name}: the embedding service answered {status}";
        if (status is not (400 or 413 or 422))
            return status switch
            {
                408 or 429 or >= 500 => new(Fault.Transient, $"{answered}."),
                401 or 403 => new(Fault.Denied, $"{answered}. Check ApiKey."),
                _ => new(Fault.Fatal, MessageCode.EmbeddingServiceWrong, $"{answered}. Check Url and Model."),
            };

        string body = System
            .Text.Encoding.UTF8.GetString(await reply.Content.ReadAsByteArrayAsync(cancel))
            .ReplaceLineEndings(" ");
        body = ApiKey is null or "" ? body : body.Replace(ApiKey, "…");
        return new(Fault.Data, MessageCode.TextRefused, $"{answered} for this entity's text")
        {
            Detail = $": {ValueText.Abbreviate(body, MaxDetailLength)}",
        };
    }

    private GeneratedEmbeddings<Embedding<float>> Parse(byte[] body)
    {
        try
        {
            using var json = JsonDocument.Parse(body);
            List<(int Index, JsonElement Vector)> items =
            [
                .. json
                    .RootElement.GetProperty("data")
                    .EnumerateArray()
                    .Select(
                        (item, position) =>
                            (
                                Index: item.TryGetProperty("index", out JsonElement index)
                                    ? index.GetInt32()
                                    : position,
                                item.GetProperty("embedding")
                            )
                    )
                    .OrderBy(item => item.Index),
            ];
            return items.Select(item => item.Index).SequenceEqual(Enumerable.Range(0, items.Count))
                ? new(
                    items.Select(item => new Embedding<float>(
                        item.Vector.EnumerateArray().Select(number => number.GetSingle()).ToArray()
                    ))
                )
                : throw Malformed("does not number its vectors from 0");
        }
        catch (Exception error)
            when (error is JsonException or KeyNotFoundException or InvalidOperationException or FormatException)
        {
            throw Malformed("is not a list of vectors under \"data\"");
        }

        SyncException Malformed(string flaw) =>
            new(
                Fault.Fatal,
                MessageCode.EmbeddingServiceWrong,
                $"{name}: the service's reply {flaw}. Nothing of it was stored."
            );
    }
}
