using System.Text.Json;

namespace SyncEngine.OpenSearch.Documents;

/// <summary>Reads a stored document, in which another writer may have given any field any shape.</summary>
internal static class JsonMembers
{
    /// <returns>Undefined if the value is not an object, or has no such member.</returns>
    public static JsonElement Get(JsonElement value, string name) =>
        value.ValueKind == JsonValueKind.Object && value.TryGetProperty(name, out JsonElement member)
            ? member
            : default;
}
