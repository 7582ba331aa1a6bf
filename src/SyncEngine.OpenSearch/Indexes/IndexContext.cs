using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.OpenSearch.Embeddings;
using SyncEngine.OpenSearch.Indexes.Partitions;
using SyncEngine.OpenSearch.Indexes.Writing;
using SyncEngine.OpenSearch.Transport;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// The services and settings for writing one domain's documents. The live index and a rebuild's new index share them.
/// </summary>
/// <param name="Layout">Null in a domain with no source.</param>
internal sealed record IndexContext(
    OpenSearchClient Client,
    DocumentLayout? Layout,
    IndexAdmin Admin,
    MappingBuilder Mapping,
    IndexSnapshotReader SnapshotReader,
    FaultPolicy Policy,
    int FirstBulkBytes,
    long MaxDocumentBytes
)
{
    /// <summary>
    /// A batch's documents are serialized in parts of about this size, because documents can be far larger than the
    /// rows that they are made from.
    /// </summary>
    public const int PartBytes = 12 * 1024 * 1024;

    public required SizeLimits Limits { get; init; }

    /// <summary>Null unless the domain has <c>index_by</c>.</summary>
    public PartitionRule? PartitionRule { get; init; }

    public IReadOnlyList<DocumentEmbedding> Embeddings { get; init; } = [];

    public IndexTargetDefinition Definition => Mapping.Definition;

    /// <summary>
    /// The size limit of a bulk request. It is lowered when the server rejects a request as too large.
    /// </summary>
    public int BulkBytes { get; set; } = FirstBulkBytes;

    /// <summary>Whether the key alone says where a document belongs, even after its entity is gone.</summary>
    public bool IsAddressedByKey => Definition is { Routing: null, IndexBy: null };

    /// <summary>The routing value that the domain's alias gives to every document.</summary>
    public string? AliasRouting => Admin.LastSeen(Definition.Index)?.RoutingOf(Definition.Index);

    /// <summary>
    /// Returns which fields the index keeps in <c>_source</c>. If it does not exist yet, <c>target.json</c> decides.
    /// </summary>
    public SourceFilter SourceFilterOf(string index) =>
        Admin.LastSeen(index) is { } state ? new(state.Mappings, state) : new(Definition.Mappings);

    public FieldConverters ConvertersOf(string index) =>
        new(Admin.LastSeen(index)?.Mappings ?? Definition.Mappings, Definition.Mappings);

    /// <summary>Whether an ingest pipeline may change documents before they are indexed.</summary>
    public bool HasPipeline(string index) =>
        Definition.Pipeline is not null || Admin.LastSeen(index)?.HasPipeline == true;

    /// <exception cref="SyncException">The entity's document cannot be stored anywhere.</exception>
    public DocumentAddress AddressOf(Key key, Entity entity) =>
        BulkRequest.IsValidId(key)
            ? new(key, RoutingOf(entity), PartitionRule?.PartitionOf(entity.RowsAt(Layout!.Source.Ordinal)![0]))
            : throw new SyncException(
                Fault.Data,
                $"A document's id takes 1 to {BulkRequest.MaxIdBytes} bytes, and this key does not"
            );

    private string? RoutingOf(Entity entity) =>
        Definition.Routing is { } column
        && entity.RowsAt(Layout!.Source.Ordinal)![0] is { } row
        && DocumentLayout.ValueOf(row, column.Text) is { } value
        && ValueText.Format(value) is { Length: > 0 } routing
            ? routing
            : null;
}
