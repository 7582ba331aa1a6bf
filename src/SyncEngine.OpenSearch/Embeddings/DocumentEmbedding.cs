using System.Text.Json;
using SyncEngine.Embeddings;
using SyncEngine.OpenSearch.Documents;

namespace SyncEngine.OpenSearch.Embeddings;

/// <summary>Returns a text's vector as JSON.</summary>
internal delegate ReadOnlySpan<byte> VectorSource(HashedText text);

/// <summary>
/// The fields of one embedding in a document. A whole text has its vector in <c>NAME</c> and its hash in
/// <c>NAME_hash</c>. With chunks, <c>NAME</c> is a list of objects that each have a text, a hash and a vector.
/// </summary>
/// <param name="paths">The field that fills each placeholder of the text.</param>
internal sealed class DocumentEmbedding(Embedder embedder, IReadOnlyList<string> paths)
{
    public const string ChunkText = "text",
        ChunkHash = "hash",
        ChunkVector = "vector";

    /// <summary>About how many bytes a number takes in JSON.</summary>
    private const int NumberBytes = 12;

    private readonly string _hashName = embedder.Definition.HashName;

    public Embedder Embedder => embedder;

    public string Name => embedder.Definition.Name.Text;

    /// <summary>Estimates by how many bytes the embedding makes a document grow.</summary>
    public long EstimateBytes(int documentBytes) =>
        (long)embedder.Dimensions
        * NumberBytes
        * (1 + (embedder.Definition.Chunk is { } size ? documentBytes / (size.Chars - size.Overlap) : 0));

    /// <inheritdoc cref="Embedder.TextsOf" path="/exception"/>
    public List<HashedText> TextsOf(JsonElement document) =>
        embedder.TextsOf([.. paths.Select(path => string.Join('\n', ValuesAt(document, path)))]);

    /// <summary>Adds the vectors of a stored document by their hashes. One of the wrong length counts as missing.</summary>
    public void CollectStored(JsonElement stored, Dictionary<string, JsonElement> into)
    {
        // Both forms are read, so that adding or removing "chunk" keeps the vector of a short text.
        JsonElement value = JsonMembers.Get(stored, Name);
        Add(JsonMembers.Get(stored, _hashName), value);
        if (
            value.ValueKind != JsonValueKind.Array
            || value.GetArrayLength() == 0
            || value[0].ValueKind != JsonValueKind.Object
        )
            return;
        foreach (JsonElement chunk in value.EnumerateArray())
            Add(JsonMembers.Get(chunk, ChunkHash), JsonMembers.Get(chunk, ChunkVector));

        void Add(JsonElement hash, JsonElement vector)
        {
            if (
                hash.ValueKind == JsonValueKind.String
                && vector.ValueKind == JsonValueKind.Array
                && vector.GetArrayLength() == embedder.Dimensions
                && vector[0].ValueKind == JsonValueKind.Number
            )
                into[hash.GetString()!] = vector;
        }
    }

    public void AddTo(JsonObjectExtender document, List<HashedText> texts, VectorSource vectorOf)
    {
        if (embedder.Definition.Chunk is not null)
        {
            document.Add(Name, WriteChunks);
            return;
        }

        HashedText? only = texts.FirstOrDefault();
        document.Add(_hashName, json => json.WriteStringValue(only?.Hash));
        document.Add(Name, json =>
            json.WriteRawValue(only is null ? "null"u8 : vectorOf(only), skipInputValidation: true)
        );

        void WriteChunks(Utf8JsonWriter json)
        {
            json.WriteStartArray();
            foreach (HashedText text in texts)
            {
                json.WriteStartObject();
                json.WriteString(ChunkText, text.Text);
                json.WriteString(ChunkHash, text.Hash);
                json.WritePropertyName(ChunkVector);
                json.WriteRawValue(vectorOf(text), skipInputValidation: true);
                json.WriteEndObject();
            }

            json.WriteEndArray();
        }
    }

    /// <summary>The values at a dotted path, or inside it. A field's own name may have dots too.</summary>
    private static IEnumerable<string> ValuesAt(JsonElement value, string path) =>
        value.ValueKind switch
        {
            JsonValueKind.Array => value.EnumerateArray().SelectMany(item => ValuesAt(item, path)),
            JsonValueKind.Object when path == "" => value
                .EnumerateObject()
                .SelectMany(member => ValuesAt(member.Value, "")),
            JsonValueKind.Object when value.TryGetProperty(path, out JsonElement member) => ValuesAt(member, ""),
            JsonValueKind.Object => value
                .EnumerateObject()
                .Where(member => path.StartsWith(member.Name + ".", StringComparison.Ordinal))
                .SelectMany(member => ValuesAt(member.Value, path[(member.Name.Length + 1)..])),
            _ when path != "" || value.ValueKind == JsonValueKind.Null => [],
            _ => [value.ValueKind == JsonValueKind.String ? value.GetString()! : value.GetRawText()],
        };
}
