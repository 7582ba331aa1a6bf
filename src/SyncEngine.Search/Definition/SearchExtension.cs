using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.Telemetry;

namespace SyncEngine.Search.Definition;

/// <summary>
/// Plugs <c>search.json</c> into domain loading. It validates the file, and tells the index which fields must exist and
/// which multi-fields to add.
/// </summary>
internal sealed class SearchExtension : IDomainExtension
{
    private static readonly System.Runtime.CompilerServices.ConditionalWeakTable<Domain, SearchDefinition> Read = [];

    /// <summary>
    /// Returns <c>search.json</c> as it was when the domain was loaded. <see cref="SearchDomainRegistry"/> combines
    /// that with the file's current contents.
    /// </summary>
    public static SearchDefinition? Of(Domain domain) =>
        Read.TryGetValue(domain, out SearchDefinition? definition) ? definition : null;

    public void Check(Domain domain, Problems problems)
    {
        if (SearchDefinition.Load(domain.Folder, problems) is not { } definition)
            return;

        Read.Add(
            domain,
            definition with
            {
                EngineFields = domain.Target is IndexTargetDefinition index ? EngineFields.NamesOf(index) : [],
            }
        );
        if (domain.Target is not IndexTargetDefinition)
            problems.Error(
                MessageCode.WrongConnectionType,
                domain.Folder.Place,
                "search.json needs an index to search, and target.json describes tables.",
                "Remove search.json."
            );

        IEnumerable<string> columns = (domain.Source?.LeadingColumns ?? []).Select(column => column.Text);
        HashSet<string> keys = new(columns, StringComparer.OrdinalIgnoreCase);
        foreach (LocatedName field in definition.Hidden.Where(field => keys.Contains(field.Text)))
            problems.Warn(
                MessageCode.FieldMayNotBeHidden,
                field.Place,
                $"\"{field}\" is the key, so it cannot be hidden: each document's id shows it.",
                "Key the domain by another column."
            );
    }

    public IEnumerable<NamedField> NamedFields(Domain domain) => Of(domain)?.Named ?? [];

    public IEnumerable<MultiField> MultiFields(Domain domain)
    {
        if (Of(domain) is not { } search)
            yield break;

        foreach (LocatedName field in search.Suggest.Concat(search.Facets).Append(search.Tenant).OfType<LocatedName>())
            yield return new(field.Text, "keyword", new() { ["type"] = "keyword", ["ignore_above"] = 256 });

        foreach ((string language, string? analyzer) in search.Languages.Where(language => language.Value is not null))
        {
            foreach (BoostedField searched in search.Fields)
                yield return new(searched.Field.Text, language, new() { ["type"] = "text", ["analyzer"] = analyzer });
        }
    }
}
