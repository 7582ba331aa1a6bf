using System.Collections.Concurrent;
using System.Text.Json.Nodes;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.OpenSearch.Indexes.Partitions;
using SyncEngine.OpenSearch.Transport;
using SyncEngine.Telemetry;
using HttpMethod = Elastic.Transport.HttpMethod;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Reads and caches the state of a domain's indexes, and sends administrative requests such as changing a setting or
/// deleting an index.
/// </summary>
internal sealed class IndexAdmin(OpenSearchClient client, IndexTargetDefinition definition, TimeProvider time)
{
    /// <summary>
    /// The value of <c>gc_deletes</c>: how long the server remembers a deleted document's version. During that time, a
    /// late write from a stalled process cannot bring the document back.
    /// </summary>
    public const string DeleteRetention = "10m";

    public const string InSnapshot = "snapshot_in_progress_exception";

    private readonly ConcurrentDictionary<string, IndexState?> _seen = new();

    public TimeProvider Time => time;

    private string Alias => definition.Index;

    public Dictionary<string, JsonNode?> GivenSettings() => IndexState.Flatten(definition.Settings);

    public static async Task<IndexState?> DescribeAsync(OpenSearchClient client, string name, CancellationToken cancel)
    {
        List<IndexState> all = await ListAsync(client, name, cancel);
        HashSet<string> names = [.. all.Select(index => index.Name)];
        List<IndexState> partitions = all.FindAll(index =>
            PartitionNames.Split(index.Name) is { } parts
            && (names.Contains(parts.Base) || (index.IsOwnedBy(name) && index.IndexNumber(name) is null))
        );
        all = [.. all.Except(partitions)];
        List<IndexState> rebuilds = all.FindAll(index => index.IsFillingFor(name));
        if (rebuilds.Count == all.Count)
            rebuilds = [.. rebuilds.Skip(1)];

        return all.Except(rebuilds).ToList() is [.., var newest] indexes
            ? newest with
            {
                IndexCount = indexes.Count,
                Oldest = indexes[0],
                UnfinishedRebuilds = rebuilds,
                // An index template may give the alias to a rebuild's partition, until the rebuild removes it.
                Partitions = partitions.FindAll(index =>
                    PartitionNames.Split(index.Name)?.Base == newest.Name || index.Setting("refresh_interval") != "-1"
                ),
            }
            : null;
    }

    public async Task<IndexState?> DescribeAsync(string name, CancellationToken cancel) =>
        _seen[name] = await DescribeAsync(client, name, cancel);

    /// <summary>
    /// Describes an index again, with only the identities of its partitions. A stream does this every second, and the
    /// mappings of hundreds of partitions would be too much.
    /// </summary>
    public async Task<IndexState?> DescribeAgainAsync(string name, IndexState was, CancellationToken cancel)
    {
        // The base is read first, because it lists a partition only once that exists.
        if (
            was.Partitions.Count == 0
            || await ListAsync(client, was.Name, cancel) is not [var baseIndex]
            || !baseIndex.Aliases.ContainsKey(name)
        )
            return await DescribeAsync(name, cancel);

        HashSet<string> known = [.. was.Partitions.Select(partition => partition.Name)];
        List<IndexState> all = await ListAsync(client, name, cancel, "/_settings/index.uuid,index.history.uuid");
        return baseIndex with
        {
            Partitions = all.FindAll(index =>
                known.Contains(index.Name) || PartitionNames.Split(index.Name)?.Base == was.Name
            ),
        };
    }

    /// <summary>
    /// Returns the cached result of the last description of this name. Binding always describes the domain's alias.
    /// </summary>
    public IndexState? LastSeen(string name) => _seen.GetValueOrDefault(name);

    public void Remember(string name, IndexState? state) => _seen[name] = state;

    public async Task<IndexState> RequireAsync(string name, CancellationToken cancel) =>
        await DescribeAsync(name, cancel)
        ?? throw new SyncException(Fault.Transient, $"{client.Name}: {name} vanished as it was created.");

    /// <summary>
    /// Describes the live index. If an index template has also given the alias to an unfinished rebuild, the alias is
    /// removed from that index.
    /// </summary>
    public async Task<IndexState?> DescribeLiveAsync(CancellationToken cancel)
    {
        IndexState? state = await DescribeAsync(Alias, cancel);
        foreach (IndexState rebuild in state?.UnfinishedRebuilds ?? [])
            await DetachAliasesAsync(rebuild, cancel);
        return state;
    }

    /// <summary>
    /// Removes the aliases that index templates gave to a new index, so that searches do not see it while it is being
    /// filled. The aliases are saved in <c>_meta</c> and restored by the swap.
    /// </summary>
    public async Task DetachAliasesAsync(IndexState index, CancellationToken cancel)
    {
        if (index.Aliases.Count == 0)
            return;

        await SetMetaAsync(index, IndexState.AliasesMark, index.Aliases.DeepClone(), cancel);
        JsonArray actions = [.. index.Aliases.Select(alias => AliasAction("remove", index.Name, alias.Key, []))];
        (await ChangeAliasesAsync(actions, cancel)).Require();
    }

