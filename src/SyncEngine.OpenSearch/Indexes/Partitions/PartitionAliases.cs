using System.Text.Json.Nodes;

namespace SyncEngine.OpenSearch.Indexes.Partitions;

/// <summary>The aliases that a partition of the live index needs.</summary>
internal static class PartitionAliases
{
    /// <summary>
    /// Returns the domain's alias, the partition's own, and every other alias of the base with its filter. The base is
    /// empty, so an application's alias would otherwise show nothing.
    /// </summary>
    public static JsonObject Of(string alias, string partition, IndexState? baseIndex)
    {
        JsonObject aliases = baseIndex?.Aliases.DeepClone().AsObject() ?? [];
        foreach ((_, JsonNode? properties) in aliases)
            properties!.AsObject().Remove("is_write_index");
        (aliases[alias], aliases[PartitionNames.AliasOf(alias, partition)]) = (new JsonObject(), new JsonObject());
        return aliases;
    }
}
