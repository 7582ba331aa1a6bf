using System.Net;

namespace SyncEngine.Benchmarks;

/// <summary>Stands in for an embedding service on loopback. It counts texts, and answers with ready-made vectors that differ between calls.</summary>
internal sealed class EmbeddingService : IDisposable
{
    public const int Dimensions = 384;

    private readonly HttpListener _listener = new();
    private readonly string[] _vectors = [.. Enumerable.Range(0, 1000).Select(seed => VectorOf(new Random(seed)))];
    private int _texts;

    public EmbeddingService()
    {
        _listener.Prefixes.Add($"{Url}/");
        _listener.Start();
        _ = Task.Run(ServeAsync);
    }

    public string Url { get; } = $"http://127.0.0.1:{Shell.FreePort()}";

    /// <summary>The number of texts since the last call.</summary>
    public int TakeCount() => Interlocked.Exchange(ref _texts, 0);

    public void Dispose() => _listener.Close();

    private static string VectorOf(Random random) =>
        string.Join(',', Enumerable.Range(0, Dimensions).Select(_ => (random.NextSingle() - 0.5f) / 5));

    private async Task ServeAsync()
    {
        while (_listener.IsListening)
        {
            HttpListenerContext context = await _listener.GetContextAsync();
            int count = (await JsonNode.ParseAsync(context.Request.InputStream))!["input"]!.AsArray().Count;
            Interlocked.Add(ref _texts, count);
            IEnumerable<string> items = Enumerable
                .Range(0, count)
                .Select(index =>
                    $$"""{"index":{{index}},"embedding":[{{_vectors[Random.Shared.Next(_vectors.Length)]}}]}"""
                );
            context.Response.ContentType = "application/json";
            context.Response.Close(Workload.Bytes($$"""{"data":[{{string.Join(',', items)}}]}"""), willBlock: false);
        }
    }
}
