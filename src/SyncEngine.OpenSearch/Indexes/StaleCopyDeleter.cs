using SyncEngine.Keys;
using SyncEngine.Targets;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Performs a batch's deletes in an index with custom routing. It deletes a removed entity's document from whichever
/// shard holds it, and deletes the old copy that remains when a document's routing value changes.
/// </summary>
internal sealed class StaleCopyDeleter(IndexContext context, DocumentCopyFinder finder, string bulkPath)
{
    /// <param name="result">
    /// The result of writing the batch's documents. The outcome of the deletes is added to it.
    /// </param>
    public async Task DeleteAsync(
        EntityBatch batch,
        WriteResult result,
        Func<Task> ensureLockHeld,
        CancellationToken cancel
    )
    {
        HashSet<Key> unsettled = Unsettled(result);
        KeyedEntity[] settled =
        [
            .. batch.Entities.Where(item => BulkRequest.IsValidId(item.Key) && !unsettled.Contains(item.Key)),
        ];
        List<StoredDocument> found = [];
        await finder.VisitAsync([.. settled.Select(item => item.Key)], FetchOptions.Nothing, found.Add, cancel);
        ILookup<Key, StoredDocument> copies = found.ToLookup(copy => copy.Key);

        var deletes = new WriteResult();
        using var bulk = new BulkRequest(context, bulkPath, batch.Version, deletes);
        foreach ((Key key, Entity? entity) in settled)
        {
            if (entity is null)
                DeleteAll(bulk, key, copies[key]);
            else if (RivalVersion(copies[key], batch.Version) is long rival)
                deletes.Superseded.Add((key, rival));
            else
                DeleteOlder(bulk, copies[key], context.RoutingOf(entity), batch.Version);
        }

        await bulk.SendAsync(ensureLockHeld, cancel);

        HashSet<Key> refused = Unsettled(deletes);
        result.Deleted += settled.Count(item =>
            item.Entity is null && copies.Contains(item.Key) && !refused.Contains(item.Key)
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
    private static long? RivalVersion(IEnumerable<StoredDocument> copies, long written)
    {
        long[] recent = [.. copies.Select(copy => copy.Version).Where(version => version >= written)];
        bool hasRival = recent.Length > 1 || recent.Any(version => version > written);
        return hasRival ? recent.Max() : null;
    }

    /// <summary>
    /// Deletes the older copies that have a different routing value. An outdated search result can show an old copy on
    /// the shard that now holds the new document, so the server checks the version again.
    /// </summary>
    private static void DeleteOlder(BulkRequest bulk, IEnumerable<StoredDocument> copies, string? routing, long written)
    {
        foreach (StoredDocument copy in copies.Where(copy => copy.Version < written && copy.Routing != routing))
            bulk.AddDelete(copy.Key, copy.Routing, onlyIfOlder: true);
    }

    private void DeleteAll(BulkRequest bulk, Key key, IEnumerable<StoredDocument> copies)
    {
        HashSet<string?> routings = [.. copies.Select(copy => copy.Routing)];

        // Send a delete even if no copy was found. The server remembers its version, and so rejects a late write from a
        // stalled process.
        if (context.Definition.Routing is null)
            routings.Add(null);
        foreach (string? routing in routings)
            bulk.AddDelete(key, routing);
    }
}
