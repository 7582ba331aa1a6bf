using System.Text.Json.Nodes;
using System.Text.RegularExpressions;
using SyncEngine.Faults;
using SyncEngine.OpenSearch.Transport;
using HttpMethod = Elastic.Transport.HttpMethod;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Creates the new index that a rebuild fills, and deletes the indexes that earlier rebuilds left behind.
/// </summary>
internal sealed partial class RebuildIndexManager(IndexContext context, CancellationToken cancel)
{
    public static readonly string[] ReplicaSettings = ["number_of_replicas", "auto_expand_replicas"];

    private IndexAdmin Admin => context.Admin;

    private string Alias => context.Definition.Index;

    /// <param name="resume">The index of a stopped rebuild. It is reused if it still exists.</param>
    /// <returns>The name of the index to fill.</returns>
    public async Task<string> OpenAsync(string? resume)
    {
        IndexState? live = await Admin.DescribeLiveAsync(cancel);
        List<IndexState> all = await Admin.ListNumberedIndexesAsync(cancel);
        List<string> leftovers = [.. from index in all where index.IsLeftoverOf(Alias) select index.Name];

        // Use a number above that of every existing index, so that a name in a stored checkpoint does not come to mean
        // a different index.
        int number = 1 + (all.Max(index => index.IndexNumber(Alias)) ?? 0);
        string name =
            resume is not null && leftovers.Contains(resume)
                ? resume
                : await CreateAsync(IndexState.NumberedName(Alias, number), live);
        foreach (string leftover in leftovers.Where(leftover => leftover != name))
            await Admin.TryDeleteAsync(leftover, cancel);
        return name;
    }

    public async Task DiscardAsync(string name)
    {
        if (
            (await Admin.ListNumberedIndexesAsync(cancel)).Exists(index =>
                index.Name == name && index.IsLeftoverOf(Alias)
            )
        )
            await Admin.TryDeleteAsync(name, cancel);
    }

    [GeneratedRegex(@"\[index\.(?<name>[^\]]+)\]")]
    private static partial Regex NamedSetting();

    [GeneratedRegex(@"alias \[(?<name>[^\]]+)\] has more than one write index")]
    private static partial Regex WriteAlias();

    private async Task<string> CreateAsync(string name, IndexState? live)
    {
        JsonObject mappings = context.Mapping.Initial(name);
        Dictionary<string, JsonNode?> carried = [];
        if (live is not null)
        {
            bool isNative = live.IsOwnedBy(Alias) && live.Meta[IndexState.AdoptedMark] is null;
            var carryover = new InheritedIndexConfig(
                context.Mapping,
                live,
                isNative ? await ProbeTemplatesAsync(name, live) : null
            );
            (carried, mappings) = (carryover.Settings(), carryover.Mappings(mappings));
        }

        await PutAsync(name, context.Admin.GivenSettings(), carried, mappings, live);
        await Admin.DetachAliasesAsync(await Admin.RequireAsync(name, cancel), cancel);
        return name;
    }

    /// <summary>
    /// Creates an empty index, reads its settings and mappings, and deletes it. This shows the combined effect of all
    /// index templates, and needs no privilege to read them.
    /// </summary>
    private async Task<IndexState> ProbeTemplatesAsync(string name, IndexState live)
    {
        await PutAsync(name, [], [], new() { ["_meta"] = context.Mapping.Initial(name)["_meta"]!.DeepClone() }, live);
        IndexState templated = await Admin.RequireAsync(name, cancel);
        (await context.Client.SendAsync(HttpMethod.DELETE, OpenSearchClient.Path(name), cancel)).Require();
        return templated;
    }

    /// <summary>
    /// Creates the index. If the server rejects an optional setting or alias, or needs a field that is not mapped yet,
    /// the request is adjusted and sent again.
    /// </summary>
    private async Task PutAsync(
        string name,
        Dictionary<string, JsonNode?> given,
        Dictionary<string, JsonNode?> carried,
        JsonObject mappings,
        IndexState? live
    )
    {
        Dictionary<string, JsonNode?> filling = new()
        {
            ["refresh_interval"] = "-1",
            ["number_of_replicas"] = 0,
            ["auto_expand_replicas"] = "false",
        };
        JsonObject aliases = [];
        HashSet<string> managed = [];
        HttpReply reply;
        do
        {
            JsonObject settings = [];
            foreach ((string setting, JsonNode? value) in carried.Concat(given).Concat(filling))
                settings[setting] = value?.DeepClone();
            settings["gc_deletes"] ??= IndexAdmin.DeleteRetention;
            foreach (string setting in managed)
                settings.Remove(setting);

            var body = new JsonObject
            {
                ["settings"] = settings,
                ["mappings"] = mappings.DeepClone(),
                ["aliases"] = aliases.DeepClone(),
            };
            reply = await context.Client.SendAsync(HttpMethod.PUT, OpenSearchClient.Path(name), body, cancel);
        } while (!reply.IsSuccess && (LeavesOutManaged() || AdjustsFor(reply.Error.Reason)));

        if (reply.Error.Type == "resource_already_exists_exception")
            throw new SyncException(Fault.Transient, $"{context.Client.Name}: {name} was created meanwhile.");
        Admin.RequireAccepted(reply);

        bool LeavesOutManaged()
        {
            int known = managed.Count;
            managed.UnionWith(ServerlessSettings.ToLeaveOut(reply, given.Keys));
            return managed.Count > known;
        }

        bool AdjustsFor(string reason)
        {
            if (WriteAlias().Match(reason) is { Success: true } alias)
                return aliases.TryAdd(alias.Groups["name"].Value, new JsonObject { ["is_write_index"] = false });
            // Zone awareness requires a shard copy in each zone, so the index cannot be filled without replicas.
            if (reason.Contains("total copies", StringComparison.Ordinal) && filling.Remove("number_of_replicas"))
            {
                filling.Remove("auto_expand_replicas");
                foreach (string setting in ReplicaSettings.Where(setting => live?.Setting(setting) is not null))
                    carried[setting] = live!.Setting(setting);
                return true;
            }

            // The live index reports some settings that only the server may set. Do not inherit those.
            bool isPrivate =
                reason.Contains("private index setting", StringComparison.Ordinal)
                || reason.Contains("unknown setting", StringComparison.Ordinal)
                || reason.Contains("managed via", StringComparison.Ordinal);
            if (isPrivate)
                return NamedSetting().Matches(reason).Any(setting => carried.Remove(setting.Groups["name"].Value));

            JsonObject? fuller = context.Mapping.WithNamedFields(mappings);
            mappings = fuller ?? mappings;
            return fuller is not null;
        }
    }
}
