using System.Text.Json.Nodes;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.OpenSearch.Transport;
using SyncEngine.Telemetry;
using HttpMethod = Elastic.Transport.HttpMethod;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Validates the settings and mappings of an index that does not exist yet, by having the server simulate it. A check
/// for which the role lacks the privilege is skipped.
/// </summary>
internal static class NewIndexValidator
{
    public const string LimitFix =
        "Raise \"mapping.total_fields.limit\" under \"settings\", or list fewer \"columns\". A text column takes two fields.";

    private const string Fix = "Correct \"settings\" or \"mappings\".";

    public static bool IsOverLimit(ServerError error) =>
        error.Reason.Contains("Limit of total fields", StringComparison.Ordinal);

    public static string FixOf(HttpReply reply) => IsOverLimit(reply.Error) ? LimitFix : Fix;

    /// <returns>
    /// A warning for each index template whose pattern matches the alias, such as <c>orders</c>, but not the real
    /// index, such as <c>orders-000001</c>.
    /// </returns>
    public static async Task<List<string>> FindUnappliedTemplatesAsync(
        OpenSearchClient client,
        IndexTargetDefinition definition,
        CancellationToken cancel
    )
    {
        if (definition.IsDataStream)
            return [];

        string first = IndexState.NumberedName(definition.Index, 1);
        IEnumerable<(string? Name, JsonNode? Body)> templates =
        [
            .. from template in (await ReadAsync("_index_template"))["index_templates"] as JsonArray ?? []
            select (template?["name"]?.ToString(), template?["index_template"]),
            .. from template in await ReadAsync("_template") select (template.Key, template.Value),
        ];
        return
        [
            .. from template in templates
            let patterns = IndexState.AsText(template.Body?["index_patterns"]).Split('\n')
            where
                patterns.Any(pattern => WildcardPattern.Matches(pattern, definition.Index))
                && !patterns.Any(pattern => WildcardPattern.Matches(pattern, first))
            select $"The index template {template.Name} does not apply: {definition.Index} is an alias, and its index is named like {first}. Add the pattern {definition.Index}-*, and run `syncengine backfill --rebuild`.",
        ];

        async Task<JsonObject> ReadAsync(string path) =>
            await client.GetIfPermittedAsync(path, cancel) is { IsSuccess: true } reply ? reply.ParseObject() : [];
    }

    public static string Refusal(HttpReply reply) =>
        $"OpenSearch refuses the index: {reply.Error.Reason.TrimEnd('.')}.";

    public static async Task CheckAsync(
        OpenSearchClient client,
        MappingBuilder mapping,
        Problems problems,
        CancellationToken cancel
    )
    {
        IndexTargetDefinition definition = mapping.Definition;

        // The simulated index always has one shard, which is too few for any routing_partition_size.
        Dictionary<string, JsonNode?> settings = IndexState.Flatten(definition.Settings);
        settings.Remove("routing_partition_size");
        JsonObject mappings = MappingTree.Merge(definition.Mappings, mapping.Derived(definition.Mappings));
        var wanted = new JsonObject { ["settings"] = new JsonObject(settings), ["mappings"] = mappings };
        try
        {
            if (await SimulateAsync(client, definition, wanted, cancel) is not { Status: 400 } refusal)
                return;

            // The simulation ignores the user's index templates, which may define something that the mappings refer to,
            // such as an analyzer. So if a template overlaps, only warn.
            if (
                await SimulateAsync(client, definition, [], cancel) is { IsSuccess: true } bare
                && bare.ParseObject()["overlapping"] is JsonArray { Count: > 0 }
            )
                problems.Warn(
                    MessageCode.IndexRefused,
                    definition.Place,
                    Refusal(refusal),
                    $"{FixOf(refusal)} Or make an index template supply what is missing."
                );
            else
                problems.Error(MessageCode.IndexRefused, definition.Place, Refusal(refusal), FixOf(refusal));
        }
        catch (SyncException error) when (error.Fault == Fault.Denied) { }
    }

    /// <summary>Whether the server knows a field's type. If the role may not ask, it is assumed to.</summary>
    public static async Task<bool> AcceptsAsync(
        OpenSearchClient client,
        IndexTargetDefinition definition,
        JsonObject field,
        CancellationToken cancel
    )
    {
        try
        {
            var template = new JsonObject
            {
                ["mappings"] = new JsonObject { ["properties"] = new JsonObject { ["field"] = field } },
            };
            return !(await SimulateAsync(client, definition, template, cancel)).Error.Reason.Contains(
                "No handler for type",
                StringComparison.Ordinal
            );
        }
        catch (SyncException error) when (error.Fault == Fault.Denied)
        {
            return true;
        }
    }

    private static Task<HttpReply> SimulateAsync(
        OpenSearchClient client,
        IndexTargetDefinition definition,
        JsonObject template,
        CancellationToken cancel
    ) =>
        client.SendAsync(
            HttpMethod.POST,
            "_index_template/_simulate",
            new JsonObject
            {
                ["index_patterns"] = new JsonArray(definition.Index, $"{definition.Index}-000001"),
                ["priority"] = int.MaxValue,
                ["template"] = template,
            },
            cancel
        );
}
