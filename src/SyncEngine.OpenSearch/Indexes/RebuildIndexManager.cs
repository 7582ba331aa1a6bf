using System.Text.Json.Nodes;
using SyncEngine.Faults;
using SyncEngine.OpenSearch.Transport;
using HttpMethod = Elastic.Transport.HttpMethod;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Creates the new index that a rebuild fills, and deletes the indexes that earlier rebuilds left behind.
/// </summary>
internal sealed class RebuildIndexManager(IndexContext context, CancellationToken cancel)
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
        int number = 1 + (all.Max(index => index.BaseIndexNumber(Alias) ?? index.IndexNumber(Alias)) ?? 0);

        // Under index_by, a value such as 000002 has an alias that looks like a numbered index.
        while (all.Exists(index => index.Aliases.ContainsKey(IndexState.NumberedName(Alias, number))))
            number++;
        string name =
            resume is not null && leftovers.Contains(resume)
                ? resume
                : await CreateAsync(IndexState.NumberedName(Alias, number), live);
        foreach (string leftover in leftovers.Where(leftover => leftover != name))
            await DeleteAsync(leftover);
        return name;
    }

    public async Task DiscardAsync(string name)
    {
        if (
            (await Admin.ListNumberedIndexesAsync(cancel)).Exists(index =>
                index.Name == name && index.IsLeftoverOf(Alias)
            )
        )
            await DeleteAsync(name);
    }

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

    private async Task PutAsync(
        string name,
        Dictionary<string, JsonNode?> given,
        Dictionary<string, JsonNode?> carried,
        JsonObject mappings,
        IndexState? live
    )
    {
        var creator = new IndexCreator(context, name, mappings)
        {
            Given = given,
            Inherited = carried,
            IsFilling = true,
            Live = live,
        };
        HttpReply reply = await creator.CreateAsync(cancel);
        if (reply.Error.Type == "resource_already_exists_exception")
            throw new SyncException(Fault.Transient, $"{context.Client.Name}: {name} was created meanwhile.");
        Admin.RequireAccepted(reply);
    }

    private async Task DeleteAsync(string leftover) =>
        await Admin.TryDeleteWithPartitionsAsync(leftover, await Admin.ListPartitionsAsync(leftover, cancel), cancel);
}
