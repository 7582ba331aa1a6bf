using System.Text.Json;
using System.Text.Json.Nodes;
using System.Text.RegularExpressions;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Applies a mapping's dynamic templates to a column according to its declared type. The server would choose by the
/// first value instead, and so would map a price of 10 as an integer.
/// </summary>
internal sealed class DynamicTemplates(JsonObject mappings)
{
    private static readonly TimeSpan MatchTimeout = TimeSpan.FromSeconds(1);

    private readonly List<JsonObject> _templates =
    [
        .. (mappings["dynamic_templates"] as JsonArray ?? [])
            .OfType<JsonObject>()
            .SelectMany(named => named)
            .Select(named => named.Value)
            .OfType<JsonObject>(),
    ];

    /// <summary>
    /// Whether the server should map this column itself. That is so for a JSON column if there are dynamic templates,
    /// because only the values show which fields it contains.
    /// </summary>
    public bool LeavesToServer(ColumnType type) =>
        _templates.Count > 0 && (type.Element ?? type).Kind == ValueKind.Json;

    public JsonObject? Find(string path, ColumnType type) =>
        DetectedAs(type.Element ?? type) is { } detected ? Find(path, detected) : null;

    /// <summary>Returns the field mapping that the first matching template gives.</summary>
    /// <param name="detected">
    /// The data type as <c>match_mapping_type</c> names it, such as <c>string</c> or <c>long</c>.
    /// </param>
    /// <returns>Null if no template matches.</returns>
    public JsonObject? Find(string path, string detected)
    {
        string name = path.Split('.')[^1];
        if (_templates.Find(template => Matches(template, path, name, detected))?["mapping"] is not JsonObject mapping)
            return null;

        string type = detected == "string" ? "text" : detected;
        string filled = mapping
            .ToJsonString()
            .Replace("{name}", JsonEncodedText.Encode(name).Value)
            .Replace("{dynamic_type}", type)
            .Replace("{dynamicType}", type);
        JsonObject field = JsonNode.Parse(filled)!.AsObject();
        field["type"] ??= type;
        return field;
    }

    private static string? DetectedAs(ColumnType type) =>
        type switch
        {
            { Kind: ValueKind.Boolean } => "boolean",
            { Kind: ValueKind.Integer } => "long",
            { IsNumber: true } => "double",
            { IsPointInTime: true } or { HoldsLooseTimes: true } => "date",
            { Kind: ValueKind.Any or ValueKind.Json } => null,
            _ => "string",
        };

    private static bool Matches(JsonObject template, string path, string name, string detected)
    {
        bool isRegex = template["match_pattern"]?.ToString() == "regex";
        return Test("match_mapping_type", detected, isRegex: false) != false
            && Test("unmatch_mapping_type", detected, isRegex: false) != true
            && Test("match", name, isRegex) != false
            && Test("unmatch", name, isRegex) != true
            && Test("path_match", path, isRegex) != false
            && Test("path_unmatch", path, isRegex) != true;

        bool? Test(string rule, string text, bool isRegex) =>
            template[rule] is { } patterns
                ? IndexState
                    .AsText(patterns)
                    .Split('\n')
                    .Any(pattern => isRegex ? IsMatch(pattern, text) : WildcardPattern.Matches(pattern, text))
                : null;
    }

    private static bool IsMatch(string pattern, string text)
    {
        try
        {
            return Regex.IsMatch(text, $"^(?:{pattern})$", RegexOptions.None, MatchTimeout);
        }
        catch (ArgumentException)
        {
            // The pattern is a Java regular expression, and may use syntax that .NET does not support.
            return false;
        }
    }
}
