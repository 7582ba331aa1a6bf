using System.Text.Json.Serialization;
using SyncEngine.Catalog;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Binding;

/// <summary>All that stored state is about. This shape is stored.</summary>
/// <param name="Targets">By feed.</param>
/// <param name="Definition">The fingerprint of the domain's files.</param>
/// <param name="Log">The name of the unbroken stretch of log.</param>
internal sealed record DomainBinding(
    [property: JsonPropertyName("source")] CatalogSnapshot Source,
    [property: JsonPropertyName("targets")] IReadOnlyList<TargetSnapshot> Targets,
    [property: JsonPropertyName("definition")] string Definition,
    [property: JsonPropertyName("log")] string Log
)
{
    /// <summary>The log's name in a domain that reads none.</summary>
    public const string Polled = "poll";

    /// <summary>The log's name while its server keeps none.</summary>
    public const string NoLog = "none";

    /// <summary>A digest of each way in which a table is followed though the files do not ask for it.</summary>
    [JsonPropertyName("inferred")]
    public IReadOnlyList<string>? Inferred { get; init; }

    /// <summary>Stands for a target that does not exist yet.</summary>
    public static TargetSnapshot NoTarget => new(new(new("", ""), []), [], "");

    /// <summary>Names a table or an index among those of every server. A clone or a restored copy of it has the same name.</summary>
    public static string NameOf(TargetSnapshot target, TargetStore store) =>
        Digest.Of([target.Server.Origin.Name, store.Lineage ?? store.Id]);

    public IEnumerable<string> StoreNames() =>
        Targets.SelectMany(target => target.Stores.Select(store => NameOf(target, store)));
}
