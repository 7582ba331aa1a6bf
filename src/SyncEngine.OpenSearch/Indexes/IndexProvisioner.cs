using System.Text.Json.Nodes;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.OpenSearch.Transport;
using SyncEngine.Telemetry;
using SyncEngine.Values;
using HttpMethod = Elastic.Transport.HttpMethod;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>Creates a domain's index or data stream, and keeps its settings and mappings up to date.</summary>
internal sealed class IndexProvisioner(IndexContext context, CancellationToken cancel)
{
    private IndexAdmin Admin => context.Admin;

    private IndexTargetDefinition Definition => context.Definition;

    private string Alias => Definition.Index;

    /// <summary>
    /// Creates the index or data stream if it is missing, and applies any settings and mappings of <c>target.json</c>
    /// that it lacks.
    /// </summary>
    public async Task<IndexState> EnsureAsync(Action<CodedMessage> warn)
    {
        IndexState? state = await Admin.DescribeLiveAsync(cancel);
        if (state is null)
        {
            foreach (
                string warning in await NewIndexValidator.FindUnappliedTemplatesAsync(
                    context.Client,
                    Definition,
                    cancel
                )
            )
                warn(new(MessageCode.TemplateNotApplied, warning));
            await (Definition.IsDataStream ? CreateDataStreamAsync() : CreateAsync(warn));
            state = await Admin.RequireAsync(Alias, cancel);
        }

        // The server never reports number_of_routing_shards, so that setting would always look edited.
        var edited = Admin
            .GivenSettings()
            .Where(setting =>
                setting.Key != "number_of_routing_shards"
                && (state.Setting(setting.Key) ?? "") != IndexState.AsText(setting.Value)
            )
            .ToList();
        foreach ((string name, JsonNode? value) in edited)
        {
            if (await TrySetAsync(name, value) is { } refusal)
                warn(new(MessageCode.RebuildNeeded, refusal));
        }

        if (edited.Count > 0)
            state = await Admin.RequireAsync(Alias, cancel);
        return await UpdateMappingAsync(Alias, state, warn);
    }

    /// <summary>
    /// Adds the user's mappings, then the types derived from columns, then multi-fields. A type is derived only for a
    /// field that is still unmapped, so the user's mappings and index templates take precedence.
    /// </summary>
    public async Task<IndexState> UpdateMappingAsync(string name, IndexState state, Action<CodedMessage> warn)
    {
        JsonObject given = state.IsOwnedBy(Alias) ? context.Mapping.Initial(state.MarkedName) : Definition.Mappings;

        // A mapping update replaces the whole of _meta, so include the existing entries.
        if (given["_meta"] is not null)
            given = MappingTree.Merge(new() { ["_meta"] = state.Meta.DeepClone() }, given);
        Func<JsonObject, JsonObject>[] steps = [_ => given, context.Mapping.Derived, context.Mapping.MultiFields];
        foreach (Func<JsonObject, JsonObject> step in steps)
        {
            JsonObject wanted = step(state.Mappings);
            if (MappingBuilder.Covers(state.Mappings, wanted))
                continue;

            if (await PutMappingAsync(name, wanted) is { } refusal)
            {
                if (NewIndexValidator.IsOverLimit(refusal))
                    throw new ConfigurationException(
                        MessageCode.IndexRefused,
                        Definition.Place,
                        $"OpenSearch refuses the mapping: {refusal.Reason.TrimEnd('.')}.",
                        NewIndexValidator.LimitFix
                    );

                // Send the fields one at a time, so that a field whose type cannot change does not keep new fields out.
                warn(new(MessageCode.RebuildNeeded, NeedsRebuild(refusal.Reason.TrimEnd('.'))));
                foreach ((string field, JsonNode? part) in wanted["properties"] as JsonObject ?? [])
                {
                    var single = new JsonObject { ["properties"] = new JsonObject { [field] = part?.DeepClone() } };
                    if (!MappingBuilder.Covers(state.Mappings["properties"]?[field], part))
                        await PutMappingAsync(name, single);
                }
            }

            state = await Admin.DescribeAsync(name, cancel) ?? state;
        }

        return state;
    }

    /// <summary>
    /// Maps fields whose types are known only from their values, before OpenSearch guesses a type from the JSON text.
    /// </summary>
    /// <param name="indexes">The indexes that get the fields: the named one, with any partitions.</param>
    public async Task MapAsync(string name, string indexes, IEnumerable<(string Path, ColumnType Type)> fields)
    {
        if (
            await Admin.DescribeAsync(name, cancel) is { } state
            && MappingBuilder.Derive(state.Mappings, fields) is { Count: > 0 } additions
        )
        {
            await PutMappingAsync(indexes, additions);
            await Admin.DescribeAsync(name, cancel);
        }
    }

    private static string NeedsRebuild(string why) =>
        $"The index cannot take on all of target.json ({why}). Run `syncengine backfill --rebuild`.";

