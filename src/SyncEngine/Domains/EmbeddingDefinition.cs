using SyncEngine.Configuration;

namespace SyncEngine.Domains;

/// <summary>The <c>chunk</c> of an embedding.</summary>
/// <param name="Chars">The most characters in a chunk.</param>
/// <param name="Overlap">The most characters that a chunk repeats from the one before it.</param>
internal sealed record ChunkSize(int Chars, int Overlap);

/// <summary>An item of <c>embeddings</c> in <c>target.json</c>: a field or column that holds the vector of a text.</summary>
/// <param name="Chunk">Null if the whole text gets one vector.</param>
internal sealed record EmbeddingDefinition(
    LocatedName Name,
    LocatedName Connection,
    TextTemplate Text,
    ChunkSize? Chunk
)
{
    /// <summary>The field or column beside the vector that says which model and text it came from.</summary>
    public string HashName => $"{Name}_hash";

    public static IReadOnlyList<EmbeddingDefinition> ReadAll(ConfigNode? node) =>
        [.. (node?.AsMap() ?? []).Select(pair => Read(pair.Name, pair.Value)).OfType<EmbeddingDefinition>()];

    private static EmbeddingDefinition? Read(LocatedName name, ConfigNode node)
    {
        if (node.AsObject() is null)
            return null;

        LocatedName? connection = node.Required("connection", "\"embedder\"")?.AsText();
        var text = TextTemplate.Read(node.Required("text", "\"{title}\""), "{title}");
        ChunkSize? chunk = node["chunk"]?.AsObject() is { } size ? ReadChunk(size) : null;
        node.RejectUnknown();
        if (
            name.Text == ""
            || name.Text[0] == '_'
            || name.Text.Any(letter => !char.IsLetterOrDigit(letter) && letter != '_')
        )
            node.Error($"\"{name}\" cannot name an embedding.", "Use letters, digits and _, and start with a letter.");
        if (text?.Placeholders.FirstOrDefault(placeholder => placeholder.Format is not null) is { } formatted)
            node.Error("A placeholder of an embedding takes no format.", $"Write {{{formatted.Name}}}.");
        return connection is null || text is null ? null : new(name, connection, text, chunk);
    }

    private static ChunkSize? ReadChunk(ConfigNode node)
    {
        int? chars = node.Required("chars", "2000")?.AsInteger(20, 1_000_000);
        int overlap = node["overlap"]?.AsInteger(0, (chars ?? int.MaxValue) / 2) ?? 0;
        node.RejectUnknown();
        return chars is null ? null : new(chars.Value, overlap);
    }
}
