using SyncEngine.Catalog;
using SyncEngine.Domains;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.OpenSearch.Embeddings;
using SyncEngine.OpenSearch.Indexes.Partitions;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Builds the target snapshot that the binding compares between runs: the identity of the index, and the fields that
/// its documents are made of.
/// </summary>
/// <param name="hosts">
/// The connection's host names. Ports are left out, because nodes and proxies on one host differ only in their ports.
/// </param>
internal sealed class IndexSnapshotReader(
    IReadOnlyList<string> hosts,
    TargetContext binding,
    DocumentLayout? layout,
    IReadOnlyList<DocumentEmbedding> embeddings
)
{
    private readonly IndexTargetDefinition _definition = (IndexTargetDefinition)binding.Definition;

    /// <summary>Whether the index was neither replaced nor restored between two descriptions of it.</summary>
    public static bool IsSameIndex(string name, IndexState was, IndexState now) =>
        IdOf(name, now) == IdOf(name, was)
        && HistoryOf(now) == HistoryOf(was)
        && OldestPartOf(now)?.Replaces(OldestPartOf(was)) != true;

    public TargetSnapshot Of(string name, IndexState state)
    {
        string id = IdOf(name, state);
        var server = new CatalogSnapshot(
            new("", "") { Addresses = hosts },
            [new(id, name) { Storage = HistoryOf(state) }]
        );
        IEnumerable<string> fields = layout
            ?.AllFields()
            .Select(field => $"{field.Path} {field.Column} {field.Type.Kind}")
            ?? [];

        // An index that is deleted and then restored gets a new UUID, but keeps its name and creation time. Those two
        // identify it as the same index.
        string? lineage =
            !state.IsDataStream && state.Setting("creation_date") is { } created ? $"{state.Name} {created}" : null;
        var store = new TargetStore(id, name, KeyedBy: "_id")
        {
            Lineage = lineage,
            OldestPart = OldestPartOf(state),
            OtherNames = [state.Name, .. state.Aliases.Select(alias => alias.Key)],
        };
        return new(
            server,
            [store],
            binding.ShapeOf(
                fields.Concat(embeddings.Select(embedding => $"{embedding.Name} {embedding.Embedder.Model}"))
            )
        )
        {
            MappingDigest = Digest.Of([_definition.Mappings.ToJsonString(), _definition.Pipeline]),
        };
    }

    /// <summary>
    /// Identifies an index by its UUID. A data stream is identified by its name, because it replaces its backing
    /// indexes in normal operation.
    /// </summary>
    private static string IdOf(string name, IndexState state) =>
        state.IsDataStream ? name : state.Setting("uuid") ?? name;

    /// <summary>
    /// Returns the index's history UUID. Restoring a snapshot in place changes this value but keeps the index's UUID.
    /// The loss of a partition changes it too.
    /// </summary>
    private static string? HistoryOf(IndexState state) =>
        state.IsDataStream ? null
        : PartitionRegistry.Of(state).Losses is > 0 and int losses
            ? FormattableString.Invariant($"{state.Setting("history.uuid")}/{losses}")
        : state.Setting("history.uuid");

    /// <summary>
    /// Returns a data stream's oldest backing index. A data stream has no UUID, so this index shows whether the stream
    /// was deleted and created again.
    /// </summary>
    private static StorePart? OldestPartOf(IndexState state) =>
        state.IsDataStream && (state.Oldest ?? state) is var oldest && oldest.NumberInName is int number
            ? new(number, oldest.Setting("uuid") ?? "")
            : null;
}
