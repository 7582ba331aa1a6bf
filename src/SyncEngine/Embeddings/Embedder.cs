using System.Globalization;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Embeddings;

/// <summary>A text to embed, with the hash that a target stores beside its vector.</summary>
internal sealed record HashedText(string Text, string Hash);

/// <summary>
/// The engine's step for one embedding of a domain. It builds an entity's texts, and gets vectors for those whose
/// vectors the target does not hold. Each kind of target supplies the values and stores the results.
/// </summary>
internal sealed class Embedder(EmbeddingDefinition definition, EmbeddingService service, string domain)
{
    private const int MaxChunks = 2000;

    public EmbeddingDefinition Definition => definition;

    public int Dimensions => service.Dimensions;

    /// <summary>Names the model. A target makes it part of its shape, so that a new model makes a refresh due.</summary>
    public string Model { get; } = string.Create(CultureInfo.InvariantCulture, $"{service.Model} {service.Dimensions}");

    /// <param name="values">The text of each placeholder, in order; empty for NULL.</param>
    /// <returns>One text, or one for each chunk. None if every value is blank.</returns>
    /// <exception cref="SyncException">The text has too many chunks.</exception>
    public List<HashedText> TextsOf(IReadOnlyList<string> values)
    {
        if (values.All(string.IsNullOrWhiteSpace))
            return [];

        string whole = definition.Text.Fill(values);
        List<string> texts = definition.Chunk is { } size
            ? [.. TextChunker.Split(whole, size).Take(MaxChunks + 1)]
            : [whole];
        return texts.Count <= MaxChunks
            ? texts.ConvertAll(text => new HashedText(text, Digest.Of([Model, text])))
            : throw new SyncException(
                Fault.Data,
                MessageCode.EntityTooLarge,
                $"{definition.Name}: the text has more than the limit of {MaxChunks:N0} chunks. Shorten it in a computed column, or raise \"chars\""
            );
    }

    /// <summary>Gets the vectors that the target lacks. An outage is retried, and then thrown.</summary>
    /// <param name="stored">How many other texts are about to be written with their stored vectors.</param>
    /// <returns>The result for each hash.</returns>
    public async Task<Dictionary<string, EmbeddingResult>> EmbedAsync(
        IReadOnlyList<HashedText> missing,
        int stored,
        CancellationToken cancel
    )
    {
        int sent = 0;
        Dictionary<string, EmbeddingResult> results = await service.EmbedAsync(
            [.. missing.DistinctBy(text => text.Hash)],
            CountSent,
            cancel
        );
        Instruments.TextsReused.Add(
            stored + missing.Count(text => results[text.Hash].Error is null) - sent,
            Instruments.Domain(domain)
        );
        return results;

        void CountSent(int count)
        {
            sent += count;
            Instruments.TextsSent.Add(count, Instruments.Domain(domain));
        }
    }
}
