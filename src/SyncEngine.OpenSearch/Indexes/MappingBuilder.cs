using System.Text.Json.Nodes;
using SyncEngine.Domains;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.Values;
using static SyncEngine.OpenSearch.Indexes.MappingTree;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Builds the mappings to send to an index: the user's own mappings, types derived from columns for the fields that are
/// still unmapped, and the multi-fields that the search API needs.
/// </summary>
internal sealed class MappingBuilder(
    IndexTargetDefinition definition,
    IReadOnlyList<DocumentField> columns,
    IReadOnlyList<MultiField> multiFields
)
{
    public IndexTargetDefinition Definition => definition;

    /// <summary>The document fields that come from source columns. Empty in a domain with no source.</summary>
    public IReadOnlyList<DocumentField> Columns => columns;

    /// <summary>Infers the kind of a value whose column has no declared type.</summary>
    public static ValueKind KindOf(object value) =>
        JsonValues.Normalize(value) switch
        {
            object?[] items when items.FirstOrDefault(item => item is not null) is { } first => KindOf(first),
            string => ValueKind.Text,
            bool => ValueKind.Boolean,
            long or int or short => ValueKind.Integer,
            decimal or double or float => ValueKind.Double,
            DateTime or DateOnly => ValueKind.Instant,
            byte[] => ValueKind.Binary,
            Guid or TimeOnly => ValueKind.Other,
            _ => ValueKind.Any,
        };

    /// <summary>
    /// Returns mappings for the given fields that are not mapped yet. A field under <c>"dynamic": false</c> stays
    /// unmapped.
    /// </summary>
    public static JsonObject Derive(JsonObject current, IEnumerable<(string Path, ColumnType Type)> fields)
    {
        JsonObject additions = [];
        var templates = new DynamicTemplates(current);
        foreach ((string path, ColumnType type) in fields)
        {
            if (!CanAutoMap(current, path) || templates.LeavesToServer(type))
                continue;

            foreach (string parent in ParentsOf(path).Where(parent => CanAutoMap(current, parent)))
            {
                if (CanAutoMap(additions, parent) && templates.Find(parent, "object") is { } templated)
                    Put(additions, current, parent, templated);
            }

            if (CanAutoMap(additions, path) && (templates.Find(path, type) ?? Derive(type)) is { } mapping)
                Put(additions, current, path, mapping);
        }

        return additions;
    }

    /// <summary>
    /// Whether the field is mapped exactly as the engine would map some column type. Such a field is assumed not to
    /// have been customized.
    /// </summary>
    public static bool IsDerived(JsonObject mappings, string path)
    {
        JsonObject? field = Find(mappings, path);
        var templates = new DynamicTemplates(mappings);
        return Enum.GetValues<ValueKind>()
            .Where(kind => kind != ValueKind.Array)
            .Select(kind => ColumnType.Any with { Kind = kind })
            .SelectMany(type => new[] { Derive(type), templates.Find(path, type) })
            .Any(derived => JsonNode.DeepEquals(derived, field));
    }

    public static IEnumerable<string> ParentsOf(string path) =>
        from at in Enumerable.Range(0, path.Length)
        where path[at] == '.'
        select path[..at];

    /// <summary>Whether the current mapping already contains everything in the wanted mapping.</summary>
    public static bool Covers(JsonNode? current, JsonNode? wanted) =>
        wanted switch
        {
            JsonObject members => members.All(member =>
                current is JsonObject theirs && (IsImplied(member, theirs) || Covers(theirs[member.Key], member.Value))
            ),
            JsonArray => JsonNode.DeepEquals(current, wanted),
            _ => current?.ToString() == wanted?.ToString(),
        };

    /// <summary>The mapping that the index will have once it has taken on <c>target.json</c>, by a run or by a rebuild.</summary>
    /// <param name="state">Null if the index does not exist yet.</param>
    public JsonObject Expected(IndexState? state)
    {
        JsonObject mappings = Merge(state?.Mappings ?? [], definition.Mappings);
        mappings = Merge(mappings, Derived(mappings));
        return Merge(mappings, MultiFields(mappings));
    }

    public JsonObject Derived(JsonObject current) => Derive(current, columns.Select(field => (field.Path, field.Type)));

    /// <summary>
    /// Adds the unmapped fields that the index sort or a field alias refers to. The server requires those fields when
    /// it creates the index.
    /// </summary>
    /// <returns>Null if there is no such field.</returns>
    public JsonObject? WithNamedFields(JsonObject mappings)
    {
        HashSet<string?> named =
        [
            .. IndexState
                .AsText(IndexState.Flatten(definition.Settings).GetValueOrDefault("sort.field"))
                .Split('\n', ','),
            .. IndexField.Read(mappings).Select(field => field.AliasOf),
        ];
        JsonObject additions = Derive(
            mappings,
            from field in columns
            where named.Contains(field.Path) || named.Contains($"{field.Path}.keyword")
            select (field.Path, field.Type)
        );
        return additions.Count == 0 ? null : Merge(mappings, additions);
    }

    /// <summary>
    /// Returns the requested multi-fields that are still missing. They are added only to text fields and unmapped
    /// fields.
    /// </summary>
    public JsonObject MultiFields(JsonObject current)
    {
        JsonObject additions = [];
        foreach ((string field, string name, JsonObject mapping) in multiFields)
        {
            JsonObject? parent = (Find(additions, field) ?? Find(current, field))?.DeepClone().AsObject()
                ?? (CanAutoMap(current, field) ? new() { ["type"] = "text" } : null);
            if (parent?["type"]?.ToString() == "text" && parent["fields"]?[name] is null)
            {
                (parent["fields"] ??= new JsonObject())[name] = mapping.DeepClone();
                Put(additions, current, field, parent);
            }
        }

        return additions;
    }

    /// <summary>
    /// Returns the mapping with which to create an index, with <c>_meta</c> entries that mark it as created by the
    /// engine.
    /// </summary>
    /// <param name="index">The index's name, to record in <c>_meta</c>. Null records no name.</param>
    public JsonObject Initial(string? index)
    {
        JsonObject mapping = definition.Mappings.DeepClone().AsObject();
        (mapping["_meta"] ??= new JsonObject())[IndexState.OwnerMark] = definition.Index;
        if (index is not null)
            mapping["_meta"]![IndexState.NameMark] = index;
        return mapping;
    }

    /// <summary>The server leaves <c>"type": "object"</c> out of the mapping of an object that has fields.</summary>
    private static bool IsImplied(KeyValuePair<string, JsonNode?> member, JsonObject current) =>
        member.Key == "type" && member.Value?.ToString() == "object" && current["type"] is null;

    private static JsonObject? Derive(ColumnType type) =>
        type.Kind switch
        {
            ValueKind.Boolean => new() { ["type"] = "boolean" },
            ValueKind.Integer => new() { ["type"] = "long" },
            ValueKind.Decimal or ValueKind.Double => new() { ["type"] = "double" },
            ValueKind.Single => new() { ["type"] = "float" },
            ValueKind.Text => new()
            {
                ["type"] = "text",
                ["fields"] = new JsonObject
                {
                    ["keyword"] = new JsonObject { ["type"] = "keyword", ["ignore_above"] = 256 },
                },
            },
            ValueKind.Binary => new() { ["type"] = "binary" },
            ValueKind.Date or ValueKind.Timestamp or ValueKind.Instant => new() { ["type"] = "date" },
            ValueKind.Uuid or ValueKind.Time or ValueKind.Other => new()
            {
                ["type"] = "keyword",
                ["ignore_above"] = 8191,
            },

            // Store JSON without indexing it. Otherwise any row whose JSON has other types than the first row's would
            // be rejected.
            ValueKind.Json => new() { ["type"] = "object", ["enabled"] = false },
            ValueKind.Array => Derive(type.Element!),
            _ when type.HoldsLooseTimes => new() { ["type"] = "date" },
            _ => null,
        };
}
