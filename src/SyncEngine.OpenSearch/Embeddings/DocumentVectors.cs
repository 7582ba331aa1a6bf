using System.Runtime.InteropServices;
using System.Text.Json;
using SyncEngine.Embeddings;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Embeddings;

/// <summary>The texts of one document for all of a domain's embeddings, and the vectors that are known for them.</summary>
internal sealed class DocumentVectors
{
    private readonly ReadOnlyMemory<byte> _json;
    private readonly IReadOnlyList<DocumentEmbedding> _embeddings;
    private readonly Dictionary<string, JsonElement> _stored = [];

    /// <param name="json">The document, with no embeddings yet.</param>
    /// <inheritdoc cref="Embedder.TextsOf" path="/exception"/>
    public DocumentVectors(IReadOnlyList<DocumentEmbedding> embeddings, ReadOnlyMemory<byte> json)
    {
        using var document = JsonDocument.Parse(json, JsonValues.ReaderOptions);
        (_json, _embeddings) = (json, embeddings);
        Texts = [.. embeddings.Select(embedding => embedding.TextsOf(document.RootElement))];
    }

    /// <summary>The texts of each embedding.</summary>
    public IReadOnlyList<List<HashedText>> Texts { get; }

    /// <summary>How many distinct texts have no stored vector.</summary>
    public int CountMissing() =>
        Texts.SelectMany(texts => texts).Where(text => !IsStored(text)).DistinctBy(text => text.Hash).Count();

    public bool IsStored(HashedText text) => _stored.ContainsKey(text.Hash);

    /// <param name="source">A stored copy of the document. It has to stay valid until <see cref="Write"/>.</param>
    public void AddStored(JsonElement source)
    {
        foreach (DocumentEmbedding embedding in _embeddings)
            embedding.CollectStored(source, _stored);
    }

    /// <param name="others">Gives the vectors that are not stored. By default, the text "(vector)" takes their place.</param>
    /// <returns>The document with its embeddings. It is valid until the extender is used again.</returns>
    public ReadOnlyMemory<byte> Write(JsonObjectExtender document, VectorSource? others = null)
    {
        document.Begin(_json.Span);
        foreach ((DocumentEmbedding embedding, List<HashedText> texts) in _embeddings.Zip(Texts))
            embedding.AddTo(document, texts, VectorOf);
        return document.End();

        ReadOnlySpan<byte> VectorOf(HashedText text) =>
            _stored.TryGetValue(text.Hash, out JsonElement vector) ? JsonMarshal.GetRawUtf8Value(vector)
            : others is null ? "\"(vector)\""u8
            : others(text);
    }
}
