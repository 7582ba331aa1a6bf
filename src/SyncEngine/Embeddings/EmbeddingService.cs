using System.Collections.Concurrent;
using Microsoft.Extensions.AI;
using SyncEngine.Faults;
using SyncEngine.Telemetry;

namespace SyncEngine.Embeddings;

/// <summary>A text's vector, or the error with which the service refused that text.</summary>
internal readonly record struct EmbeddingResult(ReadOnlyMemory<float> Vector, SyncException? Error = null);

/// <summary>
/// Sends texts to one embedding connection in batches, and checks the replies. The generator throws
/// <see cref="Fault.Data"/> if the service refuses a request, and <see cref="Fault.Transient"/> if it is unavailable.
/// </summary>
/// <param name="name">The connection's name.</param>
internal sealed class EmbeddingService(
    string name,
    IEmbeddingGenerator<string, Embedding<float>> generator,
    FaultPolicy policy
)
{
    /// <summary>Services limit the tokens of a request as well as its texts.</summary>
    private const int MaxCharsPerRequest = 200_000;

    private const int MaxCachedNumbers = 4_000_000;
    private const string TestText = "test";

    /// <summary>Recent vectors by hash, so that repeating a write which failed does not pay for them again.</summary>
    private readonly ConcurrentDictionary<string, ReadOnlyMemory<float>> _recent = new();

    private volatile bool _hasSucceeded;

    public required string Model { get; init; }

    public required int Dimensions { get; init; }

    /// <summary>The most texts in one request.</summary>
    public required int BatchSize { get; init; }

    /// <param name="texts">Texts with distinct hashes.</param>
    /// <param name="countSent">Is told how many texts each successful request had.</param>
    /// <returns>The result for each hash.</returns>
    public async Task<Dictionary<string, EmbeddingResult>> EmbedAsync(
        IReadOnlyList<HashedText> texts,
        Action<int> countSent,
        CancellationToken cancel
    )
    {
        Dictionary<string, EmbeddingResult> results = [];
        foreach (HashedText text in texts)
        {
            if (_recent.TryGetValue(text.Hash, out ReadOnlyMemory<float> vector))
                results[text.Hash] = new(vector);
        }

        var requests = new Stack<HashedText[]>(Batches(texts.Where(text => !results.ContainsKey(text.Hash))).Reverse());
        while (requests.TryPop(out HashedText[]? request))
        {
            try
            {
                foreach (
                    (HashedText text, Embedding<float> embedding) in request.Zip(
                        await SendAsync([.. request.Select(text => text.Text)], cancel)
                    )
                )
                    results[text.Hash] = new(_recent[text.Hash] = embedding.Vector);
                countSent(request.Length);
            }
            catch (SyncException error) when (error.Fault == Fault.Data)
            {
                await RequireWorkingAsync(cancel);
                if (request is [var only])
                    results[only.Hash] = new(default, error);
                foreach (HashedText[] half in request.Length > 1 ? request.Chunk((request.Length + 1) / 2) : [])
                    requests.Push(half);
            }
        }

        if ((long)_recent.Count * Dimensions > MaxCachedNumbers)
            _recent.Clear();
        return results;
    }

    private IEnumerable<HashedText[]> Batches(IEnumerable<HashedText> texts)
    {
        (List<HashedText> batch, int chars) = ([], 0);
        foreach (HashedText text in texts)
        {
            if (batch.Count == BatchSize || (batch.Count > 0 && chars + text.Text.Length > MaxCharsPerRequest))
            {
                yield return [.. batch];
                (batch, chars) = ([], 0);
            }

            batch.Add(text);
            chars += text.Text.Length;
        }

        if (batch.Count > 0)
            yield return [.. batch];
    }

    private async Task<GeneratedEmbeddings<Embedding<float>>> SendAsync(List<string> texts, CancellationToken cancel)
    {
        var options = new EmbeddingGenerationOptions { ModelId = Model, Dimensions = Dimensions };
        GeneratedEmbeddings<Embedding<float>> reply = await policy.RetryAsync(
            () => generator.GenerateAsync(texts, options, cancel),
            cancel
        );
        string? flaw =
            reply.Count != texts.Count ? $"{reply.Count} vectors for {texts.Count} texts"
            : reply.FirstOrDefault(item => item.Vector.Length != Dimensions) is { } wrong
                ? $"a vector of {wrong.Vector.Length} numbers, and Dimensions is {Dimensions}"
            : reply.Any(item => !item.Vector.ToArray().All(float.IsFinite)) ? "a number that is not finite"
            : null;
        _hasSucceeded |= flaw is null;
        return flaw is null
            ? reply
            : throw new SyncException(
                Fault.Fatal,
                MessageCode.EmbeddingServiceWrong,
                $"{name}: the service answered with {flaw}. Nothing of that reply was stored."
            );
    }

    /// <summary>A wrong model's name is refused just as a bad text is. It must stop the run, and not fail every entity.</summary>
    private async Task RequireWorkingAsync(CancellationToken cancel)
    {
        try
        {
            if (!_hasSucceeded)
                await SendAsync([TestText], cancel);
        }
        catch (SyncException error) when (error.Fault == Fault.Data)
        {
            throw new SyncException(
                Fault.Fatal,
                MessageCode.EmbeddingServiceWrong,
                $"{name}: the service refuses even the text \"{TestText}\"{error.Detail}. Check Model, Dimensions and SendDimensions."
            );
        }
    }
}
