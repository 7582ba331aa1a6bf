using SyncEngine.Embeddings;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Targets;

namespace SyncEngine.Sql.Target.Embeddings;

/// <summary>A row that has a place for a vector.</summary>
/// <param name="Text">Null if the row's text is blank.</param>
internal sealed record VectorRow(Key Entity, Row Row, HashedText? Text);

/// <summary>A copy of a batch whose rows have the hashes of their texts, and which has the rows of its chunks. It has no vectors yet.</summary>
internal sealed class EmbeddedBatch
{
    private static readonly Dictionary<string, Lookup> NoLookups = [];

    private readonly IReadOnlyList<TableEmbedding> _embeddings;

    /// <param name="entryCount">The number of entries, including those of the tables of chunks.</param>
    public EmbeddedBatch(EntityBatch batch, IReadOnlyList<TableEmbedding> embeddings, int entryCount)
    {
        _embeddings = embeddings;
        Rows = [.. embeddings.Select(_ => new List<VectorRow>())];
        foreach ((Key key, Entity? entity) in batch.Entities)
        {
            try
            {
                Entities.Add(new(key, entity is null ? null : Extend(key, entity, entryCount)));
            }
            catch (SyncException error)
            {
                Failures[key] = error;
            }
        }
    }

    /// <summary>The entities whose texts could be built.</summary>
    public List<KeyedEntity> Entities { get; } = [];

    public Dictionary<Key, SyncException> Failures { get; } = [];

    /// <summary>The rows of each embedding.</summary>
    public IReadOnlyList<List<VectorRow>> Rows { get; }

    private Entity Extend(Key key, Entity entity, int entryCount)
    {
        List<Row>?[] rows = [.. Enumerable.Range(0, entryCount).Select(entity.RowsAt)];
        List<List<(Row Row, HashedText? Text)>> found = [];
        foreach (TableEmbedding embedding in _embeddings)
        {
            // The rows are copied, because entities may share a row. A null in place of a row is reported when it is mapped.
            if (!embedding.HasChunks && rows[embedding.Source.Ordinal] == entity.RowsAt(embedding.Source.Ordinal))
                rows[embedding.Source.Ordinal] = rows[embedding.Source.Ordinal]?.ConvertAll(row => row?.Copy()!);
            IEnumerable<Row> own = (rows[embedding.Source.Ordinal] ?? []).OfType<Row>();
            found.Add(
                embedding.HasChunks
                    ? [.. own.SelectMany(row => ChunksOf(embedding, row))]
                    : [.. own.Select(row => (row, embedding.TextsOf(row).FirstOrDefault()))]
            );
            if (embedding.HasChunks)
                rows[embedding.Table.Source.Ordinal] = found[^1].ConvertAll(chunk => chunk.Row);
        }

        foreach ((int i, TableEmbedding embedding) in _embeddings.Index())
        {
            foreach ((Row row, HashedText? text) in found[i])
            {
                row[embedding.Table.SourceNames[embedding.Columns.Hash]] = text?.Hash;
                Rows[i].Add(new(key, row, text));
            }
        }

        return new(NameList.Empty, rows, NoLookups);
    }

    private static IEnumerable<(Row, HashedText?)> ChunksOf(TableEmbedding embedding, Row parent) =>
        embedding
            .TextsOf(parent)
            .Select(
                (text, i) => (ChunkTable.RowOf(embedding.Table.Source, parent, i + 1, text.Text), (HashedText?)text)
            );
}
