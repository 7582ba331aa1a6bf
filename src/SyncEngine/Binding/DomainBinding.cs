using System.Text.Json.Serialization;
using SyncEngine.Catalog;
using SyncEngine.Domains;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Binding;

/// <summary>
/// Identifies exactly what a domain syncs: its source, its targets, its files and its change log. The stored progress
/// is valid only while the binding is unchanged. This record is stored as JSON.
/// </summary>
/// <param name="Targets">One snapshot for each pipeline, in order.</param>
/// <param name="Definition">The fingerprint of the domain's files.</param>
/// <param name="Log">
/// Identifies the change log. It changes when the log may have a gap, as when the slot was created again.
/// </param>
internal sealed record DomainBinding(
    [property: JsonPropertyName("source")] CatalogSnapshot Source,
    [property: JsonPropertyName("targets")] IReadOnlyList<TargetSnapshot> Targets,
    [property: JsonPropertyName("definition")] string Definition,
    [property: JsonPropertyName("log")] string Log
)
{
    /// <summary>The value of <see cref="Log"/> for a domain that polls.</summary>
    public const string Polled = "poll";

    /// <summary>The value of <see cref="Log"/> while the server has no replication slot for the domain.</summary>
    public const string NoLog = "none";

    /// <summary>
    /// A digest for each table that the engine follows on its own initiative, without a <c>watch</c> in the files.
    /// </summary>
    [JsonPropertyName("inferred")]
    public IReadOnlyList<string>? Inferred { get; init; }

    /// <summary>One item for each of the <see cref="Targets"/>. Null if an earlier release stored the binding.</summary>
    [JsonPropertyName("pipelines")]
    public IReadOnlyList<PipelineBinding>? Pipelines { get; init; }

    /// <summary>The snapshot of a target that does not exist yet.</summary>
    public static TargetSnapshot NoTarget => new(new(new("", ""), []), [], "");

    /// <summary>The value of <see cref="Definition"/>. The source's <c>OnConnect</c> counts, because it may affect which rows are seen.</summary>
    public static string DefinitionOf(Domain domain, IReadOnlyList<string> onConnect) =>
        onConnect is [] ? domain.Fingerprint : Digest.Of([domain.Fingerprint, .. onConnect]);

    /// <summary>
    /// An id for a table or an index that is unique across servers. A clone or a restored copy of it gets the same id.
    /// </summary>
    public static string NameOf(TargetSnapshot target, TargetStore store) =>
        Digest.Of([target.Server.Origin.Name, store.Lineage ?? store.Id]);

    public IEnumerable<string> StoreNames() =>
        Targets.SelectMany(target => target.Stores.Select(store => NameOf(target, store)));
}
