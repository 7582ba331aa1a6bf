using System.Text.Json.Nodes;
using SyncEngine.OpenSearch.Indexes;

namespace SyncEngine.Search.Definition;

/// <summary>
/// Applies the <c>hidden</c> list of <c>search.json</c> to a mapping. It decides which fields are removed from replies,
/// and which must not be searched because they would reveal a hidden value.
/// </summary>
internal sealed class HiddenFields
{
    private readonly (string Path, StringComparison Comparison)[] _hidden;

    public HiddenFields(
        SearchDefinition definition,
        IReadOnlyDictionary<string, IndexField> fields,
        JsonObject mappings
    )
    {
        // If the mapping lacks a hidden name, match it case-insensitively, so that a mistake in case does not expose
        // the field.
        _hidden =
        [
            .. from field in definition.Hidden
            from path in new[] { field.Text, fields.GetValueOrDefault(field.Text)?.AliasOf }.OfType<string>()
            select (path, fields.ContainsKey(path) ? StringComparison.Ordinal : StringComparison.OrdinalIgnoreCase),
        ];
        IndexField[] secret = [.. fields.Values.Where(field => Hides(field.Path))];
        string[] holders =
        [
            .. _hidden.Select(field => field.Path),
            .. secret.Where(field => !IsNamed(field.Path)).Select(field => field.Path),
            .. secret.SelectMany(field => field.CopiedTo),
            .. fields.Values.Where(HoldsHiddenMember).Select(field => field.Path),
        ];
        IEnumerable<string> aliases =
            from field in fields.Values
            where
                field.AliasOf is { } original && holders.Any(holder => IsAt(original, holder, StringComparison.Ordinal))
            select field.Path;
        Unsearchable = _hidden.Length == 0 ? [] : [.. holders.Concat(aliases).Concat(ScriptedIn(mappings)).Distinct()];
    }

    /// <summary>
    /// The hidden fields, and the fields that would reveal their values: <c>copy_to</c> targets, aliases, flat objects
    /// and scripted fields.
    /// </summary>
    public IReadOnlyList<string> Unsearchable { get; }

    public bool IsEmpty => _hidden.Length == 0;

    /// <summary>Whether the field at this path is removed from the documents in replies.</summary>
    public bool Hides(string path) => _hidden.Any(field => IsAt(path, field.Path, field.Comparison));

    public bool IsSearchable(string path) =>
        !Hides(path) && !Unsearchable.Any(field => IsAt(path, field, StringComparison.Ordinal));

    private static bool IsAt(string path, string field, StringComparison comparison) =>
        path.StartsWith(field, comparison) && (path.Length == field.Length || path[field.Length] == '.');

    /// <summary>
    /// Returns the derived and runtime fields. Their scripts can read any field, including a hidden one.
    /// </summary>
    private static IEnumerable<string> ScriptedIn(JsonObject mappings) =>
        new[] { mappings["derived"], mappings["runtime"] }
            .OfType<JsonObject>()
            .SelectMany(all => all.Select(field => field.Key));

    private bool IsNamed(string path) => _hidden.Any(field => IsAt(path, field.Path, StringComparison.Ordinal));

    /// <summary>
    /// Whether a field that is not an object has a hidden member. For example, a <c>flat_object</c> indexes all its
    /// members as one field.
    /// </summary>
    private bool HoldsHiddenMember(IndexField field) =>
        !field.IsObject && _hidden.Any(hidden => IsAt(hidden.Path, field.Path, hidden.Comparison));
}
