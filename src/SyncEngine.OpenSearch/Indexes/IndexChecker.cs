using System.Globalization;
using System.Text;
using System.Text.Json.Nodes;
using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.OpenSearch.Transport;
using SyncEngine.Telemetry;
using HttpMethod = Elastic.Transport.HttpMethod;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Runs the extra checks of the <c>check</c> command on an index: lossy field types, index templates, the field limit
/// and the role's privileges. None of its requests can change a document.
/// </summary>
internal sealed class IndexChecker(IndexContext context, Problems problems, CancellationToken cancel)
{
    private const int UsualFieldLimit = 1000;
    private const string Id = "syncengine-check";

    /// <summary>
    /// A write condition that no document can meet, so that a trial write tests the privilege and changes nothing. The
    /// numbers have 18 digits because some servers reject longer ones.
    /// </summary>
    private const string NeverMatching =
        $"\"_id\":\"{Id}\",\"if_seq_no\":999999999999999999,\"if_primary_term\":999999999999999999";

    private string Index => context.Definition.Index;

    private Place Place => context.Definition.Place;

    public async Task RunAsync(bool deletes)
    {
        IndexState? state = context.Admin.LastSeen(Index);
        JsonObject mappings = state?.Mappings ?? context.Definition.Mappings;
        mappings = MappingTree.Merge(mappings, context.Mapping.Derived(mappings));
        foreach (string warning in new LossyFieldFinder(context.Mapping, state, isThorough: true).Find(mappings))
            problems.Warn(MessageCode.LossyField, Place, warning, "");
        CheckDottedNames(mappings);
        if (state?.IsOwnedBy(Index) != false)
            foreach (
                string warning in await NewIndexValidator.FindUnappliedTemplatesAsync(
                    context.Client,
                    context.Definition,
                    cancel
                )
            )
                problems.Warn(MessageCode.TemplateNotApplied, Place, warning, "");
        if (state is not null)
            CheckFieldLimit(state, mappings);

        await CheckPrivilegesAsync(state, deletes);
    }

    /// <summary>The server reads a field named <c>place.lat</c> as a member of an object, and refuses it if <c>place</c> has another type.</summary>
    private void CheckDottedNames(JsonObject mappings)
    {
        Dictionary<string, IndexField> mapped = IndexField
            .Read(MappingTree.Merge(mappings, context.Definition.Mappings))
            .DistinctBy(field => field.Path)
            .ToDictionary(field => field.Path);
        IEnumerable<IGrouping<IndexField, string>> conflicts =
            from column in context.Mapping.Columns
            where column.Name.Value.Contains('.')
            from parent in MappingBuilder.ParentsOf(column.Path)
            where mapped.GetValueOrDefault(parent) is { IsObject: false, Type: not ("flat_object" or "flattened") }
            group column.Path by mapped[parent];
        foreach (IGrouping<IndexField, string> conflict in conflicts)
            problems.Warn(
                MessageCode.IndexRefused,
                Place,
                $"{conflict.Key.Path} is {IndexField.WithArticle(conflict.Key.Type)}, so the server refuses a document with the fields {string.Join(", ", conflict)}.",
                conflict.Key.Type == "geo_point"
                    ? $"Make the point one column instead, in its entry of source.json: \"computed\": {{ \"{conflict.Key.Name}\": \"latitude || ',' || longitude\" }}."
                    : $"Rename those fields, or make {conflict.Key.Path} one column with \"computed\" in source.json."
            );
    }

    private void CheckFieldLimit(IndexState state, JsonObject mappings)
    {
        const string Setting = "mapping.total_fields.limit";
        string? given = context.Admin.GivenSettings().GetValueOrDefault(Setting)?.ToString() ?? state.Setting(Setting);
        int limit = int.TryParse(given, CultureInfo.InvariantCulture, out int number) ? number : UsualFieldLimit;
        int count = MappingTree.CountFields(MappingTree.Merge(mappings, context.Definition.Mappings));
        if (count > limit && count > MappingTree.CountFields(state.Mappings))
            problems.Error(
                MessageCode.IndexRefused,
                Place,
                $"The documents take {count:N0} fields, and the index allows {limit:N0}.",
                NewIndexValidator.LimitFix
            );
    }

    private async Task CheckPrivilegesAsync(IndexState? state, bool deletes)
    {
        // A data stream accepts only "create" actions, so send it an invalid document instead of a conditional write.
        string write =
            state?.IsDataStream == true
                ? $"{{\"create\":{{\"_id\":\"{Id}\"}}}}\n[]\n"
                : $"{{\"index\":{{{NeverMatching}}}}}\n{{}}\n";

        // An alias of several indexes takes no writes.
        string written = state?.Partitions.Count > 0 ? state.Name : Index;

        // A write to a name that does not exist would create an index. require_alias prevents that.
        string bulk =
            $"{OpenSearchClient.Path(written, "_bulk")}?pipeline=_none{(state is null ? "&require_alias=true" : "")}";
        await TryAsync("write documents", () => SendLinesAsync(bulk, write));
        if (deletes && state is not null)
            await TryAsync("delete documents", () => SendLinesAsync(bulk, $"{{\"delete\":{{{NeverMatching}}}}}\n"));
        if (deletes)
            await TryAsync("get documents", () => SendAsync("_mget", new() { ["ids"] = new JsonArray(Id) }));
        var nothing = new JsonObject { ["match_none"] = new JsonObject() };
        await TryAsync("search", () => SendAsync("_search", new() { ["size"] = 0, ["query"] = nothing }));
        await TryAsync("refresh", () =>
            context.Client.SendAsync(HttpMethod.POST, OpenSearchClient.Path(Index, "_refresh"), cancel)
        );
    }

    private Task<HttpReply> SendAsync(string route, JsonObject body) =>
        context.Client.SendAsync(HttpMethod.POST, OpenSearchClient.Path(Index, route), body, cancel);

    private Task<HttpReply> SendLinesAsync(string path, string lines) =>
        context.Client.SendLinesAsync(path, Encoding.UTF8.GetBytes(lines), cancel);

    private async Task TryAsync(string action, Func<Task<HttpReply>> send)
    {
        string? refusal;
        try
        {
            refusal = (await send()).FindDenial()?.Summary;
        }
        catch (SyncException error) when (error.Fault == Fault.Denied)
        {
            refusal = error.Message;
        }

        if (refusal is null)
            return;

        bool isBlocked = refusal.Contains("cluster_block_exception", StringComparison.Ordinal);
        string message = isBlocked
            ? $"A block on {Index} does not let a run {action}."
            : $"The role may not {action} in {Index}: {refusal.TrimEnd('.')}.";
        string fix = isBlocked
            ? $"See index.blocks in GET {Index}/_settings, and the free disk space."
            : "The manual has a role with every right that a run needs, in docs/systems/opensearch.md.";
        problems.Add(new(Severity.MissingRight, MessageCode.MissingPrivilege, Place, message, fix));
    }
}
