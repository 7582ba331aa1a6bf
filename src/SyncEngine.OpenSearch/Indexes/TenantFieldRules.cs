using System.Text.Json.Nodes;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>Decides whether a filter on a field can keep one tenant's documents apart from another's.</summary>
internal static class TenantFieldRules
{
    public const string Fix = "Name a field of the document's root that is mapped as a plain keyword or as an integer.";

    /// <returns>Why the field cannot; null if it can, or if it is not mapped yet.</returns>
    public static string? FindFlaw(JsonObject mappings, string path)
    {
        List<IndexField> fields = [.. IndexField.Read(mappings)];
        string? flaw = fields.Find(field => field.Path == path) switch
        {
            null => null,
            { NestedUnder: not null } => "is in a nested object",
            { IsNormalized: true } => "has a normalizer, which can make two tenants equal",
            { ReplacesNull: true } => "has a null_value, which gives the documents of no tenant to one",
            { Exact: null } or { IsDate: true } or { Type: "ip" } => "is not matched exactly",
            { IsNumber: true } field when !IndexField.IsInteger(field.Type) => "rounds its values",
            _ when fields.Find(other => other.CopiedTo.Contains(path)) is { } other =>
                $"also gets the values of {other.Path}",
            _ => null,
        };
        return flaw is null ? null : $"The tenant field \"{path}\" {flaw}.";
    }
}
