using SyncEngine.Keys;
using SyncEngine.OpenSearch.Indexes.Writing;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Finds every stored copy of a document. An id is unique only within one shard of one index, so a document whose routing
/// or partition has changed can have a copy in its old place.
/// </summary>
internal interface ICopyFinder
{
    /// <summary>Whether a document may be stored elsewhere than its id alone would say.</summary>
    Task<bool> MayMoveAsync(CancellationToken cancel);

    /// <summary>Discards what is known about the index, because another process may have written to it.</summary>
    void Invalidate();

    /// <summary>Calls <paramref name="visit"/> once for each stored copy of the documents with these keys.</summary>
    /// <param name="expected">Each key, with the place where its document belongs if that is known.</param>
    Task VisitAsync(
        IReadOnlyCollection<DocumentAddress> expected,
        FetchOptions fetch,
        Action<StoredDocument> visit,
        CancellationToken cancel
    );

    /// <summary>Visits the copies with no <c>_source</c>. It may leave out those that have just been written.</summary>
    Task VisitOthersAsync(
        IReadOnlyCollection<DocumentAddress> written,
        Action<StoredDocument> visit,
        CancellationToken cancel
    ) => VisitAsync(written, FetchOptions.Nothing, visit, cancel);

    /// <summary>Runs a write, so that the documents at these addresses are found afterwards.</summary>
    Task TrackAsync(IEnumerable<DocumentAddress> addresses, Func<Task> write, CancellationToken cancel) => write();

    /// <summary>Reads every stored copy of the drafts' documents, with its <c>_source</c>.</summary>
    async Task<ILookup<Key, StoredDocument>> ReadAsync(IEnumerable<DocumentDraft> drafts, CancellationToken cancel)
    {
        List<StoredDocument> found = [];
        await VisitAsync(
            [.. drafts.Select(draft => draft.Address)],
            new(source: true),
            stored => found.Add(stored.Keep()),
            cancel
        );
        return found.ToLookup(copy => copy.Key);
    }
}
