using SyncEngine.Embeddings;
using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Embeddings;

/// <summary>Adds a table target's embeddings to a batch, for writing it or for comparing it.</summary>
internal sealed class RowEmbedder(
    SqlDatabase database,
    EntityRowMapper mapper,
    IReadOnlyList<TableEmbedding> embeddings
)
{
    private readonly int _entryCount = mapper.Tables.Max(table => table.Source.Ordinal) + 1;

    public EmbeddedBatch AddHashes(EntityBatch batch) => new(batch, embeddings, _entryCount);

    /// <summary>Gives each row its stored vector, or else a new one. An entity whose text is refused goes to the failures.</summary>
    public async Task<IEnumerable<KeyedEntity>> EmbedAsync(
        EntityBatch batch,
        WriteResult result,
        CancellationToken cancel
    )
    {
        EmbeddedBatch extended = AddHashes(batch);
        foreach ((TableEmbedding embedding, List<VectorRow> all) in embeddings.Zip(extended.Rows))
        {
            List<VectorRow> rows = all.FindAll(row => row.Text is not null);
            Dictionary<string, object?> stored = await ReadStoredAsync(embedding, rows, withVectors: true, cancel);
            List<HashedText> missing = [.. rows.Select(row => row.Text!).Where(text => !stored.ContainsKey(text.Hash))];
            Dictionary<string, EmbeddingResult> fresh = await embedding.Embedder.EmbedAsync(
                missing,
                rows.Count - missing.Count,
                cancel
            );
            foreach ((Key entity, Row row, HashedText? text) in rows)
            {
                if (fresh.GetValueOrDefault(text!.Hash).Error is { } refusal)
                    extended.Failures.TryAdd(entity, refusal);
                else
                    row[embedding.Table.SourceNames[embedding.Columns.Vector]] = stored.GetValueOrDefault(text.Hash)
                        ?? embedding.ToValue(fresh[text.Hash].Vector);
            }
        }

        result.Failures.AddRange(extended.Failures.Select(failure => new EntityFailure(failure.Key, failure.Value)));
        return extended.Entities.Where(item => !extended.Failures.ContainsKey(item.Key));
    }

    /// <summary>
    /// Completes a comparison, which has compared the hashes but read no vector. It adds the entities that lack a vector,
    /// and counts the texts that a write would send.
    /// </summary>
    public async Task<IReadOnlyList<Difference>> CompleteAsync(
        EmbeddedBatch batch,
        IReadOnlyList<Difference> found,
        CancellationToken cancel
    )
    {
        Dictionary<Key, Difference> differences = found.ToDictionary(difference => difference.Key);
        foreach ((TableEmbedding embedding, List<VectorRow> rows) in embeddings.Zip(batch.Rows))
        {
            (string vector, string hash) = (
                database.Quote(embedding.Columns.Vector.Name),
                database.Quote(embedding.Columns.Hash.Name)
            );
            string unpaired =
                $"(select * from {embedding.Table.LiveRows} v where ({vector} is null and {hash} is not null) or ({vector} is not null and {hash} is null))";
            FieldDifference field = new(
                $"{embedding.Table.Table.Name}.{embedding.Columns.Vector.Name}",
                null,
                "(vector)"
            );
            foreach (
                VectorRow row in (
                    await ReadAsync(embedding, rows, unpaired, [embedding.Columns.Hash], cancel)
                ).SelectMany(match => match.Rows)
            )
                differences.TryAdd(row.Entity, new(row.Entity, DifferenceKind.Different, [field]));
        }

        foreach ((TableEmbedding embedding, List<VectorRow> all) in embeddings.Zip(batch.Rows))
        {
            List<VectorRow> rows = all.FindAll(row => row.Text is not null && differences.ContainsKey(row.Entity));
            Dictionary<string, object?> stored = await ReadStoredAsync(embedding, rows, withVectors: false, cancel);
            foreach (
                (Key entity, int count) in rows.DistinctBy(row => row.Text!.Hash)
                    .Where(row => !stored.ContainsKey(row.Text!.Hash))
                    .CountBy(row => row.Entity)
            )
                differences[entity] = differences[entity] with
                {
                    TextsToEmbed = differences[entity].TextsToEmbed + count,
                };
        }

        return
        [
            .. differences.Values,
            .. batch.Failures.Select(failure => new Difference(failure.Key, DifferenceKind.Different, [])
            {
                Error = failure.Value,
            }),
        ];
    }

    /// <summary>Reads the stored vectors of these rows, by the hash of their text. Rows that are marked as deleted are read too, so that a restored row reuses its vector.</summary>
    private async Task<Dictionary<string, object?>> ReadStoredAsync(
        TableEmbedding embedding,
        List<VectorRow> rows,
        bool withVectors,
        CancellationToken cancel
    )
    {
        (_, Column vector, Column hash) = embedding.Columns;
        string paired =
            $"(select * from {embedding.Table.Table.Sql} v where {database.Quote(vector.Name)} is not null and {database.Quote(hash.Name)} is not null)";
        Dictionary<string, object?> stored = [];
        foreach (
            (_, object?[] values) in await ReadAsync(
                embedding,
                rows,
                paired,
                withVectors ? [hash, vector] : [hash],
                cancel
            )
        )
            stored[$"{values[0]}"] = values[^1];
        return stored;
    }

    /// <returns>Each stored row that was found, with the given rows that led to it.</returns>
    private async Task<List<(IEnumerable<VectorRow> Rows, object?[] Values)>> ReadAsync(
        TableEmbedding embedding,
        List<VectorRow> rows,
        string relation,
        Column[] columns,
        CancellationToken cancel
    )
    {
        List<(IEnumerable<VectorRow>, object?[])> found = [];
        if (rows is [])
            return found;

        KeyedQuery query = embedding.QueryOf(database.Dialect, relation, [.. columns, .. embedding.LookupColumns]);
        List<IGrouping<object?[], VectorRow>> groups =
        [
            .. rows.GroupBy(
                row => embedding.LookupKeyOf(row.Row, mapper.ValuesOf(row.Entity)),
                new RowKeyComparer(embedding.LookupColumns.Count)
            ),
        ];
        await database.WithSessionAsync(
            session => query.ReadAsync(session, groups.ConvertAll(group => group.Key), Take, cancel),
            cancel
        );
        return found;

        bool Take(int group, object?[] values)
        {
            found.Add((groups[group], values[..columns.Length]));
            return true;
        }
    }
}
