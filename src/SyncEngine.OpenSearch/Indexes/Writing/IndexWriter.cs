using System.Collections.Concurrent;
using SyncEngine.Keys;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.OpenSearch.Embeddings;
using SyncEngine.OpenSearch.Indexes.Partitions;
using SyncEngine.OpenSearch.Transport;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Indexes.Writing;

/// <summary>Writes batches of entities to an index or a data stream, in parts of limited size.</summary>
/// <param name="partitions">Null unless the index has partitions.</param>
/// <param name="appendOnly">Whether documents are only ever added, as in a data stream.</param>
internal sealed class IndexWriter(
    IndexContext context,
    string name,
    ICopyFinder copies,
    PartitionSet? partitions,
    bool appendOnly
)
{
    private readonly IndexReader _reader = new(context.Client, name);
    private readonly ConcurrentDictionary<string, bool> _mapped = new();
    private string? _refreshedAt;

    /// <summary>
    /// Whether the name is an alias. <c>require_alias</c> then stops OpenSearch from creating an unmapped index with that
    /// name if the real index is deleted during a run.
    /// </summary>
    public bool RequiresAlias { get; set; }

    /// <summary>For a rebuild: finds the documents of the live index, whose vectors are reused.</summary>
    public ICopyFinder? Predecessor { get; set; }

    private BulkRoute Route =>
        new(
            $"{OpenSearchClient.Path(name, "_bulk")}?filter_path=items.*.status,items.*.error"
                + (RequiresAlias && partitions is null ? "&require_alias=true" : "")
                + (context.Definition.Pipeline is { } pipeline ? $"&pipeline={Uri.EscapeDataString(pipeline)}" : ""),
            partitions
        );

    public async Task<WriteResult> WriteAsync(EntityBatch batch, Func<Task> ensureLockHeld, CancellationToken cancel)
    {
        var write = new BatchWriteContext(batch.Version, new(), ensureLockHeld, cancel);
        IReadOnlyList<KeyedEntity> due = appendOnly
            ? await LeaveOutStoredAsync(batch, cancel)
            : [.. batch.Entities.Where(item => item.Entity is not null || BulkRequest.IsValidId(item.Key))];
        int sent = 0;
        while (sent < due.Count)
        {
            FieldConverters converters = context.ConvertersOf(name);
            using var drafts = new DocumentDrafts(context, converters, due.Skip(sent));
            await MapAsync(drafts.UntypedSamples, cancel);

            // The values of a field that was mapped meanwhile may need another conversion, so they are serialized again.
            if (
                drafts.UntypedSamples.Keys.Any(path =>
                    converters.TypeOf(path) != context.ConvertersOf(name).TypeOf(path)
                )
            )
                continue;

            // In the order of their partitions, the documents of one bulk request touch few indexes.
            List<DocumentDraft> valid = write.RecordFailures(
                partitions is null
                    ? drafts.Items
                    : (await partitions.EnsureAsync(drafts.Items, cancel)).OrderBy(
                        draft => draft.Address.Partition,
                        StringComparer.Ordinal
                    )
            );
            await (context.Embeddings.Count == 0 ? WriteAsync(valid, write) : EmbedAndWriteAsync(valid, write));
            sent += drafts.Items.Count;
        }

        return write.Result;
    }

    private async Task EmbedAndWriteAsync(List<DocumentDraft> drafts, BatchWriteContext write)
    {
        await WriteAsync(drafts.FindAll(draft => draft.IsDelete), write);
        var embedder = new DraftEmbedder(context.Embeddings, Predecessor is null ? [copies] : [copies, Predecessor]);
        await WriteAsync(
            write.RecordFailures(await embedder.EmbedAsync(drafts.Where(draft => !draft.IsDelete), write.Cancel)),
            write
        );
    }

    private Task WriteAsync(List<DocumentDraft> drafts, BatchWriteContext write)
    {
        IEnumerable<DocumentAddress> written = drafts.Where(draft => !draft.IsDelete).Select(draft => draft.Address);
        return copies.TrackAsync(written, SendAsync, write.Cancel);

        Task SendAsync() =>
            context.Definition.Merges
                ? new MergingWriter(context, copies, Route, write).WriteAsync(drafts)
                : ReplaceAsync(drafts, write);
    }

    private async Task ReplaceAsync(List<DocumentDraft> drafts, BatchWriteContext write)
    {
        bool mayMove = !appendOnly && await copies.MayMoveAsync(write.Cancel);
        using (var bulk = new BulkRequest(context, Route, write.Version, write.Result))
        {
            foreach (DocumentDraft draft in drafts)
            {
                if (!draft.IsDelete)
                    bulk.AddDocument(draft.Address, draft.Json.Span, createOnly: appendOnly);
                else if (!mayMove)
                    bulk.AddDelete(draft.Address);
            }

            await bulk.SendAsync(write.EnsureLockHeld, write.Cancel);
        }

        if (mayMove)
            await new StaleCopyDeleter(context, copies, Route).DeleteAsync(drafts, write);
    }

    /// <summary>
    /// Returns the entities that a data stream lacks. The server rejects a duplicate id only within the newest backing
    /// index. The older ones no longer change, so one refresh after each rollover is enough.
    /// </summary>
    private async Task<List<KeyedEntity>> LeaveOutStoredAsync(EntityBatch batch, CancellationToken cancel)
    {
        HashSet<Key> present = [];
        string? newest = context.Admin.LastSeen(name)?.Name;
        if (newest != _refreshedAt)
            await _reader.RefreshAsync(cancel);
        IEnumerable<Key> keys = batch.Entities.Select(item => item.Key);
        await _reader.FindVisibleAsync(keys, FetchOptions.Nothing, stored => present.Add(stored.Key), cancel);
        _refreshedAt = newest;
        return [.. batch.Entities.Where(item => item.Entity is not null && !present.Contains(item.Key))];
    }

    private async Task MapAsync(Dictionary<string, object> untyped, CancellationToken cancel)
    {
        (string Path, ColumnType Type)[] fields =
        [
            .. from field in untyped
            where !_mapped.ContainsKey(field.Key)
            let kind = MappingBuilder.KindOf(field.Value)
            where kind != ValueKind.Any
            select (field.Key, ColumnType.Any with { Kind = kind }),
        ];
        if (fields.Length > 0)
            await (partitions?.RunExclusiveAsync(PutAsync, cancel) ?? PutAsync());
        foreach ((string path, _) in fields)
            _mapped[path] = true;

        Task PutAsync() => new IndexProvisioner(context, cancel).MapAsync(name, partitions?.SearchName ?? name, fields);
    }
}
