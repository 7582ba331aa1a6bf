using System.Text.Json.Nodes;
using SyncEngine.Configuration;
using SyncEngine.OpenSearch.Indexes;
using static SyncEngine.Search.Queries.QueryDsl;

namespace SyncEngine.Search.Scoring;

internal enum ScoringRuleType
{
    Limits,
    Years,
    Distance,
    Codes,
}

/// <summary>Puts a document in one of five classes, by filters alone, and multiplies its score by that class's factor.</summary>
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

    /// <summary>The first class whose filter matches counts; a document that matches none, or lacks the value, is in the fifth.</summary>
    /// <param name="reference">What the request supplied after the rule's name.</param>
    /// <exception cref="FormatException">The reference is not what this rule takes; the message says what is.</exception>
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

    /// <summary>Filters for the classes 1 to 4.</summary>
    protected abstract IEnumerable<JsonObject> Classes(string[] reference, Func<string, IndexField?> find);

    /// <param name="falling">Whether each limit has to be below the one before, instead of above.</param>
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
