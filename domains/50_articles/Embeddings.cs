using System.Net.Http.Json;
using Microsoft.Extensions.Configuration;
using SyncEngine;

/// <summary>Adds a vector to each article, from a service with the usual <c>/v1/embeddings</c> route.</summary>
public sealed class Embeddings(HttpClient http, IConfiguration configuration) : IBatchTransform
{
    public async ValueTask ApplyAsync(IReadOnlyList<Entity> batch, CancellationToken cancellationToken)
    {
        Row[] articles = [.. batch.SelectMany(entity => entity["articles"])];
        string[] texts = [.. articles.Select(article => $"{article["title"]}\n{article["body"]}")];

        using var request = new HttpRequestMessage(HttpMethod.Post, configuration["Embeddings:Url"]);
        request.Content = JsonContent.Create(new { model = configuration["Embeddings:Model"], input = texts });
        if (configuration["Embeddings:Key"] is { } key)
            request.Headers.Authorization = new("Bearer", key);

        // The status tells the engine whether the service is down or an article is at fault.
        using HttpResponseMessage response = await http.SendAsync(request, cancellationToken);
        response.EnsureSuccessStatusCode();

        Reply reply = (await response.Content.ReadFromJsonAsync<Reply>(cancellationToken))!;
        for (int i = 0; i < articles.Length; i++)
            articles[i]["embedding"] = reply.Data.Single(item => item.Index == i).Embedding;
    }

    private sealed record Reply(Item[] Data);

    private sealed record Item(int Index, float[] Embedding);
}
