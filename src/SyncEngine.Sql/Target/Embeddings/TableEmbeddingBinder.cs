using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Embeddings;
using SyncEngine.Sources;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Sql.Target.Embeddings;

/// <summary>Binds one table, which stores the vectors of the given embedders. It returns null if the table is not ready.</summary>
internal delegate Task<TableMapping?> BindTable(
    TargetTable table,
    SourceTable? source,
    IReadOnlyList<Embedder> embedders
);

/// <summary>Binds each table of a pipeline together with its <c>embeddings</c>.</summary>
/// <param name="findTable">Returns null if the target has no such table.</param>
internal sealed class TableEmbeddingBinder(
    TargetContext binding,
    BindTable bindTable,
    Func<TargetTable, Task<TableInfo?>> findTable
)
{
    private int _chunkTables;

    public List<TableEmbedding> Bound { get; } = [];

    /// <returns>The table, followed by its tables of chunks. One that is not ready is null.</returns>
    public async Task<List<TableMapping?>> BindWithChunksAsync(TargetTable table)
    {
        SourceTable? source = binding.FindTable(table.Source);
        List<Embedder> embedders = [.. table.Embeddings.Select(binding.FindEmbedder).OfType<Embedder>()];
        TableMapping? own = await bindTable(
            table,
            source,
            embedders.FindAll(embedder => embedder.Definition.Chunk is null)
        );
        List<TableMapping?> tables = [own];
        foreach (Embedder embedder in source is { IsDescribed: true } ? embedders : [])
        {
            List<LocatedName> columns =
            [
                .. embedder.Definition.Text.Placeholders.Select(placeholder => table.SourceOf(placeholder.Name)),
            ];
            foreach (LocatedName column in columns)
                await binding.RequireColumnAsync(source!, column);

            if (!await CheckChunkTableAsync(embedder.Definition, table))
                continue;

            bool hasChunks = embedder.Definition.Chunk is not null;
            if (hasChunks)
                tables.Add(
                    ChunkTable.Plan(embedder.Definition, table, source!, binding, binding.Tables.Count + _chunkTables++)
                        is { } chunks
                        ? await bindTable(chunks.Target, chunks.Source, [embedder])
                        : null
                );
            if ((hasChunks ? tables[^1] : own) is { } holder)
                Bound.Add(
                    new(
                        source!,
                        columns.ConvertAll(column => column.Text),
                        holder,
                        holder.Embeddings.First(stored => stored.Embedder == embedder)
                    )
                );
        }

        return tables;
    }

    /// <summary>The name of a chunk table is derived, so the user may not know that a table with that name exists.</summary>
    /// <returns>False if it reported an error.</returns>
    private async Task<bool> CheckChunkTableAsync(EmbeddingDefinition embedding, TargetTable parent)
    {
        Place place = embedding.Name.Place;
        if (
            await findTable(parent with { Name = new(ChunkTable.NameOf(embedding, parent), place) }) is not { } existing
        )
            return true;

        bool holdsChunks = ChunkTable.HasChunkColumns(existing);
        if (embedding.Chunk is null && holdsChunks)
            binding.Problems.Warn(
                MessageCode.NameTaken,
                place,
                $"The embedding has no \"chunk\", so {existing.Name} is no longer synced. It keeps old texts, also those of deleted rows.",
                "Drop that table."
            );
        if (embedding.Chunk is null || holdsChunks)
            return true;

        binding.Problems.Error(
            MessageCode.NameTaken,
            place,
            $"The chunks would replace the rows of {existing.Name}, which is not a table of chunks.",
            "Give the embedding another name, or rename that table."
        );
        return false;
    }
}
