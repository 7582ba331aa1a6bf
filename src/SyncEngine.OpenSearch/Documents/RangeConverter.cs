using System.Text.RegularExpressions;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Documents;

/// <summary>
/// Converts PostgreSQL ranges and multiranges to the JSON that range fields accept. For example, <c>[1,10)</c> becomes
/// <c>{"gte":1,"lt":10}</c>.
/// </summary>
internal static partial class RangeConverter
{
    /// <param name="readBound">Parses the text of a lower or upper bound.</param>
    /// <returns>Null for an empty range. A value that is not a range is returned unchanged.</returns>
    public static object? Convert(object value, Func<string, object> readBound)
    {
        if (value is not string text)
            return value;

        MatchCollection found = Range().Matches(text);
        object[] ranges = [.. found.Where(HasFinitePart).Select(range => Convert(range, readBound))];
        return text switch
        {
            "empty" => null,
            ['{', ..] => ranges,
            _ => found.Count == 1 ? ranges.FirstOrDefault() : value,
        };
    }

    public static object Number(string bound) => ExactNumber.From(bound)?.ToValue() ?? bound;

    private static bool HasFinitePart(Match range) =>
        !range.Groups["from"].Value.Equals("infinity", StringComparison.OrdinalIgnoreCase)
        && !range.Groups["to"].Value.Equals("-infinity", StringComparison.OrdinalIgnoreCase);

    private static object Convert(Match range, Func<string, object> readBound)
    {
        (string Name, string Text)[] bounds =
        [
            (range.Value[0] == '[' ? "gte" : "gt", range.Groups["from"].Value),
            (range.Value[^1] == ']' ? "lte" : "lt", range.Groups["to"].Value),
        ];
        IEnumerable<string> members =
            from bound in bounds
            where bound.Text != "" && !bound.Text.EndsWith("infinity", StringComparison.OrdinalIgnoreCase)
            select $"\"{bound.Name}\":{JsonValues.ToJson(readBound(bound.Text))}";
        return JsonValues.ParseElement($"{{{string.Join(',', members)}}}");
    }

    [GeneratedRegex("""[\[(]"?(?<from>[^",]*)"?,"?(?<to>[^"\])]*)"?[\])]""")]
    private static partial Regex Range();
}
