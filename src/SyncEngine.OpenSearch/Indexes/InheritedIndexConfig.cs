using System.Text.Json.Nodes;
using System.Text.RegularExpressions;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.OpenSearch.Indexes.Partitions;
using SyncEngine.Values;
using static SyncEngine.OpenSearch.Indexes.MappingTree;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Computes the settings and mappings that a rebuild's new index inherits from the live index: everything that
/// <c>target.json</c> does not set. It sends no requests.
/// </summary>
/// <param name="templated">
/// An empty index as the current index templates create it. It is given only if the engine created the live index, and
/// the templates then take precedence over the live index.
/// </param>
internal sealed partial class InheritedIndexConfig(MappingBuilder mapping, IndexState live, IndexState? templated)
{
    /// <returns>The inherited settings, by dotted name.</returns>
    public Dictionary<string, JsonNode?> Settings()
    {
        Dictionary<string, JsonNode?> fromTemplates = SettingsOf(templated);

        // Every index reports a shard count. The default is 1, so that value does not show that a template set it.
        if (templated?.Shards == 1)
            fromTemplates.Remove("number_of_shards");

        HashSet<string> overruled =
        [
            .. IndexState.Flatten(mapping.Definition.Settings).Keys.Concat(fromTemplates.Keys).Select(GroupOf),
        ];
        return SettingsOf(live).Where(setting => !overruled.Contains(GroupOf(setting.Key))).ToDictionary();
    }

    /// <param name="given">The mappings in <c>target.json</c>, with the engine's <c>_meta</c> entries.</param>
    public JsonObject Mappings(JsonObject given)
    {
        JsonObject kept = live.Mappings.DeepClone().AsObject();
        foreach (
            string mark in (string[])
                [IndexState.KeptMark, IndexState.DisposableMark, IndexState.AliasesMark, PartitionRegistry.Mark]
        )
            (kept["_meta"] as JsonObject)?.Remove(mark);
        foreach (string path in mapping.Columns.SelectMany(Outdated))
            Remove(kept, path);

        if (templated is null)
        {
            (kept["_meta"] ??= new JsonObject())[IndexState.AdoptedMark] = true;
            return Merge(kept, given);
        }

        if (mapping.Definition.Routing is null)
            kept.Remove("_routing");

        // Derive the column fields now, because a field alias or an index sort needs its fields to exist when the index
        // is created.
        JsonObject merged = Merge(Merge(kept, templated.Mappings), given);
        return Merge(merged, mapping.Derived(merged));
    }

    /// <summary>An index's settings, except those that belong to that very index.</summary>
    public static Dictionary<string, JsonNode?> SettingsOf(IndexState? index) =>
        IndexState
            .Flatten(index?.Body["settings"] as JsonObject ?? [])
            .Where(setting => !InstanceSetting().IsMatch(setting.Key))
            .ToDictionary();

    /// <summary>
    /// Returns the group of settings that is overridden as a whole. For example, the settings of one analyzer make
    /// sense only together.
    /// </summary>
    private static string GroupOf(string setting) =>
        setting.Split('.') switch
        {
            ["analysis", var kind, var name, ..] => $"analysis.{kind}.{name}",
            ["similarity", var name, ..] => $"similarity.{name}",
            ["sort", ..] => "sort",
            ["number_of_routing_shards"] => "number_of_shards",
            _ => setting,
        };

    /// <summary>
    /// Returns the paths of the live index's fields that must not be inherited. Either they cannot hold the column's
    /// values any more, or their type was derived from a column and should be derived again.
    /// </summary>
    private IEnumerable<string> Outdated(DocumentField field)
    {
        foreach (string parent in MappingBuilder.ParentsOf(field.Path))
        {
            if (
                Find(live.Mappings, parent) is { } above
                && (above["type"]?.ToString() is "text" or "keyword" || MappingBuilder.IsDerived(live.Mappings, parent))
                && MayDrop(above)
            )
                yield return parent;
        }

        ValueKind kind = (field.Type.Element ?? field.Type).Kind;
        if (Find(live.Mappings, field.Path) is not { } mapped)
            yield break;
        if (
            (mapped["properties"] is not null && kind is not (ValueKind.Json or ValueKind.Any))
            || (templated is not null && MappingBuilder.IsDerived(live.Mappings, field.Path))
        )
            yield return field.Path;

        bool MayDrop(JsonObject parent) => templated is not null || !IsObject(parent);
    }

    [GeneratedRegex(
        @"^(uuid|provided_name|creation_date|verified_before_close|lifecycle\.indexing_complete|(version|history|resize|shrink|blocks|remote_store|routing\.allocation\.initial_recovery)\..*)$"
    )]
    private static partial Regex InstanceSetting();
}
