using System.Security.Authentication;
using System.Text.Json;
using System.Text.Json.Nodes;
using Elastic.Transport;
using SyncEngine.Faults;
using SyncEngine.Telemetry;
using SyncEngine.Values;
using HttpMethod = Elastic.Transport.HttpMethod;

namespace SyncEngine.OpenSearch.Transport;

/// <summary>
/// Sends all HTTP requests to OpenSearch, and fails over between nodes. It throws if the server is unavailable or
/// denies access. The caller must check the status of any other reply.
/// </summary>
internal sealed class OpenSearchClient(string name, TransportConfiguration configuration) : IDisposable
{
    private static readonly RequestConfiguration Json = new()
    {
        ContentType = "application/json",
        Accept = "application/json",
    };
    private static readonly RequestConfiguration Lines = new()
    {
        ContentType = "application/x-ndjson",
        Accept = "application/json",
    };

    /// <summary>
    /// Added to our own timeout so that the transport times out first, which makes it mark the node as dead.
    /// </summary>
    private static readonly TimeSpan Leeway = TimeSpan.FromMilliseconds(500);

    private readonly DistributedTransport _transport = new(configuration);

    public string Name => name;

    public bool IsElasticsearch { get; init; }

    public IReadOnlyList<string> Hosts { get; } =
    [.. configuration.NodePool.Nodes.Select(node => node.Uri.Host).Distinct()];

    public static string Path(params string[] segments) => string.Join('/', segments.Select(Uri.EscapeDataString));

    public Task<HttpReply> SendAsync(HttpMethod method, string path, CancellationToken cancel) =>
        SendAsync(method, path, null, Json, cancel);

    public async Task<HttpReply> SendAsync(HttpMethod method, string path, JsonNode body, CancellationToken cancel)
    {
        using var buffer = new PooledBuffer(4096);
        using (var writer = new Utf8JsonWriter(buffer, JsonValues.WriterOptions))
            body.WriteTo(writer);
        return await SendAsync(method, path, PostData.Bytes(buffer.Written.ToArray()), Json, cancel);
    }

    /// <summary>
    /// Sends newline-delimited JSON. Status 429 is returned instead of thrown, because the caller may need to send a
    /// smaller request.
    /// </summary>
    public Task<HttpReply> SendLinesAsync(string path, ReadOnlyMemory<byte> lines, CancellationToken cancel) =>
        SendAsync(HttpMethod.POST, path, PostData.ReadOnlyMemory(lines), Lines, cancel);

    /// <summary>
    /// Sends a GET request that the caller can do without, so that the role needs no privilege for it.
    /// </summary>
    /// <returns>Null if the server answers 401 or 403.</returns>
    public async Task<HttpReply?> GetIfPermittedAsync(string path, CancellationToken cancel)
    {
        try
        {
            return await SendAsync(HttpMethod.GET, path, cancel);
        }
        catch (SyncException error) when (error.Fault == Fault.Denied)
        {
            return null;
        }
    }

    public void Dispose() => configuration.Dispose();

    private async Task<HttpReply> SendAsync(
        HttpMethod method,
        string path,
        PostData? body,
        RequestConfiguration request,
        CancellationToken cancel
    )
    {
        // The transport's timeout ends once the response headers arrive, so add a timeout that also covers the body.
        using var limit = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        limit.CancelAfter(configuration.MaxRetryTimeout!.Value + Leeway);
        BytesResponse response;
        try
        {
            response = await _transport.RequestAsync<BytesResponse>(
                new EndpointPath(method, path),
                body,
                null,
                request,
                limit.Token
            );
        }
        catch (Exception error)
            when (error is TransportException or OperationCanceledException or HttpRequestException or IOException)
        {
            cancel.ThrowIfCancellationRequested();
            throw Unreachable(error, limit.IsCancellationRequested);
        }

        cancel.ThrowIfCancellationRequested();
        ApiCallDetails call = response.ApiCallDetails;
        if (
            call.HttpStatusCode is not int status
            || (status < 300 && (call.OriginalException is not null || response.Body is null or []))
        )
            throw Unreachable(call.OriginalException, limit.IsCancellationRequested);

        var reply = new HttpReply(name, status, response.Body ?? []);
        bool fails = status is 401 or 403 or 502 or 503 or 504 || (status == 429 && request != Lines);
        return fails ? throw reply.Failure() : reply;
    }

    private SyncException Unreachable(Exception? error, bool isLate)
    {
        for (Exception? cause = error; cause is not null; cause = cause.InnerException)
        {
            if (cause is AuthenticationException)
                return new(
                    Fault.Fatal,
                    MessageCode.TlsFailed,
                    $"{name}: TLS failed: {cause.Message} For a private authority, set CaCertificate.",
                    error
                );
        }

        string why = error?.GetBaseException() switch
        {
            var cause when isLate || cause is OperationCanceledException => "no reply within Sync:Timeout",
            null => "the reply was empty",
            var other => other.Message.TrimEnd('.'),
        };
        return new(Fault.Transient, $"{name}: OpenSearch cannot be reached ({why}).", error);
    }
}
