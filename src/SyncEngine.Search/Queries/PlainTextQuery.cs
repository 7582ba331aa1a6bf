using System.Globalization;
using System.Text;
using System.Text.Json.Nodes;
using static SyncEngine.Search.Queries.QueryDsl;

namespace SyncEngine.Search.Queries;

/// <summary>
/// Builds the query for the <c>text</c> parameter, which takes free text from a search box. Every word has to match in
/// some field, either exactly or with a typo. The last word may also match as a prefix.
/// </summary>
/// <param name="simplification">
/// How many times the server has rejected the query as too large. Higher levels drop typo matching, then prefix
/// matching, then words, then fields.
/// </param>
internal sealed class PlainTextQuery(IEnumerable<QueryField> searched, int simplification, ISet<string> warnings)
{
    /// <summary>
    /// The highest simplification level, at which the query has one word and searches as few fields as it can.
    /// </summary>
    public const int MaxSimplification = 16;

    private const int MaxWords = 32;
    private const int WordHalvings = 5;
    private const int MaxWordLength = 200;
    private const int MaxFuzzyLength = 30;

    /// <summary>
    /// Score bonuses for exact and prefix matches. Each is far above any relevance score, so exact matches rank first,
    /// then prefix matches, then matches with typos.
    /// </summary>
    private const int ExactBonus = 10_000;
    private const int PrefixBonus = 200;

    private readonly QueryField[] _fields = LimitFields(searched, simplification);

    /// <returns>Null if the text is blank, which means that every document matches.</returns>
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

        // A keyword field indexes its whole value as one term, including spaces and punctuation. So also try the whole
        // text.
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

    /// <summary>Builds a query in which the last word matches as a prefix, and all other words match in full.</summary>
    public static JsonObject Beginning(string text, IEnumerable<QueryField> analyzed) =>
        MultiMatch(text, analyzed, ("type", "bool_prefix"));

    /// <summary>
    /// Returns the text in several letter cases, because the server's <c>case_insensitive</c> option applies only to
    /// ASCII letters.
    /// </summary>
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

    /// <summary>Builds a case-insensitive <c>term</c> or <c>prefix</c> query.</summary>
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

    /// <summary>Whether analyzers keep this character: a letter, a digit or an emoji.</summary>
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

    /// <summary>
    /// Returns the word with straight and with curly apostrophes. Phones type the curly one, and most analyzers treat
    /// the two as different.
    /// </summary>
    private IEnumerable<string> WithEitherApostrophe(string word) =>
        simplification > 0 ? [word] : new[] { word.Replace('’', '\''), word.Replace('\'', '’') }.Distinct();

    /// <summary>
    /// Builds one query for each group of suitable fields with the same nested parent. With no suitable field it builds
    /// none, because an empty field list would make the server search all fields, including hidden ones.
    /// </summary>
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

    /// <summary>
    /// Guards against text that consists only of stop words, which would otherwise match every document. If an analyzer
    /// drops all the words, then some field must contain them, or the last word as a prefix.
    /// </summary>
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

        // An analyzer may drop a stop word such as "the". That word then matches everything, so that the other words
        // decide.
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

        // Allow no typos in a word with digits, because a similar number is a different number.
        bool allowsTypos = simplification == 0 && !hasDigit && word.Length <= MaxFuzzyLength;
        IEnumerable<JsonObject> mistyped = Across(
            field => allowsTypos && (field.IsAnalyzed || field.Type == "keyword"),
            group => MultiMatch(word, group, ("fuzziness", "AUTO:4,7"), ("fuzzy_rewrite", "constant_score"))
        );
        return Best([Exact(exact), Ranked(PrefixBonus, begun), .. mistyped]);
    }
}
