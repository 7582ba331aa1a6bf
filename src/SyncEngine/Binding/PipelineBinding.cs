using System.Text.Json.Serialization;
using SyncEngine.Catalog;
using SyncEngine.Domains;
using SyncEngine.Sources;
using SyncEngine.Values;

namespace SyncEngine.Binding;

/// <summary>
/// What one pipeline depends on, so that a change to one table of a copy makes work due for that table only. This
/// record is stored as JSON.
/// </summary>
/// <param name="Definition">A digest of the parts of the domain's files that affect this pipeline.</param>
/// <param name="Relations">
/// The ids of the source relations that it reads. Null if it may read any, as a query, a view or a <c>where</c> can.
/// </param>
/// <param name="Published">The tables whose changes the log carries for it. Null if the log does not say.</param>
internal sealed record PipelineBinding(
    [property: JsonPropertyName("definition")] string Definition,
    [property: JsonPropertyName("relations")] IReadOnlyList<string>? Relations,
    [property: JsonPropertyName("published")] IReadOnlyList<PublishedTable>? Published
)
{
    /// <inheritdoc cref="DiscoveredTable.Id"/>
    [JsonPropertyName("id")]
    public int? Id { get; init; }

    /// <summary>The name of a discovered table, which is part of its entities' ids.</summary>
    [JsonPropertyName("table")]
    public string? Table { get; init; }

    /// <summary>The names of a discovered table's key columns, which are part of its entities' ids too.</summary>
    [JsonPropertyName("key")]
    public string? KeyNames { get; init; }

    /// <summary>Describes every pipeline of a source whose log, if it has one, has just been identified.</summary>
    public static List<PipelineBinding> ListOf(BoundSource bound)
    {
        IReadOnlyList<Relation> relations = bound.Source.Catalog.Snapshot.Relations;
        Dictionary<string, Relation> byId = relations
            .DistinctBy(relation => relation.Id)
            .ToDictionary(relation => relation.Id);
        ILookup<string, string> children = relations
            .SelectMany(relation => relation.ParentIds, (child, parent) => (Parent: parent, Child: child.Id))
            .ToLookup(pair => pair.Parent, pair => pair.Child);
        List<SourceTable> lookups = [.. bound.Source.Tables.Where(table => table.Entry.Type == QueryType.Lookup)];
        return
        [
            .. bound.Plans.Select(
                (plan, i) =>
                    new PipelineBinding(
                        DefinitionOf(plan, bound.SourcePipelines[i].Entities),
                        RelationsOf(plan),
                        bound.Log?.PublishedFor(i)
                    )
                    {
                        Id = plan.Discovered?.Id,
                        Table = plan.Discovered?.Name,
                        KeyNames = plan.Discovered is null ? null : string.Join(',', plan.Key),
                    }
            ),
        ];

        string DefinitionOf(PipelinePlan plan, IEntitySource entities) =>
            Digest.Of([
                bound.Domain.SharedFingerprint,
                $"{entities.UsesLog}",
                .. bound.Source.OnConnect,
                .. plan.Tables.Concat(lookups).Select(table => table.Entry.Fingerprint),
                .. plan.Tables.Concat(lookups).Select(table => table.Masker?.KeyDigest).OfType<string>(),
                .. (plan.Target as TableTargetDefinition)?.Tables.Select(table => table.Fingerprint) ?? [],
            ]);

        List<string>? RelationsOf(PipelinePlan plan)
        {
            if (lookups.Count > 0 || plan.Tables is not [{ TableId: { } id, Entry: { Where: null, KeyFilter: null } }])
                return null;

            // A row policy can refer to any other table.
            List<string> ids = [.. WithDescendants(id)];
            return ids.TrueForAll(read => byId.GetValueOrDefault(read) is { Policy: null }) ? ids : null;
        }

        IEnumerable<string> WithDescendants(string id) => children[id].SelectMany(WithDescendants).Prepend(id);
    }

    public bool MayRead(Relation relation) => Relations?.Contains(relation.Id) != false;
}
