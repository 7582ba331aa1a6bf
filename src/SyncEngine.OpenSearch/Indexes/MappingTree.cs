using System.Text.Json.Nodes;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>Finds, adds, removes and merges fields in the JSON of an index mapping, by their dotted paths.</summary>
internal static class MappingTree
{
    public static bool IsObject(JsonNode? field) => field?["type"]?.ToString() is null or "object" or "nested";

    public static void Remove(JsonObject mapping, string path)
    {
        int dot = path.LastIndexOf('.');
        ((dot < 0 ? mapping : Find(mapping, path[..dot]))?["properties"] as JsonObject)?.Remove(path[(dot + 1)..]);
    }

    /// <summary>
    /// Merges two mappings, with <paramref name="over"/> taking precedence. Object fields are merged recursively. Any
    /// other field is replaced as a whole.
    /// </summary>
    public static JsonObject Merge(JsonObject under, JsonObject over)
    {
        JsonObject merged = IsObject(under) && IsObject(over) ? under.DeepClone().AsObject() : [];
        foreach ((string name, JsonNode? value) in over)
        {
            if (
                name is not ("properties" or "_meta")
                || merged[name] is not JsonObject kept
                || value is not JsonObject members
            )
            {
                merged[name] = value?.DeepClone();
                continue;
            }

            foreach ((string member, JsonNode? given) in members)
                kept[member] =
                    name == "properties" && (kept[member], given) is (JsonObject old, JsonObject field)
                        ? Merge(old, field)
                        : given?.DeepClone();
        }

        return merged;
    }

    /// <summary>Counts fields as <c>mapping.total_fields.limit</c> does, including objects and multi-fields.</summary>
    public static int CountFields(JsonObject mapping) =>
        IndexField.Read(mapping).Sum(field => 1 + field.MultiFields.Count);

    public static JsonObject? Find(JsonObject mapping, string path) =>
        path.Split('.').Aggregate((JsonNode?)mapping, (node, name) => node?["properties"]?[name]) as JsonObject;

    /// <summary>Returns the field and then its multi-fields, all of which index the same value.</summary>
    public static IEnumerable<(string Path, JsonObject Field)> WithMultiFields(JsonObject mapping, string path)
    {
        if (Find(mapping, path) is not { } field)
            yield break;

        yield return (path, field);
        foreach ((string name, JsonNode? multiField) in field["fields"] as JsonObject ?? [])
            yield return ($"{path}.{name}", multiField as JsonObject ?? []);
    }

    /// <summary>
    /// Whether the field is not mapped yet, and no <c>"dynamic": false</c> or disabled parent keeps it from being
    /// mapped.
    /// </summary>
    public static bool CanAutoMap(JsonObject mapping, string path)
    {
        JsonNode? node = mapping;
        bool dynamic = true;
        foreach (string name in path.Split('.'))
        {
            if (name == "" || !IsObject(node) || node?["enabled"]?.ToString() == "false")
                return false;
            dynamic = node?["dynamic"] is { } setting ? setting.ToString() != "false" : dynamic;
            node = node?["properties"]?[name];
        }

        return node is null && dynamic && !path.StartsWith('_');
    }

    public static void Put(JsonObject additions, JsonObject current, string path, JsonObject mapping)
    {
        string[] names = path.Split('.');
        (JsonNode into, JsonNode? known) = (additions, current);
        foreach (string name in names[..^1])
        {
            into = (into["properties"] ??= new JsonObject())[name] ??= new JsonObject();
            known = known?["properties"]?[name];

            // Repeat the parent's type. Without it, the server reads the update as changing a nested field to a plain
            // object.
            if (known?["type"]?.ToString() == "nested")
                into["type"] = "nested";
        }

        (into["properties"] ??= new JsonObject())[names[^1]] = mapping;
    }
}