    private async Task<ServerError?> PutMappingAsync(string name, JsonObject body)
    {
        string path = OpenSearchClient.Path(name, "_mapping");
        HttpReply reply = await context.Client.SendAsync(HttpMethod.PUT, path, body, cancel);
        return reply.IsSuccess ? null
            : reply.Status == 400 ? reply.Error
            : throw reply.Failure();
    }

    /// <returns>A warning that says why the setting could not be applied, or null if it was applied.</returns>
    private async Task<string?> TrySetAsync(string name, JsonNode? value)
    {
        try
        {
            var body = new JsonObject { [$"index.{name}"] = value };
            string path = OpenSearchClient.Path(Alias, "_settings");
            HttpReply reply = await context.Client.SendAsync(HttpMethod.PUT, path, body, cancel);
            return reply.IsSuccess ? null
                : reply.Status == 400 ? NeedsRebuild($"the setting {name} differs")
                : throw reply.Failure();
        }
        catch (SyncException error) when (error.Fault == Fault.Denied)
        {
            return $"The setting {name} differs from target.json, and cannot be applied. {error.Message}";
        }
    }

    private async Task CreateAsync(Action<CodedMessage> warn)
    {
        var body = new JsonObject
        {
            ["settings"] = new JsonObject(Admin.GivenSettings()),
            ["aliases"] = new JsonObject { [Alias] = new JsonObject() },
        };
        body["settings"]!["gc_deletes"] ??= IndexAdmin.DeleteRetention;
        for (int number = 1; ; number++)
        {
            string name = IndexState.NumberedName(Alias, number);
            body["mappings"] = context.Mapping.Initial(name);
            HttpReply reply = await context.Client.SendAsync(HttpMethod.PUT, OpenSearchClient.Path(name), body, cancel);

            if (ServerlessSettings.ToLeaveOut(reply, Admin.GivenSettings().Keys).Contains("gc_deletes"))
            {
                body["settings"]!.AsObject().Remove("gc_deletes");
                reply = await context.Client.SendAsync(HttpMethod.PUT, OpenSearchClient.Path(name), body, cancel);
                warn(
                    new CodedMessage(
                        MessageCode.DeletesForgottenEarly,
                        $"The server does not take the setting gc_deletes, so {Alias} remembers a delete for the server's own time, usually a minute. "
                            + "A write that stalls for longer can bring a deleted document back, until an audit or `syncengine verify --repair`."
                    )
                );
            }

            // An index sort or a field alias may name a field that is not mapped. Add such fields only after a
            // rejection, because an index template's mapping of them should take precedence.
            if (reply.Status == 400 && context.Mapping.WithNamedFields(context.Mapping.Initial(name)) is { } fuller)
            {
                body["mappings"] = fuller;
                reply = await context.Client.SendAsync(HttpMethod.PUT, OpenSearchClient.Path(name), body, cancel);
            }

            if (reply.Error.Type != "resource_already_exists_exception")
                Admin.RequireAccepted(reply);
            if (reply.IsSuccess || await Admin.DescribeAsync(Alias, cancel) is not null)
                return;
        }
    }

    private async Task CreateDataStreamAsync()
    {
        string path = OpenSearchClient.Path("_data_stream", Alias);
        HttpReply reply = await context.Client.SendAsync(HttpMethod.PUT, path, cancel);
        if (LacksTemplate(reply))
        {
            // If the template already exists, another process may have just created it, so try the data stream again in
            // either case.
            bool isNew = await TryCreateTemplateAsync();
            reply = await context.Client.SendAsync(HttpMethod.PUT, path, cancel);
            if (!isNew && LacksTemplate(reply))
                throw new ConfigurationException(
                    MessageCode.IndexRefused,
                    Definition.Place,
                    $"An index template named {Alias} exists, and does not make {Alias} a data stream.",
                    $"Give it \"data_stream\": {{}} and a pattern that matches {Alias}, or choose another \"index\"."
                );
        }

        if (reply.Error.Type != "resource_already_exists_exception")
            Admin.RequireAccepted(reply);

        static bool LacksTemplate(HttpReply reply) =>
            reply is { Status: 400, Error.Type: "illegal_argument_exception" };
    }

    /// <returns>False if an index template with this name already exists. That template is left unchanged.</returns>
    private async Task<bool> TryCreateTemplateAsync()
    {
        var template = new JsonObject
        {
            ["index_patterns"] = new JsonArray(Alias),
            ["data_stream"] = new JsonObject(),
            ["priority"] = 200,
            ["template"] = new JsonObject
            {
                ["settings"] = Definition.Settings.DeepClone(),
                ["mappings"] = context.Mapping.Initial(index: null),
            },
        };
        string path = $"{OpenSearchClient.Path("_index_template", Alias)}?create=true";
        HttpReply reply = await context.Client.SendAsync(HttpMethod.PUT, path, template, cancel);
        if (reply.Status == 400 && reply.Error.Reason.EndsWith("already exists", StringComparison.Ordinal))
            return false;

        Admin.RequireAccepted(reply);
        return true;
    }
}
