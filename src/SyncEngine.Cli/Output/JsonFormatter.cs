using System.Text.Json;
using System.Text.Json.Nodes;
using SyncEngine.Values;

namespace SyncEngine.Cli.Output;

/// <summary>
/// Formats JSON for people to read. A nested object or array stays on one line if it fits, and is indented otherwise.
/// </summary>
internal static class JsonFormatter
{
    private const int Width = 120;

    private static readonly JsonSerializerOptions Plain = new()
    {
        Encoder = JsonValues.WriterOptions.Encoder,
        MaxDepth = JsonValues.ReaderOptions.MaxDepth,
    };

    public static string OnOneLine(JsonNode? node) => node?.ToJsonString(Plain) ?? "null";

    /// <param name="maxItems">
    /// The most items shown of a long array. If any are left out, the result is not valid JSON.
    /// </param>
    public static string Format(JsonNode? node, int maxItems = int.MaxValue) => Block(node, "", maxItems);

    private static string Block(JsonNode? node, string indent, int maxItems)
    {
        if (node is not (JsonObject { Count: > 0 } or JsonArray { Count: > 0 }))
            return OnOneLine(node);

        string inner = indent + "  ";
        List<string> lines =
        [
            .. MembersOf(node)
                .Take(node is JsonArray ? maxItems : int.MaxValue)
                .Select(member => inner + member.Label + Fit(member)),
        ];
        if (node is JsonArray list && list.Count > maxItems)
            lines.Add($"{inner}… and {list.Count - maxItems} more");
        return $"{(node is JsonArray ? '[' : '{')}\n{string.Join(",\n", lines)}\n{indent}{(node is JsonArray ? ']' : '}')}";

        string Fit((string Label, JsonNode? Value) member) =>
            Inline(member.Value) is var line && inner.Length + member.Label.Length + line.Length < Width
                ? line
                : Block(member.Value, inner, maxItems);
    }

    private static string Inline(JsonNode? node)
    {
        string members = string.Join(", ", MembersOf(node).Select(member => member.Label + Inline(member.Value)));
        return node switch
        {
            JsonObject { Count: > 0 } => $"{{ {members} }}",
            JsonArray => $"[{members}]",
            _ => OnOneLine(node),
        };
    }

    private static IEnumerable<(string Label, JsonNode? Value)> MembersOf(JsonNode? node) =>
        node switch
        {
            JsonObject members => members.Select(member => ($"{OnOneLine(member.Key)}: ", member.Value)),
            JsonArray items => items.Select(item => ("", item)),
            _ => [],
        };
}
