using System.Globalization;
using System.Text;
using System.Text.Json.Nodes;
using static SyncEngine.Search.Queries.QueryDsl;

namespace SyncEngine.Search.Queries;

/// <summary><c>text</c>: whatever a person types. Every word has to match in some field: as it is, or with a typo, or the last as a prefix.</summary>
/// <param name="simplification">How many times the server has refused the query as too large. Each time it asks for less.</param>
internal sealed class PlainTextQuery(IEnumerable<QueryField> searched, int simplification, ISet<string> warnings)
{
    /// <summary>At this, one word is looked for in one field.</summary>
    public const int MaxSimplification = 16;

    private const int MaxWords = 32;
    private const int WordHalvings = 5;
    private const int MaxWordLength = 200;
    private const int MaxFuzzyLength = 30;

    /// <summary>Each is far above any relevance, so that a closer match always comes first.</summary>
    private const int ExactBonus = 10_000;
    private const int PrefixBonus = 200;

    private readonly QueryField[] _fields = LimitFields(searched, simplification);

    /// <returns>Null for everything.</returns>
    public JsonObject? Match(string? text)
    {
        string[] typed = Words(text ?? "");
        if (typed.Length == 0)
            return null;

        string[] words = [.. typed.Where(word => word.EnumerateRunes().Any(IsIndexed))];
        int most = MaxWords >> Math.Clamp(simplification - 1, 0, WordHalvings);
        if (words.Length > most)
            warnings.Add($"\"text\" is cut to its first {most} words.");
        if (simplification > 0)
            warnings.Add(
                "\"text\" is searched in a simpler way, since the server refused the full one. List fewer \"fields\"."
            );

        JsonNode[] each = [.. words.Take(most).Select(MatchWord)];

        // A keyword is one term, whatever spaces and signs it has.
        string whole = Shorten(string.Join(' ', typed));
        JsonObject asOne = Best(
            Exact(Keywords("term", whole), each.Length),
            Ranked(PrefixBonus, Keywords("prefix", whole))
        );
        return each.Length == 0 ? asOne
            : typed.Length == 1 ? (JsonObject)each[0]
            : Best(Filtered(AllOf(each), NotAllDropped(words)), asOne);

        JsonObject MatchWord(string word, int i) =>
            Best(WithEitherApostrophe(word).Select(variant => Word(variant, i == words.Length - 1, words.Length == 1)));
    }

    /// <summary>Whether one word or another of these fields begins with the last word, and the others are there.</summary>
    public static JsonObject Beginning(string text, IEnumerable<QueryField> analyzed) =>
        MultiMatch(text, analyzed, ("type", "bool_prefix"));

    /// <summary>The server ignores the case of ASCII letters only.</summary>
    private static IEnumerable<string> CaseVariants(string text) =>
        Ascii.IsValid(text)
            ? [text]
            : new[]
            {
                text,
                text.ToUpperInvariant(),
                text.ToLowerInvariant(),
                CultureInfo.InvariantCulture.TextInfo.ToTitleCase(text),
            }.Distinct();

    /// <summary>A <c>term</c> or a <c>prefix</c> query, in any letter case.</summary>
    private static JsonObject InAnyCase(string kind, string text, QueryField field) =>
        Clause(
            kind,
            field.Path,
            new JsonObject
            {
                ["value"] = text,
                ["case_insensitive"] = true,
                ["boost"] = field.Boost is ['^', .. var boost] ? double.Parse(boost, CultureInfo.InvariantCulture) : 1,
            }
        );

    private static QueryField[] LimitFields(IEnumerable<QueryField> searched, int simplification)
    {
        QueryField[] usable = [.. searched.Where(field => field.Field?.IsIndexed == true)];
        return [.. usable.Take(Math.Max(1, usable.Length >> Math.Max(0, simplification - 1 - WordHalvings)))];
    }

    private static string[] Words(string text) =>
        string.Concat(text.EnumerateRunes().Select(rune => Rune.IsControl(rune) ? " " : rune.ToString()))
            .Split((char[]?)null, StringSplitOptions.RemoveEmptyEntries);

    /// <summary>Analyzers keep letters, digits and emoji.</summary>
    private static bool IsIndexed(Rune rune) =>
        Rune.IsLetterOrDigit(rune) || (!rune.IsBmp && Rune.GetUnicodeCategory(rune) == UnicodeCategory.OtherSymbol);

    private static string Shorten(string text) => string.Concat(text.EnumerateRunes().Take(MaxWordLength));

