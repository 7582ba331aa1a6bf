using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Indexes.Writing;

/// <summary>Where a document is stored, or is to be stored.</summary>
/// <param name="Partition">Its value under <c>index_by</c>; null for the base, or for an index with no partitions.</param>
internal readonly record struct DocumentAddress(Key Key, string? Routing = null, string? Partition = null);

/// <summary>The document that one entity gives, before anything is added from its stored copy.</summary>
/// <param name="IsDelete">Whether the source has no such entity.</param>
/// <param name="Json">Empty for a delete, or if there is an error.</param>
/// <param name="Error">Why the entity could not be turned into a document.</param>
internal sealed record DocumentDraft(
    DocumentAddress Address,
    bool IsDelete,
    ReadOnlyMemory<byte> Json = default,
    SyncException? Error = null
)
{
    public Key Key => Address.Key;

    public bool IsDocument => !IsDelete && Error is null;
}

/// <summary>
/// The drafts of the first entities of a list, serialized into one buffer. It takes entities until their documents and vectors fill
/// <see cref="IndexContext.PartBytes"/>.
/// </summary>
internal sealed class DocumentDrafts : IDisposable
{
    private readonly PooledBuffer _buffer = new();

    public DocumentDrafts(IndexContext context, FieldConverters converters, IEnumerable<KeyedEntity> entities)
    {
        using var writer = new DocumentWriter(context.Layout!, converters, _buffer, context.MaxDocumentBytes);
        List<(DocumentAddress Address, bool IsDelete, Range Json, SyncException? Error)> written = [];
        long vectorBytes = 0;
        foreach (
            (Key key, Entity? entity) in entities.TakeWhile(_ => _buffer.Length + vectorBytes < IndexContext.PartBytes)
        )
        {
            try
            {
                int start = _buffer.Length;
                if (entity is not null)
                    writer.Write(entity);
                for (int i = 0; entity is not null && i < context.Embeddings.Count; i++)
                    vectorBytes += context.Embeddings[i].EstimateBytes(_buffer.Length - start);
                written.Add(
                    (
                        entity is null ? new(key) : context.AddressOf(key, entity),
                        entity is null,
                        start.._buffer.Length,
                        null
                    )
                );
            }
            catch (SyncException error)
            {
                written.Add((new(key), false, default, error));
            }
        }

        // The buffer moves as it grows, so it is sliced only now.
        Items = written.ConvertAll(item => new DocumentDraft(
            item.Address,
            item.IsDelete,
            _buffer.Written[item.Json],
            item.Error
        ));
        UntypedSamples = writer.UntypedSamples;
    }

    public IReadOnlyList<DocumentDraft> Items { get; }

    /// <inheritdoc cref="DocumentWriter.UntypedSamples"/>
    public Dictionary<string, object> UntypedSamples { get; }

    public void Dispose() => _buffer.Dispose();
}
