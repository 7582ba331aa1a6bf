using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.Targets;

namespace SyncEngine.OpenSearch.Indexes.Writing;

/// <summary>
/// Writes documents under <c>"write": "merge"</c>. It reads each stored document, replaces the engine's fields, and
/// writes the result only if the document is still as it was read. That condition keeps another writer's update from
/// being lost. It also keeps a stalled process from overwriting a later write.
/// </summary>
internal sealed class MergingWriter(IndexContext context, ICopyFinder finder, BulkRoute route, BatchWriteContext write)
{
    private const int MaxAttempts = 10;

    private readonly Dictionary<Key, long> _deletedVersions = [];

    /// <summary>The documents that have moved, and whose old copy another writer changed before it could be deleted.</summary>
    private readonly HashSet<Key> _changedInOldPlace = [];

    public async Task WriteAsync(List<DocumentDraft> drafts)
    {
        for (int attempt = 0; drafts.Count > 0; attempt++)
        {
            if (attempt == MaxAttempts)
                throw new SyncException(
                    Fault.Transient,
                    $"{context.Client.Name}: another writer keeps changing the documents that are being merged."
                );
            drafts = await TryWriteAsync(drafts, await finder.ReadAsync(drafts, write.Cancel));
        }
    }

    /// <returns>The drafts to try again, because another writer changed their stored documents after the engine had read them.</returns>
    private async Task<List<DocumentDraft>> TryWriteAsync(
        List<DocumentDraft> drafts,
        ILookup<Key, StoredDocument> stored
    )
    {
        drafts = drafts.FindAll(draft => !IsSuperseded(draft.Key, stored[draft.Key]));
        var outcome = new WriteResult();
        HashSet<Key> changed = await SendDocumentsAsync(drafts, stored, outcome);

        // An old copy is deleted only once its fields are in the new one.
        HashSet<Key> unwritten = [.. changed, .. outcome.Failures.Select(failure => failure.Key)];
        using var deletes = new BulkRequest(context, route, write.Version, outcome);
        foreach (DocumentDraft draft in drafts.Where(draft => !unwritten.Contains(draft.Key)))
        {
            foreach (StoredDocument copy in stored[draft.Key].Where(copy => draft.IsDelete || !IsInPlace(copy, draft)))
                deletes.AddIfUnchanged(copy, []);
        }

        await deletes.SendAsync(write.EnsureLockHeld, write.Cancel);
        _changedInOldPlace.UnionWith(deletes.Changed.Keys);
        changed.UnionWith(deletes.Changed.Keys);

        HashSet<Key> failed = [.. outcome.Failures.Select(failure => failure.Key)];
        List<DocumentDraft> done = drafts.FindAll(draft => !changed.Contains(draft.Key) && !failed.Contains(draft.Key));
        write.Result.Failures.AddRange(outcome.Failures.DistinctBy(failure => failure.Key));
        write.Result.Written += done.Count(draft => !draft.IsDelete);
        write.Result.Deleted += done.Count(draft => draft.IsDelete && stored.Contains(draft.Key));
        return drafts.FindAll(draft => changed.Contains(draft.Key) && !failed.Contains(draft.Key));
    }

    /// <summary>An alias may give a routing value to a document that was sent without one.</summary>
    private bool IsInPlace(StoredDocument copy, DocumentDraft draft) =>
        copy.Address == draft.Address
        || (draft.Address.Routing is null && copy.Routing is not null && copy.Routing == context.AliasRouting);

    private bool IsSuperseded(Key key, IEnumerable<StoredDocument> copies)
    {
        long newest = copies.Select(copy => DocumentMerger.VersionOf(copy.Source)).DefaultIfEmpty().Max();
        if (newest > write.Version)
            write.Result.Superseded.Add((key, newest));
        return newest > write.Version;
    }

    /// <returns>The keys whose writes the server refused, because the stored document changed after the engine had read it.</returns>
    private async Task<HashSet<Key>> SendDocumentsAsync(
        List<DocumentDraft> drafts,
        ILookup<Key, StoredDocument> stored,
        WriteResult outcome
    )
    {
        using var bulk = new BulkRequest(context, route, write.Version, outcome);
        using var merger = new DocumentMerger();
        foreach (DocumentDraft draft in drafts)
        {
            // Of two copies, the one that another writer is more likely to have updated last comes first.
            List<StoredDocument> copies =
            [
                .. stored[draft.Key].OrderBy(copy => IsInPlace(copy, draft) == _changedInOldPlace.Contains(draft.Key)),
            ];
            long deletedVersion = _deletedVersions.GetValueOrDefault(draft.Key);
            if (draft.IsDelete)
            {
                if (copies is [] && context.IsAddressedByKey)
                    bulk.AddIfAbsent(draft.Address, deletedVersion, []);
                continue;
            }

            ReadOnlySpan<byte> json = merger.Merge(draft.Json, copies.Select(copy => copy.Source), write.Version).Span;
            if (copies.FindIndex(copy => IsInPlace(copy, draft)) is >= 0 and int inPlace)
                bulk.AddIfUnchanged(copies[inPlace], json);
            else
                bulk.AddIfAbsent(draft.Address, deletedVersion, json);
        }

        await bulk.SendAsync(write.EnsureLockHeld, write.Cancel);
        foreach ((Key key, long version) in bulk.Changed)
            _deletedVersions[key] = version;
        return [.. bulk.Changed.Keys];
    }
}
