using System.Text.Json.Nodes;
using SyncEngine.Domains;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.OpenSearch.Embeddings;
using SyncEngine.OpenSearch.Transport;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>Names and maps the fields that the engine adds to documents by itself: embeddings, and the mark of a merge.</summary>
internal sealed class EngineFields(OpenSearchClient client, TargetContext binding, IndexState? state)
{
    private const string OpenSearchVector = "knn_vector",
        ElasticsearchVector = "dense_vector",
        PlainNumbers = "float";

    public static IReadOnlyList<string> NamesOf(IndexTargetDefinition definition) =>
        [
            .. definition.Embeddings.SelectMany(embedding => new[] { embedding.Name.Text, embedding.HashName }),
            .. definition.Merges ? [DocumentMerger.Mark] : Array.Empty<string>(),
        ];

    /// <summary>Returns the definition with a mapping for each of those fields. The user's own mapping takes precedence.</summary>
    public async Task<IndexTargetDefinition> AddToAsync(
        IndexTargetDefinition definition,
        IReadOnlyList<DocumentEmbedding> embeddings,
        CancellationToken cancel
    )
    {
        (JsonObject fields, JsonObject settings) = ([], definition.Settings.DeepClone().AsObject());
        if (definition.Merges)
            fields[DocumentMerger.Mark] = new JsonObject { ["type"] = "object", ["enabled"] = false };
        foreach (DocumentEmbedding embedding in embeddings)
        {
            bool hasChunks = embedding.Embedder.Definition.Chunk is not null;
            JsonObject? vector = await MapVectorAsync(
                definition,
                embedding,
                hasChunks ? $"{embedding.Name}.{DocumentEmbedding.ChunkVector}" : embedding.Name,
                cancel
            );
            JsonObject parts = hasChunks
                ? new()
                {
                    [DocumentEmbedding.ChunkText] = new JsonObject { ["type"] = "text", ["index"] = false },
                }
                : fields;
            parts[hasChunks ? DocumentEmbedding.ChunkHash : embedding.Embedder.Definition.HashName] = Unindexed(
                "keyword"
            );
            if (vector is not null)
                parts[hasChunks ? DocumentEmbedding.ChunkVector : embedding.Name] = vector;
            if (hasChunks)
                fields[embedding.Name] = new JsonObject { ["type"] = "nested", ["properties"] = parts };
            if (vector?["type"]?.ToString() == OpenSearchVector && !IndexState.Flatten(settings).ContainsKey("knn"))
                settings["index.knn"] = true;
        }

        return fields.Count == 0
            ? definition
            : definition with
            {
                Settings = settings,
                Mappings = MappingTree.Merge(new() { ["properties"] = fields }, definition.Mappings),
            };
    }

    private static JsonObject Unindexed(string type) =>
        new()
        {
            ["type"] = type,
            ["index"] = false,
            ["doc_values"] = false,
        };

    private static JsonObject Vector(string type, int dimensions) =>
        new() { ["type"] = type, [type == OpenSearchVector ? "dimension" : "dims"] = dimensions };

    /// <returns>Null if the vector is mapped already, in <c>target.json</c> or in the index.</returns>
    private async Task<JsonObject?> MapVectorAsync(
        IndexTargetDefinition definition,
        DocumentEmbedding embedding,
        string path,
        CancellationToken cancel
    )
    {
        (int dimensions, var place) = (embedding.Embedder.Dimensions, embedding.Embedder.Definition.Name.Place);
        if (MappingTree.Find(definition.Mappings, path) is { } given)
        {
            if (DimensionsOf(given) is { } declared && declared != dimensions)
                binding.Problems.Error(
                    MessageCode.IndexRefused,
                    place,
                    $"\"mappings\" gives {path} {declared} dimensions, and its connection has {dimensions}.",
                    "Make them equal."
                );
            return null;
        }

        // Mapping the field again with the new length makes runs ask for a rebuild.
        JsonObject? held = MappingTree.Find(state?.Mappings ?? [], path);
        if (DimensionsOf(held) is { } length)
            return length == dimensions ? null : Vector($"{held!["type"]}", dimensions);

        if (client.IsElasticsearch)
            return Vector(ElasticsearchVector, dimensions);
        if (await NewIndexValidator.AcceptsAsync(client, definition, Vector(OpenSearchVector, dimensions), cancel))
            return Vector(OpenSearchVector, dimensions);

        binding.Problems.WarnInRuns(
            MessageCode.VectorsNotIndexed,
            place,
            $"The server has no k-NN plugin, so {path} is stored and cannot be searched.",
            $"Install the plugin and rebuild the index. To accept this, map {path} in target.json with \"type\": \"{PlainNumbers}\"."
        );
        return held is null ? Unindexed(PlainNumbers) : null;
    }

    private static int? DimensionsOf(JsonObject? field) =>
        int.TryParse((field?["dimension"] ?? field?["dims"])?.ToString(), provider: null, out int length)
            ? length
            : null;
}
