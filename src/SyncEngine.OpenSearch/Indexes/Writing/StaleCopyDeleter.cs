using SyncEngine.Keys;
using SyncEngine.Targets;

namespace SyncEngine.OpenSearch.Indexes.Writing;

/// <summary>
/// Performs a batch's deletes in an index with custom routing or with partitions. It deletes a removed entity's document
/// wherever it is, and deletes the old copy that remains when a document's routing value or partition changes.
/// </summary>
internal sealed class StaleCopyDeleter(IndexContext context, ICopyFinder finder, BulkRoute route)
{
    /// <summary>Call it once the drafts' documents have been sent.</summary>
    public async Task DeleteAsync(IReadOnlyList<DocumentDraft> drafts, BatchWriteContext write)
    {
        (long version, WriteResult result, Func<Task> ensureLockHeld, CancellationToken cancel) = write;
        HashSet<Key> unsettled = Unsettled(result);
        DocumentDraft[] settled = [.. drafts.Where(draft => !unsettled.Contains(draft.Key))];
        List<StoredDocument> found = [];
        await finder.VisitOthersAsync([.. settled.Select(item => item.Address)], found.Add, cancel);
        ILookup<Key, StoredDocument> copies = found.ToLookup(copy => copy.Key);

        var deletes = new WriteResult();
        using var bulk = new BulkRequest(context, route, version, deletes);
        foreach (DocumentDraft draft in settled)
        {
            Key key = draft.Key;
            if (draft.IsDelete)
                DeleteAll(bulk, key, copies[key]);
            else if (RivalVersion(copies[key], draft.Address, version) is long rival)
                deletes.Superseded.Add((key, rival));
            else
                DeleteOlder(bulk, copies[key], draft.Address, version);
        }

        await bulk.SendAsync(ensureLockHeld, cancel);

        HashSet<Key> refused = Unsettled(deletes);
        result.Deleted += settled.Count(item =>
            item.IsDelete && copies.Contains(item.Key) && !refused.Contains(item.Key)
        );
        result.Failures.AddRange(deletes.Failures.DistinctBy(failure => failure.Key));
        result.Superseded.AddRange(
            deletes.Superseded.OrderByDescending(item => item.Version).DistinctBy(item => item.Key)
        );
    }

    private static HashSet<Key> Unsettled(WriteResult result) =>
        [.. result.Failures.Select(failure => failure.Key), .. result.Superseded.Select(item => item.Key)];

    /// <summary>
    /// Returns the version of another copy that is at least as new as the document just written, or null if there is
    /// none. The entity must then be read again to decide which copy is right.
    /// </summary>
    private static long? RivalVersion(IEnumerable<StoredDocument> copies, DocumentAddress address, long written)
    {
        StoredDocument[] recent = [.. copies.Where(copy => copy.Version >= written)];
        bool hasRival =
            recent.Length > 1 || recent.Any(copy => copy.Version > written || copy.Partition != address.Partition);
        return hasRival ? recent.Max(copy => copy.Version) : null;
    }

    /// <summary>
    /// Deletes the older copies that are in another place. An outdated search result can show an old copy on
    /// the shard that now holds the new document, so the server checks the version again.
    /// </summary>
    private static void DeleteOlder(
        BulkRequest bulk,
        IEnumerable<StoredDocument> copies,
        DocumentAddress address,
        long written
    )
    {
        foreach (StoredDocument copy in copies.Where(copy => copy.Version < written && copy.Address != address))
            bulk.AddDelete(copy.Address, onlyIfOlder: true);
    }

    private void DeleteAll(BulkRequest bulk, Key key, IEnumerable<StoredDocument> copies)
    {
        HashSet<DocumentAddress> addresses = [.. copies.Select(copy => copy.Address)];

        // Send a delete even if no copy was found. The server remembers its version, and so rejects a late write from a
        // stalled process.
        if (context.IsAddressedByKey)
            addresses.Add(new(key));
        foreach (DocumentAddress address in addresses)
            bulk.AddDelete(address);
    }
}
