using System.Globalization;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Search.Scoring;
using SyncEngine.Telemetry;

namespace SyncEngine.Search.Definition;

/// <summary>An entry under <c>fields</c> in <c>search.json</c>: a field to search, with its optional boost.</summary>
/// <param name="Boost">A suffix such as <c>^2</c>, or empty.</param>
internal sealed record BoostedField(LocatedName Field, string Boost);

/// <summary>The parsed contents of a domain's <c>search.json</c>.</summary>
internal sealed record SearchDefinition
{
    public const string FileName = "search.json";

    public bool IsPublic { get; init; }

    /// <summary>The field that says which tenant a document belongs to. Null if the domain has no tenants.</summary>
    public LocatedName? Tenant { get; init; }

    /// <summary>Whether an edit of <see cref="Tenant"/> is saved but not applied yet. No token is served meanwhile.</summary>
    public bool IsTenantEdited { get; init; }

    /// <summary>
    /// The fields that queries search by default. If this is empty, they search every field that is not hidden.
    /// </summary>
    public IReadOnlyList<BoostedField> Fields { get; init; } = [];

    public IReadOnlyList<LocatedName> Hidden { get; init; } = [];

    /// <summary>The fields that the engine adds to documents. They are not searched, and only a projection that names one shows it.</summary>
    public IReadOnlyList<string> EngineFields { get; init; } = [];

    public IReadOnlyList<LocatedName> Suggest { get; init; } = [];

    public IReadOnlyList<LocatedName> Facets { get; init; } = [];

    /// <summary>
    /// For the <c>flat</c> projection: each object field, with the member that is shown in its place.
    /// </summary>
    public IReadOnlyList<ColumnMapping> Display { get; init; } = [];

    public IReadOnlyDictionary<string, IReadOnlyList<LocatedName>> Projections { get; init; } =
        new Dictionary<string, IReadOnlyList<LocatedName>>();

    /// <summary>
    /// The supported languages. If a language has an analyzer, each searched field gets a multi-field that uses it.
    /// </summary>
    public IReadOnlyDictionary<string, string?> Languages { get; init; } = new Dictionary<string, string?>();

    public IReadOnlyDictionary<string, ScoringRule> Scoring { get; init; } = new Dictionary<string, ScoringRule>();

    /// <summary>The fields that these settings expose to requests. None of them may be hidden.</summary>
    public IEnumerable<LocatedName> Shown =>
        [
            .. Fields.Select(searched => searched.Field),
            .. Suggest,
            .. Facets,
            .. Projections.Values.SelectMany(fields => fields),
            .. Display.Select(pair => pair.Source with { Text = $"{pair.Target}.{pair.Source}" }),
        ];

    /// <summary>Every field that these settings name.</summary>
    public IEnumerable<NamedField> Named =>
        [
            .. Shown
                .Concat(Scoring.Values.SelectMany(rule => rule.Fields))
                .Select(path => new NamedField(path, IsStored: false)),
            .. Hidden.Select(path => new NamedField(path, IsStored: true)),
            .. Tenant is null ? [] : new[] { new NamedField(Tenant, IsStored: false) { SeparatesTenants = true } },
        ];

    /// <returns>Null if the domain has no <c>search.json</c>, or the file cannot be read.</returns>
    public static SearchDefinition? Load(DomainFolder folder, Problems problems) =>
        TextFile.Find(folder.Path, FileName) is { } file && ConfigNode.Load(file, problems, folder.CodePage) is { } root
            ? Read(root, problems)
            : null;

