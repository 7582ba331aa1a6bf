using System.Text.Json.Nodes;
using SyncEngine.Domains;
using SyncEngine.OpenSearch.Documents;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>The fields that the engine adds to documents by itself.</summary>
internal static class EngineFields
{
    public static IReadOnlyList<string> NamesOf(IndexTargetDefinition definition) =>
        definition.Merges ? [DocumentMerger.Mark] : [];

    /// <summary>Returns the definition with a mapping for each of those fields. The user's own mapping takes precedence.</summary>
    public static IndexTargetDefinition AddTo(IndexTargetDefinition definition)
    {
        JsonObject fields = [];
        if (definition.Merges)
            fields[DocumentMerger.Mark] = new JsonObject { ["type"] = "object", ["enabled"] = false };
        return fields.Count == 0
            ? definition
            : definition with
            {
                Mappings = MappingTree.Merge(new() { ["properties"] = fields }, definition.Mappings),
            };
    }
}
