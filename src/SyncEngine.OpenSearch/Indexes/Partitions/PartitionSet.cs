using System.Collections.Concurrent;
using System.Text.Json.Nodes;
using SyncEngine.Faults;
using SyncEngine.OpenSearch.Indexes.Writing;
using SyncEngine.OpenSearch.Transport;
using SyncEngine.Telemetry;

namespace SyncEngine.OpenSearch.Indexes.Partitions;

/// <summary>Knows the partitions of the live index or of a rebuild's new index, and creates those that are missing.</summary>
/// <param name="name">The domain's alias, or the base of a rebuild. The partitions of a rebuild get their aliases at the swap.</param>
internal sealed class PartitionSet(IndexContext context, string name) : IDisposable
{
    private const int CreatedAtOnce = 32;

    private readonly SemaphoreSlim _gate = new(1);
    private readonly ConcurrentDictionary<string, SyncException> _refused = new();

    /// <summary>The index of each partition that is ready for writes.</summary>
    private volatile Dictionary<string, string> _ready = [];

    /// <summary>The name or pattern through which all documents are searched.</summary>
    public string SearchName => IsLive ? name : $"{name},{PartitionNames.PatternOf(name)}";

    private string Alias => context.Definition.Index;

    private bool IsLive => name == Alias;

    private string BaseIndex => context.Admin.LastSeen(name)?.Name ?? name;

    /// <summary>The index that holds a partition, or the base if the partition is null. It need not exist.</summary>
    public string IndexOf(string? partition) =>
        partition is null
            ? BaseIndex
            : _ready.GetValueOrDefault(partition) ?? PartitionNames.IndexOf(BaseIndex, partition);

    /// <summary>The partition that an index holds; null for the base.</summary>
    public string? PartitionIn(string index) => index == BaseIndex ? null : PartitionNames.Split(index)?.Partition;

    /// <summary>The alias through which a partition is written, so that a deleted index is not created again unmapped.</summary>
    /// <returns>Null if it has none.</returns>
    public string? WriteAliasOf(string? partition) =>
        IsLive && partition is not null ? PartitionNames.AliasOf(Alias, partition) : null;

    /// <summary>The partitions that had left the alias when it was last described, and so hold nothing that a search finds.</summary>
    public HashSet<string?> ListDetached()
    {
        if (!IsLive || _ready.Count > 0 || context.Admin.LastSeen(name) is not { } state)
            return [];
        PartitionRegistry registry = PartitionRegistry.Of(state);
        return [.. registry.Lost.Except(registry.Ids.Keys)];
    }

    /// <summary>Describes the base with its partitions.</summary>
    public async Task<IndexState?> DescribeAsync(CancellationToken cancel) =>
        await context.Admin.DescribeAsync(name, cancel) is not { } state ? null
        : IsLive ? state
        : state with { Partitions = await context.Admin.ListPartitionsAsync(name, cancel) };

    /// <summary>Makes the existing partitions ready for writes. It needs the domain's lock.</summary>
    /// <returns>The base with its partitions, as they are afterwards.</returns>
    public async Task<IndexState> PrepareAsync(IndexState state, CancellationToken cancel)
    {
        _refused.Clear();
        if (PartitionRegistry.Of(state).Lost.Count > 0)
        {
            // The partition may only have lost its aliases. A comparison would then find its documents, and a search would not.
            foreach (IndexState partition in await context.Admin.ListPartitionsAsync(state.Name, cancel))
                await AddAliasesAsync(state, partition, cancel);
            await RegisterAsync(state, cancel);
            state = await RequireAsync(cancel);
        }

        await RegisterAsync(state, cancel);
        return state;
    }

    /// <summary>Creates the partitions that the drafts need.</summary>
    /// <returns>The drafts. Each one whose partition cannot be created has an error.</returns>
    public async Task<IEnumerable<DocumentDraft>> EnsureAsync(
        IReadOnlyList<DocumentDraft> drafts,
        CancellationToken cancel
    )
    {
        List<string> wanted = [.. drafts.Select(draft => draft.Address.Partition).OfType<string>().Distinct()];
        if (wanted.Exists(IsMissing))
            await RunExclusiveAsync(() => CreateAsync(wanted.FindAll(IsMissing), cancel), cancel);
        return drafts.Select(draft =>
            draft.Address.Partition is { } partition && _refused.TryGetValue(partition, out SyncException? error)
                ? draft with
                {
                    Error = error,
                }
                : draft
        );
    }

    /// <summary>Runs work while no partition is being created. A partition copies the base's mapping, so it could miss a new field.</summary>
    public async Task RunExclusiveAsync(Func<Task> work, CancellationToken cancel)
    {
        await _gate.WaitAsync(cancel);
        try
        {
            await work();
        }
        finally
        {
            _gate.Release();
        }
    }

    public void Dispose() => _gate.Dispose();

    private static SyncException Refusal(string reason, string? detail = null) =>
        new(Fault.Data, MessageCode.NoIndexForValue, $"\"index_by\": {reason}") { Detail = detail };

    private bool IsMissing(string partition) => !_ready.ContainsKey(partition) && !_refused.ContainsKey(partition);

    private async Task<IndexState> RequireAsync(CancellationToken cancel) =>
        await DescribeAsync(cancel)
        ?? throw new SyncException(Fault.Outdated, $"{context.Client.Name}: {name} was deleted during the run.");