    public static SearchDefinition Read(ConfigNode root, Problems problems)
    {
        IReadOnlyList<(LocatedName Name, ConfigNode Value)> projections = root["projections"]?.AsMap() ?? [];
        ConfigNode? languages = root["languages"];
        var definition = new SearchDefinition
        {
            IsPublic = root["public"]?.AsBoolean() ?? false,
            Tenant = root["tenant"]?.AsText(),
            Fields = [.. (root["fields"]?.AsTexts() ?? []).Select(field => ReadField(field, problems))],
            Hidden = root["hidden"]?.AsTexts() ?? [],
            Suggest = root["suggest"]?.AsTexts() ?? [],
            Facets = root["facets"]?.AsTexts() ?? [],
            Display = ColumnMapping.ReadAll(
                projections
                    .FirstOrDefault(projection => projection is { Name.Text: "flat", Value.IsObject: true })
                    .Value
            ) ?? [],
            Projections = projections
                .Where(projection => projection is not { Name.Text: "flat", Value.IsObject: true })
                .ToDictionary(projection => projection.Name.Text, projection => projection.Value.AsTexts()),
            Languages = languages is { IsObject: true }
                ? languages
                    .AsMap()
                    .ToDictionary(language => language.Name.Text, language => language.Value.AsText()?.Text)
                : (languages?.AsTexts() ?? [])
                    .DistinctBy(language => language.Text)
                    .ToDictionary(language => language.Text, _ => (string?)null),
            Scoring = (root["scoring"]?.AsMap() ?? [])
                .Select(rule =>
                    (rule.Name.Text, Rule: rule.Value.AsObject() is { } node ? ScoringRule.Read(node) : null)
                )
                .Where(rule => rule.Rule is not null)
                .ToDictionary(rule => rule.Text, rule => rule.Rule!),
        };
        root.RejectUnknown();
        if (definition is { IsPublic: true, Tenant: { } tenant })
            problems.Error(
                MessageCode.InvalidSetting,
                tenant.Place,
                "With \"public\", anybody could read every tenant's documents without a token.",
                "Remove \"public\" or \"tenant\"."
            );

        foreach (LocatedName field in definition.Shown.Where(field => definition.Hides(field.Text)))
            problems.Error(
                MessageCode.InvalidSearchField,
                field.Place,
                $"\"{field}\" is hidden, and this setting would reveal its values.",
                "Remove it here, or from \"hidden\"."
            );
        foreach ((LocatedName name, _) in projections.Where(projection => projection.Name.Text is "id" or "full"))
            problems.Error(
                MessageCode.InvalidSetting,
                name.Place,
                $"\"{name}\" is a built-in projection.",
                "Choose another name."
            );
        if (definition.Fields.Count == 0 && definition.Languages.Values.Any(analyzer => analyzer is not null))
            languages!.Error(
                "An analyzer is added to each searched field, and none is named.",
                "List them under \"fields\"."
            );
        return definition;
    }

    /// <summary>
    /// Returns these settings with the other's restrictions added. The result is public only if both are, has
    /// tenants if either has, and hides every field that either hides.
    /// </summary>
    public SearchDefinition RestrictedBy(SearchDefinition other) =>
        this with
        {
            IsPublic = IsPublic && other.IsPublic,
            Tenant = Tenant ?? other.Tenant,
            IsTenantEdited = Tenant?.Text != other.Tenant?.Text,
            Hidden = [.. Hidden.Concat(other.Hidden).DistinctBy(field => field.Text)],
        };

    public bool Hides(string path) =>
        Hidden.Any(hidden => path == hidden.Text || path.StartsWith(hidden.Text + ".", StringComparison.Ordinal));

    private static bool IsBoost(string text) =>
        double.TryParse(text, NumberStyles.AllowDecimalPoint, CultureInfo.InvariantCulture, out double factor)
        && double.IsFinite(factor);

    private static BoostedField ReadField(LocatedName field, Problems problems)
    {
        string[] parts = field.Text.Split('^', 2);
        if (parts[0].Contains('*') || (parts is [_, var boost] && !IsBoost(boost)))
            problems.Error(
                MessageCode.InvalidSetting,
                field.Place,
                $"\"{field}\" is not a field with a boost.",
                "Write \"title\" or \"title^2\"."
            );
        return new(field with { Text = parts[0] }, field.Text[parts[0].Length..]);
    }
}
