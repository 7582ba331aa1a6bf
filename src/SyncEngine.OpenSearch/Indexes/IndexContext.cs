using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.OpenSearch.Transport;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>What a domain's live index and its replacement share.</summary>
/// <param name="Layout">Null in a domain with no source.</param>
internal sealed record IndexContext(
    OpenSearchClient Client,
    IndexTargetDefinition Definition,
    DocumentLayout? Layout,
    IndexAdmin Admin,
    MappingBuilder Mapping,
    IndexSnapshotReader SnapshotReader,
    FaultPolicy Policy,
    int FirstBulkBytes,
    long MaxDocumentBytes
)
{
    /// <summary>A batch's documents are made in parts of about this size, since they can be far larger than the rows that they show.</summary>
    public const int PartBytes = 12 * 1024 * 1024;

    /// <summary>The most bytes in a request. It shrinks when the server says that one was too large.</summary>
    public int BulkBytes { get; set; } = FirstBulkBytes;

    /// <summary>What the index keeps of a document, or will once it exists.</summary>
    public SourceFilter SourceFilterOf(string index) =>
        Admin.LastSeen(index) is { } state ? new(state.Mappings, state) : new(Definition.Mappings);

    public FieldConverters ConvertersOf(string index) =>
        new(Admin.LastSeen(index)?.Mappings ?? Definition.Mappings, Definition.Mappings);

    /// <summary>Whether documents may be changed on their way into the index.</summary>
    public bool HasPipeline(string index) =>
        Definition.Pipeline is not null || Admin.LastSeen(index)?.HasPipeline == true;

    public string? RoutingOf(Entity entity) =>
        Definition.Routing is { } column
        && entity.RowsAt(Layout!.Source.Ordinal)![0] is { } row
        && DocumentLayout.ValueOf(row, column.Text) is { } value
        && ValueText.Format(value) is { Length: > 0 } routing
            ? routing
            : null;
}