    private async Task CreateAsync(List<string> missing, CancellationToken cancel)
    {
        if (missing is [])
            return;

        IndexState state = await RequireAsync(cancel);
        HashSet<string> taken = await ListForeignNamesAsync(state, cancel);
        List<string> due = [];
        foreach (string partition in missing.Except(state.Partitions.Select(PartitionNames.PartitionOf)))
        {
            if (taken.Contains(PartitionNames.AliasOf(Alias, partition)))
                _refused[partition] = Refusal(
                    "the name for its value belongs to another index",
                    $": {PartitionNames.AliasOf(Alias, partition)}"
                );
            else if (state.Partitions.Count + due.Count >= context.Definition.MaxIndexes)
                _refused[partition] = Refusal(
                    $"its value needs a new index, and the limit is {context.Definition.MaxIndexes:N0}. Raise \"max_indexes\", or use fewer values"
                );
            else
                due.Add(partition);
        }

        var parallel = new ParallelOptions { MaxDegreeOfParallelism = CreatedAtOnce, CancellationToken = cancel };
        await Parallel.ForEachAsync(due, parallel, async (partition, token) =>
            await CreateAsync(state, partition, token)
        );
        await RegisterAsync(due is [] ? state : await RequireAsync(cancel), cancel);
        if (missing.Exists(IsMissing))
            throw new SyncException(
                Fault.Transient,
                $"{context.Client.Name}: an index of {Alias} vanished as it was created."
            );
    }

    private async Task CreateAsync(IndexState baseIndex, string partition, CancellationToken cancel)
    {
        string index = PartitionNames.IndexOf(baseIndex.Name, partition);
        JsonObject mappings = baseIndex.Mappings.DeepClone().AsObject();
        mappings["_meta"] = context.Mapping.Initial(index)["_meta"]!.DeepClone();
        var creator = new IndexCreator(context, index, mappings)
        {
            Inherited = InheritedIndexConfig.SettingsOf(baseIndex),
            Aliases = [.. AliasesOf(partition, baseIndex: null).Select(alias => alias.Key)],
        };
        HttpReply reply = await creator.CreateAsync(cancel);
        if (reply.Error.Type == "resource_already_exists_exception")
        {
            // Another shard of a backfill has created it, or somebody has removed its aliases.
            if (
                await IndexAdmin.ListAsync(context.Client, index, cancel) is [var existing]
                && existing.IsOwnedBy(Alias)
            )
                await AddAliasesAsync(baseIndex, existing, cancel);
            else
                _refused[partition] = Refusal("the name for its value belongs to another index", $": {index}");
        }
        else if (reply.Status == 400)
        {
            // A full cluster must not stop the tenants that have their indexes already.
            _refused[partition] = Refusal(
                $"OpenSearch refuses a new index ({reply.Error.Type})",
                $": {reply.Error.Reason}"
            );
        }
        else
        {
            reply.Require();
        }
    }

    /// <summary>Adds the missing aliases to live partitions, or removes all from those of a rebuild. Then stores the <see cref="PartitionRegistry"/>.</summary>
    private async Task RegisterAsync(IndexState state, CancellationToken cancel)
    {
        foreach (IndexState partition in state.Partitions)
            await (
                IsLive ? AddAliasesAsync(state, partition, cancel) : context.Admin.DetachAliasesAsync(partition, cancel)
            );

        JsonObject registry = PartitionRegistry.Of(state).ToJson();
        if (!JsonNode.DeepEquals(registry, state.Meta[PartitionRegistry.Mark]))
            await context.Admin.SetMetaAsync(state, PartitionRegistry.Mark, registry, cancel);
        _ready = state
            .Partitions.DistinctBy(PartitionNames.PartitionOf)
            .ToDictionary(PartitionNames.PartitionOf, partition => partition.Name);
    }

    private JsonObject AliasesOf(string partition, IndexState? baseIndex) =>
        IsLive ? PartitionAliases.Of(Alias, partition, baseIndex) : [];

    private async Task AddAliasesAsync(IndexState baseIndex, IndexState partition, CancellationToken cancel)
    {
        JsonArray actions =
        [
            .. from alias in AliasesOf(PartitionNames.PartitionOf(partition), baseIndex)
            where !partition.Aliases.ContainsKey(alias.Key)
            select IndexAdmin.AliasAction("add", partition.Name, alias.Key, alias.Value!.DeepClone().AsObject()),
        ];
        if (actions.Count > 0)
            (await context.Admin.ChangeAliasesAsync(actions, cancel)).Require();
    }

    /// <summary>The names that begin like a partition's alias, and belong to other indexes, such as another domain's.</summary>
    private async Task<HashSet<string>> ListForeignNamesAsync(IndexState state, CancellationToken cancel)
    {
        IndexState? live = IsLive ? state : await IndexAdmin.DescribeAsync(context.Client, Alias, cancel);
        HashSet<string> own = [.. (live?.Partitions ?? []).Select(partition => partition.Name)];
        return
        [
            .. from index in await IndexAdmin.ListAsync(context.Client, PartitionNames.AliasOf(Alias, "*"), cancel)
            where !own.Contains(index.Name) && PartitionNames.Split(index.Name)?.Base != (live ?? state).Name
            from taken in index.Aliases.Select(alias => alias.Key).Append(index.Name)
            select taken,
        ];
    }
}
