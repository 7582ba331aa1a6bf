using SyncEngine.Keys;
using SyncEngine.OpenSearch.Indexes.Writing;

namespace SyncEngine.OpenSearch.Indexes.Partitions;

/// <summary>
/// Finds the copies of documents in any partition. A get in every partition would cost too much, and so would a refresh
/// before every search. So it refreshes once, and then combines a search with its own record of later writes. That is
/// complete while this process has the domain's lock, since no other process writes then.
/// </summary>
internal sealed class PartitionCopyFinder(IndexContext context, PartitionSet partitions) : ICopyFinder
{
    private readonly IndexReader _reader = new(context.Client, partitions.SearchName);
    private readonly Lock _gate = new();
    private Task<RecentWrites>? _recent;

    /// <summary>Whether other processes write too, as the shards of a backfill do. Every search then needs a refresh.</summary>
    public bool HasOtherWriters { get; set; }

    public Task<bool> MayMoveAsync(CancellationToken cancel) => Task.FromResult(true);

    public void Invalidate()
    {
        lock (_gate)
            _recent = null;
    }

    public async Task VisitAsync(
        IReadOnlyCollection<DocumentAddress> expected,
        FetchOptions fetch,
        Action<StoredDocument> visit,
        CancellationToken cancel
    )
    {
        HashSet<string?> detached = partitions.ListDetached();
        List<DocumentAddress> candidates = await ListCandidatesAsync(expected, cancel);
        await GetAsync(
            candidates.Union(expected.Where(address => !detached.Contains(address.Partition))),
            fetch,
            visit,
            cancel
        );
    }

    public async Task VisitOthersAsync(
        IReadOnlyCollection<DocumentAddress> written,
        Action<StoredDocument> visit,
        CancellationToken cancel
    ) =>
        await GetAsync(
            (await ListCandidatesAsync(written, cancel)).Except(
                written.Where(address => address.Partition is not null)
            ),
            FetchOptions.Nothing,
            visit,
            cancel
        );

    public async Task TrackAsync(IEnumerable<DocumentAddress> addresses, Func<Task> write, CancellationToken cancel)
    {
        RecentWrites recent = await GetRecentAsync(cancel);
        try
        {
            await write();
        }
        finally
        {
            foreach (DocumentAddress address in addresses)
                recent.Add(address);
        }

        await recent.TrimAsync(context.Limits.KeysInMemory, () =>
            context.Policy.RetryAsync(() => _reader.RefreshAsync(cancel), cancel)
        );
    }

    private Task<RecentWrites> GetRecentAsync(CancellationToken cancel)
    {
        lock (_gate)
            return _recent = _recent is { IsFaulted: false, IsCanceled: false } ? _recent : StartAsync();

        async Task<RecentWrites> StartAsync() =>
            new(wasEmpty: await _reader.CountAsync(null, cancel) == 0 && !HasOtherWriters);
    }

    /// <summary>Lists where documents with these keys may be stored. A search shows only the last refresh, so the caller confirms each address with a real-time get.</summary>
    private async Task<List<DocumentAddress>> ListCandidatesAsync(
        IEnumerable<DocumentAddress> expected,
        CancellationToken cancel
    )
    {
        RecentWrites recent = await GetRecentAsync(cancel);
        List<Key> keys = [.. expected.Select(address => address.Key).Where(recent.MayExist)];
        List<DocumentAddress> candidates =
        [
            .. from key in keys
            from partition in recent.PartitionsOf(key)
            select new DocumentAddress(key, Partition: partition),
        ];
        if (HasOtherWriters && keys.Count > 0)
            await _reader.RefreshAsync(cancel);
        await _reader.FindVisibleAsync(keys, FetchOptions.Nothing, hit => candidates.Add(Placed(hit).Address), cancel);
        return candidates;
    }

    private Task GetAsync(
        IEnumerable<DocumentAddress> addresses,
        FetchOptions fetch,
        Action<StoredDocument> visit,
        CancellationToken cancel
    ) =>
        _reader.GetAsync(
            [.. addresses.Select(address => (partitions.IndexOf(address.Partition), address))],
            fetch,
            stored => visit(Placed(stored)),
            cancel
        );

    private StoredDocument Placed(StoredDocument stored) =>
        stored with
        {
            Partition = partitions.PartitionIn(stored.Index),
        };
}
