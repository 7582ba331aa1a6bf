using System.Text.Json;
using SyncEngine.Embeddings;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.OpenSearch.Indexes.Writing;

namespace SyncEngine.OpenSearch.Embeddings;

/// <summary>Adds embeddings to documents before they are written. It calls the service only for texts that have no stored vector.</summary>
/// <param name="stores">Where to look for stored vectors, in order. A rebuild looks in its new index and then in the live one.</param>
internal sealed class DraftEmbedder(IReadOnlyList<DocumentEmbedding> embeddings, IReadOnlyList<ICopyFinder> stores)
{
    /// <returns>The documents with their vectors. One whose text is refused has an error instead.</returns>
    public async Task<List<DocumentDraft>> EmbedAsync(IEnumerable<DocumentDraft> drafts, CancellationToken cancel)
    {
        (List<DocumentDraft> done, List<(DocumentDraft Draft, DocumentVectors Vectors)> due) = ([], []);
        foreach (DocumentDraft draft in drafts)
        {
            try
            {
                due.Add((draft, new(embeddings, draft.Json)));
            }
            catch (SyncException error)
            {
                done.Add(draft with { Error = error });
            }
        }

        foreach (ICopyFinder store in stores)
        {
            ILookup<Key, StoredDocument> stored = await store.ReadAsync(
                from item in due
                where item.Vectors.CountMissing() > 0
                select item.Draft,
                cancel
            );
            foreach (
                (DocumentVectors vectors, StoredDocument copy) in due.SelectMany(
                    item => stored[item.Draft.Key],
                    (item, copy) => (item.Vectors, copy)
                )
            )
                vectors.AddStored(copy.Source);
        }

        Dictionary<string, EmbeddingResult> fresh = [];
        foreach ((int i, DocumentEmbedding embedding) in embeddings.Index())
        {
            ILookup<bool, HashedText> isStored = due.SelectMany(
                    item => item.Vectors.Texts[i],
                    (item, text) => (item.Vectors, text)
                )
                .ToLookup(item => item.Vectors.IsStored(item.text), item => item.text);
            foreach (
                (string hash, EmbeddingResult result) in await embedding.Embedder.EmbedAsync(
                    [.. isStored[false]],
                    isStored[true].Count(),
                    cancel
                )
            )
                fresh[hash] = result;
        }

        using var document = new JsonObjectExtender();
        done.AddRange(due.Select(item => Complete(item.Draft, item.Vectors)));
        return done;

        DocumentDraft Complete(DocumentDraft draft, DocumentVectors vectors) =>
            vectors
                .Texts.SelectMany(texts => texts)
                .Where(text => !vectors.IsStored(text))
                .Select(text => fresh[text.Hash].Error)
                .FirstOrDefault(error => error is not null)
                is { } refusal
                ? draft with
                {
                    Error = refusal,
                }
                : draft with
                {
                    Json = vectors
                        .Write(document, text => JsonSerializer.SerializeToUtf8Bytes(fresh[text.Hash].Vector))
                        .ToArray(),
                };
    }
}