    private static JsonObject MultiMatch(
        string text,
        IEnumerable<QueryField> fields,
        params (string Name, JsonNode Value)[] options
    )
    {
        var match = new JsonObject
        {
            ["query"] = text,
            ["fields"] = Items(fields.Select(field => field.Boosted)),
            ["operator"] = "and",
            ["lenient"] = true,
            ["auto_generate_synonyms_phrase_query"] = false,
        };
        foreach ((string name, JsonNode value) in options)
            match[name] = value;
        return Clause("multi_match", match);
    }

    private static JsonObject Best(params IEnumerable<JsonObject?> queries) =>
        queries.OfType<JsonObject>().ToArray() is [_, ..] given
            ? Clause("dis_max", "queries", Items(given))
            : MatchNone();

    private static JsonObject Ranked(int bonus, IEnumerable<JsonObject?> queries) =>
        AllOf(Best(queries), Clause("match_all", "boost", bonus));

    private static JsonObject Exact(IEnumerable<JsonObject?> queries, int words = 1) =>
        Ranked(ExactBonus * Math.Max(1, words), queries);

    /// <summary>Phones type the curly one, and most analyzers tell the two apart.</summary>
    private IEnumerable<string> WithEitherApostrophe(string word) =>
        simplification > 0 ? [word] : new[] { word.Replace('’', '\''), word.Replace('\'', '’') }.Distinct();

    /// <summary>With no fields, the server would search them all, hidden ones too.</summary>
    private IEnumerable<JsonObject> Across(
        Func<QueryField, bool> fits,
        Func<IEnumerable<QueryField>, JsonObject> query
    ) => _fields.Where(fits).GroupBy(field => field.NestedUnder).Select(group => Under(group.Key, query(group)));

    private IEnumerable<JsonObject> Each(Func<QueryField, bool> fits, string kind, string text) =>
        Across(fits, group =>
            Best(group.SelectMany(field => CaseVariants(text).Select(variant => InAnyCase(kind, variant, field))))
        );

    private IEnumerable<JsonObject> Keywords(string kind, string text) =>
        kind == "prefix" && simplification > 1 ? [] : Each(field => field.IsKeyword, kind, text);

    /// <summary>Where an analyzer drops every word, each would match anything. Then some field has to have them, or the last as a prefix.</summary>
    private JsonObject NotAllDropped(string[] words)
    {
        if (simplification > 0 || words.Length > MaxWords)
            return MatchAll();

        string text = Shorten(string.Join(' ', words));
        JsonObject Whole(string ifDropped) =>
            Best(Across(field => field.IsAnalyzed, group => MultiMatch(text, group, ("zero_terms_query", ifDropped))));
        return AnyOf([
            Without(MatchAll(), Whole("all")),
            Whole("none"),
            .. Each(field => field.IsAnalyzed, "prefix", Shorten(words[^1])),
        ]);
    }

    private JsonObject Word(string typed, bool isLast, bool isAlone)
    {
        string word = Shorten(typed);
        bool hasDigit = word.Any(char.IsDigit);
        bool isNumber = decimal.TryParse(word, NumberStyles.Float, CultureInfo.InvariantCulture, out _);

        // An analyzer drops a word such as "the", which then must not stand in the way of the others.
        string ifDropped = isAlone || hasDigit ? "none" : "all";
        List<JsonObject> exact =
        [
            .. Across(field => field.IsAnalyzed, group => MultiMatch(word, group, ("zero_terms_query", ifDropped))),
            .. Across(field => isNumber && field.Field!.IsNumber, group => MultiMatch(word, group)),
            .. Keywords("term", word),
        ];
        List<JsonObject> begun = [];
        if (isLast && simplification <= 1)
        {
            begun.AddRange(Across(field => field.IsAnalyzed, group => Beginning(word, group)));
            begun.AddRange(Each(field => field.IsKeyword || (isAlone && field.IsAnalyzed), "prefix", word));
        }

        // A number that is nearly the same is another number.
        bool allowsTypos = simplification == 0 && !hasDigit && word.Length <= MaxFuzzyLength;
        IEnumerable<JsonObject> mistyped = Across(
            field => allowsTypos && (field.IsAnalyzed || field.Type == "keyword"),
            group => MultiMatch(word, group, ("fuzziness", "AUTO:4,7"), ("fuzzy_rewrite", "constant_score"))
        );
        return Best([Exact(exact), Ranked(PrefixBonus, begun), .. mistyped]);
    }
}
