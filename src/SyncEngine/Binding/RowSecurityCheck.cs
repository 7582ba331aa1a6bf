using SyncEngine.Catalog;
using SyncEngine.Telemetry;

namespace SyncEngine.Binding;

/// <summary>
/// Detects row security policies on the source's tables. A row that a policy hides looks deleted, so the engine would
/// delete it from the target.
/// </summary>
internal static class RowSecurityCheck
{
    private const string Fix =
        "Give the role BYPASSRLS; or, if the policies' view is what is meant to be synced, set \"row_security\": \"filter\" in source.json.";

    /// <returns>
    /// An error message if a policy has appeared or changed on a relation that the domain already read; otherwise null.
    /// </returns>
    public static string? Refusal(CatalogSnapshot was, CatalogSnapshot now)
    {
        IEnumerable<string> changed =
            from after in now.Relations
            where after.Policy is not null
            where
                was.Relations.Any(before =>
                    (before.Id == after.Id || before.Name == after.Name) && before.Policy != after.Policy
                )
            select after.Name;
        return changed.FirstOrDefault() is { } name
            ? $"Row security on {name} has been switched on or changed, and the rows that it hides would be taken for deleted, so the domain has stopped. {Fix}"
            : null;
    }

    public static CodedMessage? Warning(CatalogSnapshot source) =>
        source.Relations.FirstOrDefault(relation => relation.Policy is not null) is { } filtered
            ? new CodedMessage(
                MessageCode.RowSecurity,
                $"Row security on {filtered.Name} applies to the role, so the rows that it hides are not synced. {Fix}"
            )
            : null;
}