    /// <summary>Builds one action for <see cref="ChangeAliasesAsync"/>.</summary>
    public static JsonObject AliasAction(string verb, string index, string? alias, JsonObject properties)
    {
        properties["index"] = index;
        if (alias is not null)
            properties["alias"] = alias;
        return new() { [verb] = properties };
    }

    /// <summary>Applies the actions atomically. The caller has to check the reply.</summary>
    public Task<HttpReply> ChangeAliasesAsync(JsonArray actions, CancellationToken cancel) =>
        client.SendAsync(HttpMethod.POST, "_aliases", new JsonObject { ["actions"] = actions }, cancel);

    public Task MarkAsDisposableAsync(IndexState index, CancellationToken cancel) =>
        SetMetaAsync(index, IndexState.DisposableMark, index.Setting("uuid") ?? "", cancel);

    public async Task SetMetaAsync(IndexState index, string mark, JsonNode value, CancellationToken cancel)
    {
        JsonNode meta = index.Meta.DeepClone();
        meta[mark] = value;
        string path = OpenSearchClient.Path(index.Name, "_mapping");
        (await client.SendAsync(HttpMethod.PUT, path, new JsonObject { ["_meta"] = meta }, cancel)).Require();
    }

    /// <summary>
    /// Updates index settings. If a serverless cluster rejects the replica settings, it retries without them.
    /// </summary>
    public async Task SetAsync(string index, JsonObject settings, CancellationToken cancel)
    {
        var body = new JsonObject { ["index"] = settings };
        string path = OpenSearchClient.Path(index, "_settings");
        HttpReply reply = await client.SendAsync(HttpMethod.PUT, path, body, cancel);
        List<string> managed =
        [
            .. ServerlessSettings
                .ToLeaveOut(reply, GivenSettings().Keys)
                .Intersect(RebuildIndexManager.ReplicaSettings),
        ];
        if (managed.Count > 0)
        {
            managed.ForEach(setting => settings.Remove(setting));
            reply = await client.SendAsync(HttpMethod.PUT, path, body, cancel);
        }

        RequireAccepted(reply);
    }

    /// <summary>
    /// Waits up to 25 seconds for replicas to initialize, so that searches after the swap do not all go to the primary
    /// shards.
    /// </summary>
    public Task AwaitReplicasAsync(string index, CancellationToken cancel) =>
        client.GetIfPermittedAsync(
            $"{OpenSearchClient.Path("_cluster", "health", index)}?wait_for_no_initializing_shards=true&timeout=25s",
            cancel
        );

    /// <summary>Deletes an index's partitions and then the index, so that no partition is left without its base.</summary>
    /// <returns>False if a snapshot that is being taken has prevented it.</returns>
    public async Task<bool> TryDeleteWithPartitionsAsync(
        string index,
        IEnumerable<IndexState> partitions,
        CancellationToken cancel
    )
    {
        // A cluster may forbid deleting by a pattern, and a URL takes only a few of the longest names.
        foreach (IndexState[] some in partitions.Chunk(5))
        {
            if (!await TryDeleteAsync(string.Join(',', some.Select(partition => partition.Name)), cancel))
                return false;
        }

        return await TryDeleteAsync(index, cancel);
    }

    /// <returns>False if the index was not deleted because a snapshot of it is being taken.</returns>
    public async Task<bool> TryDeleteAsync(string index, CancellationToken cancel)
    {
        HttpReply reply = await client.SendAsync(HttpMethod.DELETE, OpenSearchClient.Path(index), cancel);
        bool isHeld = reply.Error.Type == InSnapshot;
        if (!isHeld && !reply.IsNoSuchIndex)
            reply.Require();
        return !isHeld;
    }

    public Task<List<IndexState>> ListNumberedIndexesAsync(CancellationToken cancel) =>
        ListAsync(client, $"{Alias}-*", cancel);

    public async Task<List<IndexState>> ListPartitionsAsync(string baseIndex, CancellationToken cancel) =>
        (await ListAsync(client, PartitionNames.PatternOf(baseIndex), cancel)).FindAll(index => index.IsOwnedBy(Alias));

    public void RequireAccepted(HttpReply reply)
    {
        if (reply.Status == 400 && reply.Error.Type != "validation_exception")
            throw new ConfigurationException(
                MessageCode.IndexRefused,
                definition.Place,
                NewIndexValidator.Refusal(reply),
                NewIndexValidator.FixOf(reply)
            );
        reply.Require();
    }

    /// <param name="route">Narrows the reply to some settings.</param>
    public static async Task<List<IndexState>> ListAsync(
        OpenSearchClient client,
        string pattern,
        CancellationToken cancel,
        string route = ""
    )
    {
        HttpReply reply = await client.SendAsync(
            HttpMethod.GET,
            $"{OpenSearchClient.Path(pattern).Replace("%2A", "*")}{route}?flat_settings=true",
            cancel
        );
        return (reply.IsNoSuchIndex ? [] : reply.ParseObject())
            .Select(index => new IndexState(index.Key, index.Value as JsonObject ?? [], 1))
            .OrderBy(index => index.Name, StringComparer.Ordinal)
            .ToList();
    }
}
