using SyncEngine.Catalog;
using SyncEngine.Domains;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>Says which index a name leads to, and how documents are made for it.</summary>
/// <param name="hosts">Those of the connection. Ports are left out, since one host's nodes and proxies differ only in them.</param>
internal sealed class IndexSnapshotReader(IReadOnlyList<string> hosts, TargetContext binding, DocumentLayout? layout)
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

        // An index that is deleted and then restored has a new id, and the name and creation time that it had.
        string? lineage =
            !state.IsDataStream && state.Setting("creation_date") is { } created ? $"{state.Name} {created}" : null;
        var store = new TargetStore(id, name, KeyedBy: "_id")
        {
            Lineage = lineage,
            OldestPart = OldestPartOf(state),
            OtherNames = [state.Name, .. state.Aliases.Select(alias => alias.Key)],
        };
        return new(server, [store], binding.ShapeOf(fields))
        {
            Form = Digest.Of([_definition.Mappings.ToJsonString(), _definition.Pipeline]),
        };
    }

    /// <summary>A data stream drops its old indexes by design, so only its own end counts as a loss.</summary>
    private static string IdOf(string name, IndexState state) =>
        state.IsDataStream ? name : state.Setting("uuid") ?? name;

    /// <summary>A snapshot that is restored in place keeps the index's id, and gives it a new history.</summary>
    private static string? HistoryOf(IndexState state) => state.IsDataStream ? null : state.Setting("history.uuid");

    /// <summary>A data stream has no id of its own, so its oldest index shows whether it is still the same.</summary>
    private static StorePart? OldestPartOf(IndexState state) =>
        state.IsDataStream && (state.Oldest ?? state) is var oldest && oldest.NumberInName is int number
            ? new(number, oldest.Setting("uuid") ?? "")
            : null;
}
