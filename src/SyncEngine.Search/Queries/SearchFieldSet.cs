using System.Text.Json.Nodes;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.Search.Definition;
using SyncEngine.Server.Api;
using SyncEngine.Values;

namespace SyncEngine.Search.Queries;

/// <summary>A field or multi-field that a query searches, with its type and boost.</summary>
/// <param name="Field">The mapped field, or the parent of a multi-field. Null if the mapping has neither.</param>
/// <param name="Boost">A suffix such as <c>^2</c>, or empty.</param>
internal sealed record QueryField(string Path, string? Type, IndexField? Field, string Boost = "")
{
    public string Boosted => Path + Boost;

    public string? NestedUnder => Field?.NestedUnder;

    public bool IsAnalyzed => Type is "text" or "match_only_text" or "search_as_you_type";

    public bool IsKeyword => Type is "keyword" or "constant_keyword" or "wildcard";
}

/// <summary>
/// The fields of an index, with the checks that decide which of them a request may search, sort or filter by.
/// </summary>
internal sealed class SearchFieldSet
{
    private readonly SearchDefinition _definition;
    private readonly Dictionary<string, IndexField> _all;

    public SearchFieldSet(SearchDefinition definition, JsonObject mappings)
    {
        _definition = definition;
        _all = IndexField.Read(mappings).DistinctBy(field => field.Path).ToDictionary(field => field.Path);
        Hidden = new(definition, _all, mappings);
        Visible =
        [
            .. _all.Values.Where(field =>
                Hidden.IsSearchable(field.Path) && !definition.EngineFields.Contains(field.Path.Split('.')[0])
            ),
        ];
    }

    public HiddenFields Hidden { get; }

    public IReadOnlyList<IndexField> Visible { get; }

    public IEnumerable<string> Paths => _all.Keys;

    public int Count => _all.Count;

    public IndexField? Find(string path) => _all.GetValueOrDefault(path);

    public bool IsMapped(NamedField field) =>
        _all.ContainsKey(field.Path.Text) || (!field.IsStored && Resolve(field.Path.Text).Type is not null);

    /// <summary>
    /// Returns the configured fields that are searchable. An edit of <c>search.json</c> may have hidden some since the
    /// domain was loaded.
    /// </summary>
    public string[] Allowed(IEnumerable<LocatedName> fields) =>
        [.. fields.Select(field => field.Text).Where(Hidden.IsSearchable)];

    public IndexField Require(string path, string use)
    {
        if (Hidden.IsSearchable(path) && Find(path) is { IsObject: false } field)
            return field;

        string advice = Problems.Suggest(path, Visible.Where(known => !known.IsObject).Select(known => known.Path));
        throw ApiException.BadRequest($"\"{ValueText.Abbreviate(path, 100)}\" is not a field to {use}. {advice}");
    }

    /// <summary>
    /// Returns a field that can be sorted, filtered or counted by its exact value, or throws a 400 error.
    /// </summary>
    public IndexField RequireExact(string path, string use) =>
        Require(path, use) is { Exact: not null } field
            ? field
            : throw ApiException.BadRequest($"\"{path}\" is not a field to {use}: it needs a keyword multi-field.");

    public void RequireLanguage(string? language)
    {
        if (language is not null && !_definition.Languages.ContainsKey(language))
            throw ApiException.BadRequest(
                $"\"{language}\" is not a language here. {Problems.Suggest(language, _definition.Languages.Keys)}"
            );
    }

    /// <summary>Returns the fields that the <c>q</c> and <c>text</c> parameters search.</summary>
    public List<QueryField> QueryFields(string? language)
    {
        RequireLanguage(language);
        IEnumerable<(string Path, string Boost)> named =
            _definition.Fields.Count > 0
                ? _definition.Fields.Select(field => (field.Field.Text, field.Boost))
                : Visible
                    .Where(field => field.IsNumber || field.Type is "text" or "keyword")
                    .Select(field => (field.Path, ""));
        return
        [
            .. from field in named
            where Hidden.IsSearchable(field.Path)
            from searched in InLanguage(field.Path, language)
            select searched with
            {
                Boost = field.Boost,
            },
        ];
    }

    /// <summary>
    /// Returns the fields to search for a path in a language. For a text field, these are the field and its multi-field
    /// for the language. For an object, it is the member named after the language, or else all text members.
    /// </summary>
    public IEnumerable<QueryField> InLanguage(string path, string? language)
    {
        string translated = $"{path}.{language}";
        IEnumerable<string> paths = Find(path) switch
        {
            { IsObject: true } => Visible
                .Where(field => field.Type is "text" or "keyword")
                .Select(field => field.Path)
                .Where(member => member.StartsWith(path + ".", StringComparison.Ordinal))
                .Where(member => language is null || Find(translated) is null || member == translated),
            { } field when language is not null && field.MultiFields.ContainsKey(language) => [path, translated],
            _ => [path],
        };
        return paths.Select(Resolve);
    }

    private QueryField Resolve(string path)
    {
        if (Find(path) is { } field)
            return new(path, (Find(field.AliasOf ?? path) ?? field).Type, field);

        int dot = path.LastIndexOf('.');
        IndexField? owner = dot < 0 ? null : Find(path[..dot]);
        return new(path, owner?.MultiFields.GetValueOrDefault(path[(dot + 1)..]), owner);
    }
}
