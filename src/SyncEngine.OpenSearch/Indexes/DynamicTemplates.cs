using System.Text.Json;
using System.Text.Json.Nodes;
using System.Text.RegularExpressions;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>Applies a mapping's dynamic templates by a column's type. The server goes by the first value, and takes a price of 10 for a whole number.</summary>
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

    /// <summary>Whether such a column is left to the server, since only its values say what is in it.</summary>
    public bool LeavesToServer(ColumnType type) =>
        _templates.Count > 0 && (type.Element ?? type).Kind == ValueKind.Json;

    public JsonObject? Find(string path, ColumnType type) =>
        DetectedAs(type.Element ?? type) is { } detected ? Find(path, detected) : null;

    /// <param name="detected">The server's name for the kind of value.</param>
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
            // Java has some syntax of its own.
            return false;
        }
    }
}
