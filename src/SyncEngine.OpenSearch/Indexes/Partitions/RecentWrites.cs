using System.Collections;
using System.Runtime.InteropServices;
using SyncEngine.Keys;
using SyncEngine.OpenSearch.Indexes.Writing;

namespace SyncEngine.OpenSearch.Indexes.Partitions;

/// <summary>
/// Remembers where this process has written documents that a search cannot see yet. It is thread-safe.
/// </summary>
/// <param name="wasEmpty">Whether the indexes were empty at the start, so that they hold only what is added here.</param>
internal sealed class RecentWrites(bool wasEmpty)
{
    private const int FilterBits = 1 << 26;
    private const int FilterHashes = 4;

    private readonly Lock _gate = new();

    /// <summary>A Bloom filter of all added keys. It lets a first load skip the search for older copies.</summary>
    private readonly BitArray? _everWritten = wasEmpty ? new(FilterBits) : null;

    private Dictionary<Key, string?[]> _sinceRefresh = [];

    /// <summary>The writes that a refresh in progress is about to make visible.</summary>
    private Dictionary<Key, string?[]>? _beingRefreshed;

    /// <summary>Call it once the write has ended, whether or not it succeeded.</summary>
    public void Add(DocumentAddress address)
    {
        lock (_gate)
        {
            string?[] known = _sinceRefresh.GetValueOrDefault(address.Key, []);
            if (!known.Contains(address.Partition))
                _sinceRefresh[address.Key] = [.. known, address.Partition];
            for (int i = 0; _everWritten is not null && i < FilterHashes; i++)
                _everWritten[BitOf(address.Key, i)] = true;
        }
    }

    /// <summary>False if the indexes certainly have no document with this key.</summary>
    public bool MayExist(Key key)
    {
        lock (_gate)
            return _everWritten is null || Enumerable.Range(0, FilterHashes).All(i => _everWritten[BitOf(key, i)]);
    }

    /// <summary>The partitions to which the key was written since the last refresh. Call it before the search, and not after: a refresh between the two would clear a write that the search did not see.</summary>
    public string?[] PartitionsOf(Key key)
    {
        lock (_gate)
            return [.. _sinceRefresh.GetValueOrDefault(key, []), .. _beingRefreshed?.GetValueOrDefault(key) ?? []];
    }

    /// <summary>If more keys than the limit are remembered, refreshes the indexes and forgets those keys.</summary>
    public async Task TrimAsync(int limit, Func<Task> refresh)
    {
        lock (_gate)
        {
            if (_sinceRefresh.Count <= limit || _beingRefreshed is not null)
                return;
            (_beingRefreshed, _sinceRefresh) = (_sinceRefresh, []);
        }

        await refresh();
        lock (_gate)
            _beingRefreshed = null;
    }

    private static int BitOf(Key key, int round)
    {
        // Two different hash functions, because 32 bits alone would collide for many of a million keys.
        var second = new HashCode();
        second.AddBytes(MemoryMarshal.AsBytes(key.Text.AsSpan()));
        return unchecked(key.Text.GetHashCode(StringComparison.Ordinal) + (round * second.ToHashCode()))
            & (FilterBits - 1);
    }
}
