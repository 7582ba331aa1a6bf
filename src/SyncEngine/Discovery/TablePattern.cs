using System.Text.RegularExpressions;
using SyncEngine.Catalog;
using SyncEngine.Domains;

namespace SyncEngine.Discovery;

/// <summary>Matches names against the patterns of <c>discover</c>. <c>*</c> stands for any text, and case is ignored.</summary>
internal static class TablePattern
{
    /// <summary>SQLite's name for its only schema.</summary>
    private const string OnlySchema = "main";

    /// <summary>A pattern with no schema matches in every schema.</summary>
    public static bool Matches(string pattern, TableName table)
    {
        (string? schema, string name) = TableName.Parse(pattern);
        return MatchesName(name, table.Name) && (schema is null || MatchesSchema(schema, table.Schema));
    }

    public static bool MatchesSchema(string pattern, string? schema) => MatchesName(pattern, schema ?? OnlySchema);

    public static bool IncludesSchema(DiscoverySettings settings, DatabaseLocation source, string? schema) =>
        settings.Schemas.Count == 0
            ? source.IsOwnSchema(schema)
            : settings.Schemas.Any(pattern => MatchesSchema(pattern.Text, schema));

    /// <summary>Whether the settings choose a table. They never choose the engine's own tables.</summary>
    public static bool Includes(DiscoverySettings settings, DatabaseLocation source, TableName table) =>
        !new UserTable(table).IsEngines
        && IncludesSchema(settings, source, table.Schema)
        && !settings.Except.Any(pattern => Matches(pattern.Text, table));

    /// <summary>Ranks patterns: a name before a wildcard, and then one with a schema before one without.</summary>
    public static int Vagueness(string pattern) =>
        (pattern.Contains('*') ? 2 : 0) + (TableName.Parse(pattern).Schema is null ? 1 : 0);

    private static bool MatchesName(string pattern, string name) =>
        pattern.Contains('*')
            ? Regex.IsMatch(
                name,
                $@"\A{string.Join(".*", pattern.Split('*').Select(Regex.Escape))}\z",
                RegexOptions.IgnoreCase | RegexOptions.Singleline | RegexOptions.CultureInvariant
            )
            : pattern.Equals(name, StringComparison.OrdinalIgnoreCase);
}
