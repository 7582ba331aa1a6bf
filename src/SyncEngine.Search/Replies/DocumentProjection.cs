using System.Text.Json;
using System.Text.Json.Nodes;
using SyncEngine.Configuration;
using SyncEngine.Search.Definition;
using SyncEngine.Server.Api;

namespace SyncEngine.Search.Replies;

/// <summary>
/// Selects the fields of a document that a reply shows. Every returned document passes through this class, which also
/// removes the hidden fields.
/// </summary>
internal sealed class DocumentProjection(SearchDefinition definition, HiddenFields hiddenFields, string name)
{
    private readonly string[]? _kept =
        definition.Projections.TryGetValue(name, out IReadOnlyList<LocatedName>? fields)
            ? [.. fields.Select(field => field.Text)]
        : name is "id" or "flat" or "full" ? null
        : throw ApiException.BadRequest(
            $"\"{name}\" is not a projection. {Problems.Suggest(name, ["id", "flat", "full", .. definition.Projections.Keys])}"
        );

    public bool NeedsSource => name != "id";

    /// <summary>
    /// Builds the reply's JSON for one hit. If the document has no field named <c>id</c>, its <c>_id</c> is added under
    /// that name.
    /// </summary>
    public JsonObject Apply(SearchHit hit, bool withScore = false)
    {
        (string id, JsonElement source) = hit;
        JsonObject document = NeedsSource && source.ValueKind == JsonValueKind.Object ? JsonObject.Create(source)! : [];
        foreach (string field in _kept is null ? definition.EngineFields : [])
            document.Remove(field);
        if (_kept is not null || !hiddenFields.IsEmpty)
            Prune(document, "");
        foreach (Domains.ColumnMapping pair in name == "flat" ? definition.Display : [])
            Reduce(document, pair.Target.Text.Split('.'), pair.Source.Text.Split('.'));
        if (!document.ContainsKey("id"))
            document.Insert(0, "id", id);
        if (withScore && hit.Score is { } score)
            document["_score"] = JsonValue.Create(score);
        if (hit.Highlight is { } fragments)
            document["_highlight"] = JsonObject.Create(fragments);
        return document;
    }

    private static void Reduce(JsonNode? node, ReadOnlySpan<string> path, string[] display)
    {
        foreach (JsonNode? item in node as JsonArray ?? [])
            Reduce(item, path, display);
        if (node is JsonObject parent && path.Length > 1)
            Reduce(parent[path[0]], path[1..], display);
        else if (node is JsonObject last && last[path[0]] is { } child)
            last[path[0]] = Pick(child, display);
    }

    private static JsonNode? Pick(JsonNode? node, string[] path) =>
        node switch
        {
            JsonArray items when path.Length > 0 => new JsonArray([.. items.Select(item => Pick(item, path))]),
            JsonObject members when path.Length > 0 => Pick(members[path[0]], path[1..]),
            _ => node?.DeepClone(),
        };

    private void Prune(JsonNode? node, string prefix)
    {
        foreach (JsonNode? item in node as JsonArray ?? [])
            Prune(item, prefix);
        foreach ((string member, JsonNode? value) in node is JsonObject members ? members.ToArray() : [])
        {
            string path = $"{prefix}{member}.";
            if (
                hiddenFields.Hides(prefix + member)
                || _kept?.Any(kept =>
                    path.StartsWith(kept + ".", StringComparison.Ordinal)
                    || kept.StartsWith(path, StringComparison.Ordinal)
                ) == false
            )
                node!.AsObject().Remove(member);
            else
                Prune(value, path);
        }
    }
}
