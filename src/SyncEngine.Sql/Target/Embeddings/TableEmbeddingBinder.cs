using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Embeddings;
using SyncEngine.Sources;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Targets;

namespace SyncEngine.Sql.Target.Embeddings;

/// <summary>Binds one table, which stores the vectors of the given embedders. It returns null if the table is not ready.</summary>
internal delegate Task<TableMapping?> BindTable(
    TargetTable table,
    SourceTable? source,
    IReadOnlyList<Embedder> embedders
);

/// <summary>Binds each table of a pipeline together with its <c>embeddings</c>.</summary>
internal sealed class TableEmbeddingBinder(TargetContext binding, BindTable bindTable)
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
}
