using System.Text.Json.Nodes;
using SyncEngine.OpenSearch.Indexes;

namespace SyncEngine.Search.Definition;

/// <summary>What <c>hidden</c> means for one mapping.</summary>
internal sealed class HiddenFields
{
    private readonly (string Path, StringComparison Comparison)[] _hidden;

    public HiddenFields(
        SearchDefinition definition,
        IReadOnlyDictionary<string, IndexField> fields,
        JsonObject mappings
    )
    {
        // A name that the mapping does not confirm is taken in any letter case.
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

    /// <summary>The hidden fields, and those through which the index would tell of their values.</summary>
    public IReadOnlyList<string> Unsearchable { get; }

    public bool IsEmpty => _hidden.Length == 0;

    /// <summary>Whether a document's value is left out of replies.</summary>
    public bool Hides(string path) => _hidden.Any(field => IsAt(path, field.Path, field.Comparison));

    public bool IsSearchable(string path) =>
        !Hides(path) && !Unsearchable.Any(field => IsAt(path, field, StringComparison.Ordinal));

    private static bool IsAt(string path, string field, StringComparison comparison) =>
        path.StartsWith(field, comparison) && (path.Length == field.Length || path[field.Length] == '.');

    /// <summary>A script can read any value.</summary>
    private static IEnumerable<string> ScriptedIn(JsonObject mappings) =>
        new[] { mappings["derived"], mappings["runtime"] }
            .OfType<JsonObject>()
            .SelectMany(all => all.Select(field => field.Key));

    private bool IsNamed(string path) => _hidden.Any(field => IsAt(path, field.Path, StringComparison.Ordinal));

    /// <summary>A flat object indexes all its members as one field.</summary>
    private bool HoldsHiddenMember(IndexField field) =>
        !field.IsObject && _hidden.Any(hidden => IsAt(hidden.Path, field.Path, hidden.Comparison));
}
