using System.Text.Json.Nodes;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.OpenSearch.Indexes.Writing;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>Finds the copies of documents on any shard of one index, or in a data stream.</summary>
internal sealed class ShardCopyFinder(IndexContext context, string name, bool isDataStream) : ICopyFinder
{
    private readonly IndexReader _reader = new(context.Client, name);
    private readonly Lock _gate = new();
    private (string? Uuid, Task<ReadStrategy> Task)? _strategy;

    public async Task<bool> MayMoveAsync(CancellationToken cancel) =>
        context.Definition.Routing is not null || (await GetStrategyAsync(cancel)).UsesRouting;

    public void Invalidate()
    {
        lock (_gate)
            _strategy = null;
    }

    public async Task VisitAsync(
        IReadOnlyCollection<DocumentAddress> expected,
        FetchOptions fetch,
        Action<StoredDocument> visit,
        CancellationToken cancel
    )
    {
        List<Key> keys = [.. expected.Select(address => address.Key)];
        HashSet<(Key, string?)> seen = [];
        if (keys.Count == 0 || await TryVisitAsync(keys, fetch, visit, seen, cancel))
            return;

        // The alias now points to another index. Retry only if nothing was visited yet; otherwise the caller has
        // results from the old index and must start again.
        await context.Admin.DescribeAsync(name, cancel);
        if (seen.Count > 0 || !await TryVisitAsync(keys, fetch, visit, seen, cancel))
            throw new SyncException(Fault.Transient, $"{context.Client.Name}: {name} has moved to another index.");
    }

    /// <returns>False if the alias no longer points to the index for which the routing values were chosen.</returns>
    private async Task<bool> TryVisitAsync(
        List<Key> keys,
        FetchOptions fetch,
        Action<StoredDocument> visit,
        HashSet<(Key, string?)> seen,
        CancellationToken cancel
    )
    {
        if (isDataStream)
        {
            // Documents in a data stream never change, so a refresh is needed only for the keys that the first search
            // does not find.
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

        // Two routing values may select the same shard, and so return the same document twice.
        void VisitOnce(StoredDocument stored)
        {
            if (seen.Add((stored.Key, stored.Routing)))
                visit(stored);
        }
    }

    /// <summary>
    /// Returns how to read documents by id. The choice is cached for the index's UUID, and a failed attempt is
    /// repeated.
    /// </summary>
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

        // A get by id ignores an alias's filter, and must not contradict the alias's routing. So search instead.
        bool isNarrowed = state.IsFilteredBy(name) || state.RoutingOf(name) is not null;

        // In an index with routing_partition_size, the shard depends on the id as well as on the routing value.
        bool isPartitioned = state.Setting("routing_partition_size") is not (null or "1");
        if (isNarrowed || isPartitioned)
            return ReadStrategy.BySearch;

        return new(UsesRouting: true, await ShardRoutingValues.FindAsync(_reader, state, cancel));
    }

    private async Task<bool> HasRoutedDocumentsAsync(IndexState state, CancellationToken cancel)
    {
        // An alias's own routing applies to gets and deletes just as it does to writes, so the id alone finds the
        // document.
        if (state.Shards == 1 || state.RoutingOf(name) is not null)
            return false;

        var routed = new JsonObject { ["exists"] = new JsonObject { ["field"] = "_routing" } };
        return await _reader.CountAsync(routed, cancel) > 0;
    }

    /// <summary>How documents are read by id: with a plain get, with a get on every shard, or with a search.</summary>
    /// <param name="Routes">
    /// The routing values for a get on every shard. If routing is used and this is null, a search is needed, which can
    /// miss the latest writes.
    /// </param>
    private sealed record ReadStrategy(bool UsesRouting, ShardRoutingValues? Routes)
    {
        public static readonly ReadStrategy ById = new(UsesRouting: false, null);
        public static readonly ReadStrategy BySearch = new(UsesRouting: true, null);
    }
}
