using System.Text.Json.Nodes;
using SyncEngine.Configuration;
using SyncEngine.OpenSearch.Indexes;
using static SyncEngine.Search.Queries.QueryDsl;

namespace SyncEngine.Search.Scoring;

/// <summary>The values of a scoring rule's <c>type</c> in <c>search.json</c>.</summary>
internal enum ScoringRuleType
{
    Limits,
    Years,
    Distance,
    Codes,
}

/// <summary>
/// A scoring rule from <c>search.json</c>. It uses filters to put each document in one of five classes, and multiplies
/// the document's score by the factor of that class, from 1.0 down to 0.2.
/// </summary>
internal abstract record ScoringRule(IReadOnlyList<LocatedName> Fields)
{
    private static readonly double[] Factors = [1.0, 0.8, 0.6, 0.4, 0.2];

    public static ScoringRule? Read(ConfigNode node)
    {
        ScoringRule? rule = (node["type"]?.AsChoice<ScoringRuleType>() ?? ScoringRuleType.Limits) switch
        {
            ScoringRuleType.Years => YearsRule.Read(node),
            ScoringRuleType.Distance => DistanceRule.Read(node),
            ScoringRuleType.Codes => CodesRule.Read(node),
            _ => LimitsRule.Read(node),
        };
        node.RejectUnknown();
        return rule;
    }

    /// <summary>
    /// Wraps a query in a <c>function_score</c>. A document belongs to the first class whose filter it matches. If it
    /// matches none, or lacks the value, it belongs to the fifth.
    /// </summary>
    /// <param name="reference">The values after the rule's name in the request, such as a year or coordinates.</param>
    /// <exception cref="FormatException">
    /// The reference values are invalid. The message says what the rule expects.
    /// </exception>
    public JsonObject Apply(JsonNode query, string[] reference, Func<string, IndexField?> find) =>
        Clause(
            "function_score",
            new JsonObject
            {
                ["query"] = query,
                ["score_mode"] = "first",
                ["boost_mode"] = "multiply",
                ["functions"] = Items(
                    Classes(reference, find)
                        .Select(filter => Under(NestedParent(find), filter))
                        .Append(MatchAll())
                        .Select((filter, i) => new JsonObject { ["filter"] = filter, ["weight"] = Factors[i] })
                ),
            }
        );

    /// <summary>Returns the filters for classes 1 to 4.</summary>
    protected abstract IEnumerable<JsonObject> Classes(string[] reference, Func<string, IndexField?> find);

    /// <param name="falling">Whether the limits must be in descending order instead of ascending order.</param>
    protected static double[]? ReadLimits(ConfigNode? node, int count, bool falling = false)
    {
        double[] limits = [.. (node?.AsList() ?? []).Select(limit => limit.AsNumber()).OfType<double>()];
        if (
            limits.Length == count
            && limits.Zip(limits.Skip(1)).All(pair => falling ? pair.First > pair.Second : pair.First < pair.Second)
        )
            return limits;
        node?.Error(
            "These are not the limits of the classes.",
            $"Give {count} numbers, each {(falling ? "below" : "above")} the one before."
        );
        return null;
    }

    private string? NestedParent(Func<string, IndexField?> find) =>
        Fields.Select(field => find(field.Text)?.NestedUnder).Distinct().ToArray() is [var shared] ? shared : null;
}
