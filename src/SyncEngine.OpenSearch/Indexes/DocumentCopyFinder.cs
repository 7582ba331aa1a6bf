using System.Text.Json.Nodes;
using SyncEngine.Faults;
using SyncEngine.Keys;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>Finds every copy of a document. An id is unique only within a shard, so routing can leave one on each.</summary>
internal sealed class DocumentCopyFinder(IndexContext context, string name, bool isDataStream)
{
    private readonly IndexReader _reader = new(context.Client, name);
    private readonly Lock _gate = new();
    private (string? Uuid, Task<ReadStrategy> Task)? _strategy;

    /// <summary>Whether a document may lie on another shard than its id leads to.</summary>
    public async Task<bool> UsesRoutingAsync(CancellationToken cancel) =>
        context.Definition.Routing is not null || (await GetStrategyAsync(cancel)).UsesRouting;

    /// <summary>Has the next call look at the index again.</summary>
    public void Invalidate()
    {
        lock (_gate)
            _strategy = null;
    }

    /// <summary>Visits each copy once.</summary>
    public async Task VisitAsync(
        IReadOnlyCollection<Key> keys,
        FetchOptions fetch,
        Action<StoredDocument> visit,
        CancellationToken cancel
    )
    {
        HashSet<(Key, string?)> seen = [];
        if (keys.Count == 0 || await TryVisitAsync(keys, fetch, visit, seen, cancel))
            return;

        // What was visited in the old index cannot be taken back, so then the caller has to begin again.
        await context.Admin.DescribeAsync(name, cancel);
        if (seen.Count > 0 || !await TryVisitAsync(keys, fetch, visit, seen, cancel))
            throw new SyncException(Fault.Transient, $"{context.Client.Name}: {name} has moved to another index.");
    }

    /// <returns>False if the name no longer leads to the index that was planned for.</returns>
    private async Task<bool> TryVisitAsync(
        IReadOnlyCollection<Key> keys,
        FetchOptions fetch,
        Action<StoredDocument> visit,
        HashSet<(Key, string?)> seen,
        CancellationToken cancel
    )
    {
        if (isDataStream)
        {
            // A document in a data stream stays as it is, so only one that does not show yet is worth a refresh.
            await _reader.FindVisibleAsync(keys, fetch, VisitOnce, cancel);
            if (keys.Except(seen.Select(copy => copy.Item1)).ToList() is [_, ..] unseen)
            {
                await _reader.RefreshAsync(cancel);
                await _reader.FindVisibleAsync(unseen, fetch, VisitOnce, cancel);
            }

            return true;
        }

        ReadStrategy strategy = await GetStrategyAsync(cancel);
        if (strategy.Routes is { } routes)
            return await _reader.GetAsync(keys, routes, fetch, VisitOnce, cancel);

        if (strategy.UsesRouting)
        {
            await _reader.RefreshAsync(cancel);
            await _reader.FindVisibleAsync(keys, fetch, visit, cancel);
        }
        else
        {
            await _reader.GetAsync(keys, fetch, visit, cancel);
        }

        return true;

        // Two routing values may lead to one shard.
        void VisitOnce(StoredDocument stored)
        {
            if (seen.Add((stored.Key, stored.Routing)))
                visit(stored);
        }
    }

    /// <summary>Decided once for each index that the name leads to, and again only if that failed.</summary>
    private async Task<ReadStrategy> GetStrategyAsync(CancellationToken cancel)
    {
        IndexState? state = context.Admin.LastSeen(name) ?? await context.Admin.DescribeAsync(name, cancel);
        if (state is null)
            return context.Definition.Routing is null ? ReadStrategy.ById : ReadStrategy.BySearch;

        Task<ReadStrategy> strategy;
        string? uuid = state.Setting("uuid");
        lock (_gate)
        {
            if (_strategy is not { Task: { IsFaulted: false, IsCanceled: false } } known || known.Uuid != uuid)
                _strategy = (uuid, DecideAsync(state, cancel));
            strategy = _strategy.Value.Task;
        }

        return await strategy;
    }

    private async Task<ReadStrategy> DecideAsync(IndexState state, CancellationToken cancel)
    {
        if (context.Definition.Routing is null && !await HasRoutedDocumentsAsync(state, cancel))
            return ReadStrategy.ById;

        // A lookup by id passes over an alias's filter, and may not contradict its routing.
        bool isNarrowed = state.IsFilteredBy(name) || state.RoutingOf(name) is not null;

        // In a partitioned index the shard depends on the id as well.
        bool isPartitioned = state.Setting("routing_partition_size") is not (null or "1");
        if (isNarrowed || isPartitioned)
            return ReadStrategy.BySearch;

        return new(UsesRouting: true, await ShardRoutingValues.FindAsync(_reader, state, cancel));
    }

    private async Task<bool> HasRoutedDocumentsAsync(IndexState state, CancellationToken cancel)
    {
        // An alias's own routing applies to lookups and deletes as it does to writes.
        if (state.Shards == 1 || state.RoutingOf(name) is not null)
            return false;

        var routed = new JsonObject { ["exists"] = new JsonObject { ["field"] = "_routing" } };
        return await _reader.CountAsync(routed, cancel) > 0;
    }

    /// <param name="Routes">Null where scattered copies are found only by a search, which can lag.</param>
    private sealed record ReadStrategy(bool UsesRouting, ShardRoutingValues? Routes)
    {
        public static readonly ReadStrategy ById = new(UsesRouting: false, null);
        public static readonly ReadStrategy BySearch = new(UsesRouting: true, null);
    }
}
