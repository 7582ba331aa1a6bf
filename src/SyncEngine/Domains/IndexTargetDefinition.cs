using System.Text.Json.Nodes;
using SyncEngine.Configuration;

namespace SyncEngine.Domains;

/// <summary>
/// One level of <c>document</c> in <c>target.json</c>: the document's root or a nested child, and the entry that fills
/// it.
/// </summary>
internal sealed record DocumentPart(string Field, LocatedName Source, Place Place)
{
    /// <summary>The columns to include. Null includes every column under its own name.</summary>
    public IReadOnlyList<ColumnMapping>? Columns { get; init; }

    public IReadOnlyList<DocumentPart> Children { get; init; } = [];

    /// <summary>
    /// The columns that join this part to its parent. <c>Target</c> is this part's column, and <c>Source</c> is the
    /// parent's.
    /// </summary>
    public IReadOnlyList<ColumnMapping> On { get; init; } = [];

    public IReadOnlyList<LocatedName> OrderBy { get; init; } = [];

    public bool IsSingle { get; init; }

    public LocatedName? Value { get; init; }
}

/// <summary>Whether a write replaces a whole document, or only the top-level fields that the engine writes.</summary>
internal enum DocumentWrite
{
    Replace,
    Merge,
}

/// <summary>The contents of a <c>target.json</c> that describes an OpenSearch index.</summary>
/// <param name="Document">Null in a domain with no source, whose index is filled only through the HTTP API.</param>
internal sealed record IndexTargetDefinition(LocatedName Connection, Place Place, string Index, DocumentPart? Document)
    : TargetDefinition(Connection, Place)
{
    /// <summary>A node takes 1,000 shards by default, and an index with one replica has two.</summary>
    private const int DefaultMaxIndexes = 400;

    public JsonObject Settings { get; init; } = [];

    public JsonObject Mappings { get; init; } = [];

    public IReadOnlyList<LocatedName> PrimaryKey { get; init; } = [];

    public string? Pipeline { get; init; }

    public LocatedName? Routing { get; init; }

    public bool IsDataStream { get; init; }

    public IReadOnlyList<EmbeddingDefinition> Embeddings { get; init; } = [];

    /// <summary>Gives each document's partition from its root row. Null if all documents are in one index.</summary>
    public TextTemplate? IndexBy { get; init; }

    /// <summary>The most partitions that <see cref="IndexBy"/> may create.</summary>
    public int MaxIndexes { get; init; }

    /// <summary>Whether the fields that other writers have added to a document are kept.</summary>
    public bool Merges { get; init; }

    /// <summary>Whether a run refreshes the index when it ends.</summary>
    public bool RefreshesIndex { get; init; } = true;

    /// <summary>Fields that an ingest pipeline rewrites, which cannot be compared with the source.</summary>
    public IReadOnlyList<string> VerifyIgnore { get; init; } = [];

    public static IndexTargetDefinition? Read(ConfigNode root, LocatedName connection)
    {
        ConfigNode? name = root.Required("index", "\"orders\"");
        string? index = name?.AsText()?.Text;
        if (index is not null && !IsValidName(index))
            name!.Error(
                $"\"{index}\" cannot name an index.",
                "Use lower-case letters, digits, - and _, and start with a letter."
            );

        var target = new IndexTargetDefinition(
            connection,
            root.Place,
            index ?? "",
            root["document"]?.AsObject() is { } document ? ReadPart(document, field: null) : null
        )
        {
            Settings = root["settings"]?.AsObject()?.AsJson()?.AsObject() ?? [],
            Mappings = root["mappings"]?.AsObject()?.AsJson()?.AsObject() ?? [],
            PrimaryKey = root["primary_key"]?.AsTexts() ?? [],
            Pipeline = root["pipeline"]?.AsText()?.Text,
            Routing = root["routing"]?.AsText(),
            IsDataStream = root["data_stream"]?.AsBoolean() ?? false,
            Embeddings = EmbeddingDefinition.ReadAll(root["embeddings"]),
            IndexBy = TextTemplate.Read(root["index_by"], "{tenant_id}"),
            MaxIndexes = root["max_indexes"]?.AsInteger(1, 10_000) ?? DefaultMaxIndexes,
            Merges = root["write"]?.AsChoice<DocumentWrite>() == DocumentWrite.Merge,
            RefreshesIndex = root["refresh_index"]?.AsBoolean() ?? true,
            VerifyIgnore = [.. (root["verify_ignore"]?.AsTexts() ?? []).Select(field => field.Text)],
        };
        if (target is { Merges: true, Pipeline: not null })
            root["write"]!.Error(
                "A merge sends the whole document, so the ingest pipeline would run again on its own output.",
                "Remove \"pipeline\" or \"write\"."
            );
        if (target is { IndexBy: not null } and ({ Routing: not null } or { IsDataStream: true } or { Document: null }))
            root["index_by"]!.Error(
                "\"index_by\" needs a \"document\", and cannot be combined with \"routing\" or \"data_stream\".",
                "Keep one or the other."
            );
        if (target is { Embeddings.Count: > 0, Document: null })
            root["embeddings"]!.Error(
                "Only synced documents get embeddings, and there is no \"document\".",
                "Add it, or remove this."
            );
        return index is null ? null : target;
    }

    private static bool IsValidName(string index) =>
        index.Length <= 200
        && index[0] is not ('_' or '-' or '+' or '.')
        && !index.Any(letter => char.IsUpper(letter) || "\\/*?\"<>| ,#:".Contains(letter));

    private static DocumentPart? ReadPart(ConfigNode node, LocatedName? field)
    {
        LocatedName? source = field is null
            ? node.Required("source", "\"orders\"")?.AsText()
            : node["source"]?.AsText() ?? field;
        var part = new DocumentPart(field?.Text ?? "", source ?? new("", node.Place), node.Place)
        {
            Columns = ColumnMapping.ReadAll(node["columns"]),
            Children =
            [
                .. (node["children"]?.AsMap() ?? [])
                    .Select(child => child.Value.AsObject() is { } value ? ReadPart(value, child.Name) : null)
                    .OfType<DocumentPart>(),
            ],
        };
        if (field is not null)
        {
            part = part with
            {
                On = ColumnMapping.ReadAll(node["on"]) ?? [],
                OrderBy = node["order_by"]?.AsTexts() ?? [],
                IsSingle = node["single"]?.AsBoolean() ?? false,
                Value = node["value"]?.AsText(),
            };
        }

        node.RejectUnknown();
        if (part.Value is not null && (part.Columns is not null || part.Children.Count > 0))
            node.Error(
                "\"value\" makes plain values, which have no \"columns\" or \"children\".",
                "Keep one or the other."
            );
        IEnumerable<string> columns = (part.Columns ?? []).Select(column => column.Target.Text);
        foreach (string name in part.Children.Select(child => child.Field).Intersect(columns))
            node.Error($"\"{name}\" is both a column and a child.", "Rename one.");
        return source is null ? null : part;
    }
}
