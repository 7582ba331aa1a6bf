using System.Globalization;
using System.Text.Json.Nodes;
using SyncEngine.Configuration;
using SyncEngine.OpenSearch.Indexes;
using static SyncEngine.Search.Queries.QueryDsl;

namespace SyncEngine.Search.Scoring;

/// <summary>A scoring rule that compares a numeric field with four limits.</summary>
internal sealed record LimitsRule(LocatedName Field, string Comparison, double[] Limits) : ScoringRule([Field])
{
    private static readonly (string Setting, string Comparison)[] Comparisons =
    [
        ("below", "lt"),
        ("at_most", "lte"),
        ("above", "gt"),
        ("at_least", "gte"),
    ];

    public static new LimitsRule? Read(ConfigNode node)
    {
        LocatedName? field = node.Required("field", "\"completeness\"")?.AsText();
        if (
            Array.FindAll(Comparisons, comparison => node[comparison.Setting] is not null)
            is [var (setting, comparison)]
        )
            return ReadLimits(node[setting], 4, falling: comparison[0] == 'g') is { } limits && field is not null
                ? new(field, comparison, limits)
                : null;

        node.Error(
            "The rule needs one list of limits.",
            "Give one of \"below\", \"at_most\", \"above\" and \"at_least\"."
        );
        return null;
    }

    protected override IEnumerable<JsonObject> Classes(string[] reference, Func<string, IndexField?> find) =>
        reference.Length == 0
            ? Limits.Select(limit => Range(Field.Text, Comparison, limit))
            : throw new FormatException("no value");
}

/// <summary>
/// A scoring rule by the number of years between a given year and the document's period. A year inside the period is
/// class 1.
/// </summary>
internal sealed record YearsRule(LocatedName From, LocatedName Until, double[] Below) : ScoringRule([From, Until])
{
    public static new YearsRule? Read(ConfigNode node) =>
        (
            node.Required("from", "\"validFrom\"")?.AsText(),
            node.Required("until", "\"validUntil\"")?.AsText(),
            ReadLimits(node.Required("below", "[3, 6, 10]"), 3)
        )
            is ({ } from, { } until, { } below)
            ? new(from, until, below)
            : null;

    protected override IEnumerable<JsonObject> Classes(string[] reference, Func<string, IndexField?> find)
    {
        if (
            reference is not [var text]
            || !int.TryParse(text, CultureInfo.InvariantCulture, out int year)
            || year is < 1 or > 9999
        )
            throw new FormatException("a year");

        return Below
            .Prepend(1)
            .Select(limit => (int)Math.Min(Math.Ceiling(limit), 9999))
            .Select(years =>
                AllOf(Against(From.Text, "lt", year + years), Against(Until.Text, "gte", year - years + 1))
            );

        // The field holds either a year as a number, or a date. A date is compared with 1 January of the year.
        JsonObject Against(string field, string comparison, int limit)
        {
            string firstDay = string.Create(CultureInfo.InvariantCulture, $"{Math.Clamp(limit, 1, 9999):0000}-01-01");
            return find(field)?.IsDate == true
                ? Clause("range", field, new JsonObject { [comparison] = firstDay, ["format"] = "strict_date" })
                : Range(field, comparison, limit);
        }
    }
}

/// <summary>
/// A field that holds a hierarchical code, such as 43.21.15.03. Its groups either have a fixed number of digits or are
/// divided by a separator.
/// </summary>
internal sealed record HierarchicalCode(LocatedName Field, int Groups, int? Digits, string Separator)
{
    /// <summary>
    /// Builds a filter for the codes that differ from the given code only in the last <paramref name="difference"/>
    /// groups.
    /// </summary>
    public JsonObject Within(string given, int difference, Func<string, IndexField?> find)
    {
        string[] groups = Digits is int digits
            ? [.. given.Chunk(digits).Select(group => new string(group))]
            : given.Split(Separator);
        if (groups.Length != Groups || groups.Any(group => group.Length == 0 || group.Length < Digits))
            throw new FormatException($"a {Field} code of {Groups} groups");

        string field = find(Field.Text)?.Exact ?? Field.Text;
        string prefix = string.Concat(groups.Take(Groups - difference).Select(group => group + Separator));
        return difference >= Groups ? Clause("exists", "field", field)
            : difference == 0 ? Clause("term", field, given)
            : find(Field.Text)?.IsNumber == true
                ? AllOf(
                    Range(field, "gte", prefix.PadRight(given.Length, '0')),
                    Range(field, "lte", prefix.PadRight(given.Length, '9'))
                )
            : Clause("prefix", field, prefix);
    }
}

/// <summary>A scoring rule by how closely a document's hierarchical codes match the given codes.</summary>
/// <param name="Limits">
/// For each class, a list of alternatives. Each alternative gives the largest allowed difference for each code.
/// </param>
internal sealed record CodesRule(IReadOnlyList<HierarchicalCode> Codes, int[][][] Limits)
    : ScoringRule([.. Codes.Select(code => code.Field)])
{
    public static new CodesRule? Read(ConfigNode node)
    {
        List<HierarchicalCode?> codes =
        [
            .. (node.Required("codes", """[{ "field": "unspsc", "groups": 4, "digits": 2 }]""")?.AsList() ?? []).Select(
                code => code.AsObject() is { } value ? ReadCode(value) : null
            ),
        ];
        ConfigNode? classes = node.Required("classes", "[[[0]], [[1]], [[2]], [[3]]]");
        int[][][] limits =
        [
            .. (classes?.AsList() ?? []).Select(entry =>
                entry
                    .AsList()
                    .Select(pair => pair.AsList().Select(most => most.AsInteger(0, 100) ?? 0).ToArray())
                    .ToArray()
            ),
        ];
        if (
            limits.Length == 4
            && codes.Count > 0
            && limits.All(entry => entry.Length > 0 && entry.All(pair => pair.Length == codes.Count))
        )
            return codes.Contains(null) ? null : new(codes!, limits);

        classes?.Error(
            "These are not the limits of the classes.",
            "Give four lists, each of lists with one difference per code."
        );
        return null;
    }

    protected override IEnumerable<JsonObject> Classes(string[] reference, Func<string, IndexField?> find) =>
        reference.Length != Codes.Count
            ? throw new FormatException(string.Join(',', Fields))
            : Limits.Select(entry =>
                AnyOf(
                    entry.Select(most =>
                        AllOf([.. Codes.Select((code, i) => code.Within(reference[i], most[i], find))])
                    )
                )
            );

    private static HierarchicalCode? ReadCode(ConfigNode node)
    {
        (LocatedName? field, int? groups) = (
            node.Required("field", "\"unspsc\"")?.AsText(),
            node.Required("groups", "4")?.AsInteger(1, 20)
        );
        (int? digits, string? separator) = (node["digits"]?.AsInteger(1, 20), node["separator"]?.AsText()?.Text);
        node.RejectUnknown();
        if (digits is null == separator is null)
            node.Error("A code's groups are told apart in one way.", "Give either \"digits\" or \"separator\".");
        return field is null || groups is null ? null : new(field, groups.Value, digits, separator ?? "");
    }
}
