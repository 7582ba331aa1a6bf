using System.Collections.Concurrent;
using System.Runtime.CompilerServices;
using System.Text.Json;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.OpenSearch.Transport;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>An index, an alias or a data stream, as a target.</summary>
/// <param name="appendOnly">Whether documents are only ever added, as in a data stream.</param>
internal class IndexTarget(IndexParts parts, string name, bool appendOnly) : IDocumentTarget
{
    /// <summary>A refresh interval that nobody would choose, so that a pause left by a killed load is known as the engine's own.</summary>
    protected const string Paused = "86399s";

    private readonly IndexReader _reader = new(parts.Client, name);
    private readonly CopyFinder _copies = new(parts, name, appendOnly);
    private readonly ConcurrentDictionary<string, bool> _mapped = new();
    private IndexState? _state;
    private IndexState? _surveyed;
    private string? _refreshedAt;
    private bool _isStateFresh;
    private bool _paused;
    private bool _wrote;

    public string Name => name;

    public bool Deletes => !appendOnly;

    public bool IsAppendOnly => appendOnly;

    public string? ComparisonWarning => appendOnly ? DataStreamBlindSpot : parts.SourceOf(name).Describe(name);

    public bool ComparesAll =>
        (appendOnly || ComparisonWarning is null) && !parts.HasPipeline(name) && Definition.VerifyIgnore.Count == 0;

    /// <summary>Whether what a run wrote is searchable when it ends.</summary>
    protected virtual bool Refreshes => Definition.RefreshesIndex;

    protected IndexParts Parts => parts;

    private DocumentLayout Layout => parts.Layout!;

    private IndexTargetDefinition Definition => parts.Definition;

    private string DataStreamBlindSpot =>
        $"{name} is a data stream, so documents are checked for being there, and none of their fields is compared."
        + (
            parts.Admin.LastSeen(name)?.KeepsFrom is { } time
                ? $" It has dropped its old indexes, so documents from before {ValueText.Format(time)} are not looked for."
                : ""
        );

    public bool HasContent(Entity entity) => entity.RowsAt(Layout.Source.Ordinal) is [_, ..];

    public JsonElement Render(Entity entity)
    {
        using var buffer = new PooledBuffer(4096);
        using var writer = new DocumentWriter(Layout, parts.FormsOf(name), buffer, parts.MaxDocumentBytes);
        writer.Write(entity);
        return JsonElement.Parse(buffer.Written.Span, JsonValues.ReaderOptions);
    }

    public async Task<TargetSnapshot?> ReadSnapshotAsync(CancellationToken cancel)
    {
        // Preparing has just described it.
        _surveyed = _isStateFresh ? _state : await parts.Admin.DescribeAsync(name, cancel);
        _isStateFresh = false;
        return _surveyed is null ? null : parts.Surveyor.Of(name, _surveyed);
    }

    public async Task EnsureUnchangedAsync(CancellationToken cancel)
    {
        if (_surveyed is not { } was)
            return;

        IndexState now = await parts.Admin.DescribeAsync(name, cancel)
            ?? throw new SyncException(
                Fault.Fatal,
                $"{parts.Client.Name}: {name} was deleted during the run. The next run loads it again."
            );
        if (!IndexSnapshotReader.IsSameIndex(name, was, now))
            throw new SyncException(
                Fault.Outdated,
                $"{parts.Client.Name}: {name} was replaced or restored during the run."
            );
    }

    public Task<IReadOnlyList<string>> ListRewritersAsync(CancellationToken cancel) =>
        Task.FromResult<IReadOnlyList<string>>(parts.HasPipeline(name) ? [$"the ingest pipeline of {name}"] : []);

    public async Task PrepareAsync(Action<string> warn, CancellationToken cancel)
    {
        _state = await new IndexProvisioner(parts, cancel).EnsureAsync(warn);
        _isStateFresh = true;
        _paused = _state.Setting("refresh_interval") == Paused;
        foreach (string warning in new NarrowFields(parts.Mapping, _state, isThorough: false).Find(_state.Mappings))
            warn(warning);
    }

    public Task CheckAsync(Problems problems, CancellationToken cancel) =>
        new IndexCheckup(parts, problems, cancel).RunAsync(Deletes);

    /// <summary>Nobody misses the refreshes of an index that is still empty.</summary>
    public async Task BeginBulkLoadAsync(CancellationToken cancel)
    {
        if (
            !appendOnly
            && Refreshes
            && _state?.IsOwnedBy(name) == true
            && _state.Setting("refresh_interval") is null
            && await IsEmptyAsync(cancel)
        )
        {
            _paused = true;
            await parts.Admin.SetAsync(_state.Name, new() { ["refresh_interval"] = Paused }, cancel);
        }
    }

    public virtual async Task CompleteAsync(CancellationToken cancel)
    {
        if ((_wrote && Refreshes) || _paused)
            await _reader.RefreshAsync(cancel);
        if (_paused)
            await parts.Admin.SetAsync(name, new() { ["refresh_interval"] = null }, cancel);
        _paused = _wrote = false;
    }

    public async Task<WriteResult> WriteAsync(EntityBatch batch, Func<Task> ensureLockHeld, CancellationToken cancel)
    {
        _wrote = true;
        HashSet<Key> present = appendOnly ? await FindInOlderIndexesAsync(batch, cancel) : [];
        bool isScattered = Deletes && await _copies.IsScatteredAsync(cancel);
        var result = new WriteResult();
        int sent = 0;
        while (sent < batch.Entities.Count)
            sent += await SendPartAsync(batch, sent, present, isScattered, result, ensureLockHeld, cancel);

        if (isScattered)
            await new StrayCopies(parts, _copies, BulkPath()).DeleteAsync(batch, result, ensureLockHeld, cancel);
        return result;
    }

    public async Task<IReadOnlyList<Difference>> CompareAsync(EntityBatch batch, CancellationToken cancel)
    {
        bool isScattered = Deletes && await _copies.IsScatteredAsync(cancel);
        List<Difference> differences = [];
        int compared = 0;
        while (compared < batch.Entities.Count)
        {
            IEnumerable<KeyedEntity> remaining = batch.Entities.Skip(compared);
            using var comparison = new BatchComparison(parts, name, remaining, appendOnly, isScattered);
            await _copies.VisitAsync(comparison.Keys, comparison.Fetch, comparison.Visit, cancel);
            differences.AddRange(comparison.Finish());
            compared += comparison.Count;
        }

        return differences;
    }

    public async Task<IReadOnlyList<EmptiedPart>> FindEmptiedAsync(EntityBatch batch, CancellationToken cancel) =>
        appendOnly ? [] : await new ChildCensus(parts, name, _copies).FindEmptiedAsync(batch, cancel);

    public async Task<long> CountHavingAsync(string part, CancellationToken cancel) =>
        appendOnly ? 0 : await new ChildCensus(parts, name, _copies).CountHavingAsync(part, cancel);

    public async Task<IReadOnlyDictionary<Key, string>?> ReadFingerprintsAsync(
        IReadOnlyList<Key> keys,
        CancellationToken cancel
    )
    {
        if (appendOnly)
            return null;

        // Asking whether an unrouted index has stray copies would cost every run two more requests.
        List<StoredDocument> held = [];
        Key[] ids = [.. keys.Distinct().Where(BulkRequest.IsValidId)];
        if (Definition.Routing is null)
            await _reader.GetAsync(ids, Fetch.Nothing, held.Add, cancel);
        else
            await _copies.VisitAsync(ids, Fetch.Nothing, held.Add, cancel);

        return held.GroupBy(copy => copy.Key, copy => copy.Version)
            .ToDictionary(versions => versions.Key, versions => string.Join(',', versions.Order()));
    }

    public async IAsyncEnumerable<IReadOnlyList<Key>> ListKeysAsync(
        IReadOnlyList<TargetStore> stores,
        [EnumeratorCancellation] CancellationToken cancel
    )
    {
        // Whatever is listed must be found when it is looked up, also if it was routed since the last look.
        _copies.Forget();
        await _reader.RefreshAsync(cancel);
        await foreach (IReadOnlyList<Key> page in _reader.ScrollAsync(null, cancel))
            yield return page;
    }

    public Task<long> CountAsync(CancellationToken cancel) => _reader.CountAsync(null, cancel);

    public async Task<bool> IsEmptyAsync(CancellationToken cancel) =>
        await _reader.CountVisibleAsync(null, cancel) == 0 && await CountAsync(cancel) == 0;

    /// <summary>Sends the entities from a position on, as many as make one part.</summary>
    /// <returns>How many it took: none if a field was mapped after the documents were made, and so may ask for another form.</returns>
    private async Task<int> SendPartAsync(
        EntityBatch batch,
        int start,
        HashSet<Key> present,
        bool isScattered,
        WriteResult result,
        Func<Task> ensureLockHeld,
        CancellationToken cancel
    )
    {
        (int taken, int earlierFailures) = (0, result.Failures.Count);
        FieldForms forms = parts.FormsOf(name);
        using var bulk = new BulkRequest(parts, BulkPath(), batch.Version, result);
        using var writer = new DocumentWriter(Layout, forms, bulk.Buffer, parts.MaxDocumentBytes);
        while (start + taken < batch.Entities.Count && bulk.Buffer.Length < IndexParts.PartBytes)
        {
            (Key key, Entity? entity) = batch.Entities[start + taken++];
            if (entity is not null && !present.Contains(key))
                bulk.AddDocument(key, parts.RoutingOf(entity), createOnly: appendOnly, writer, entity);
            else if (entity is null && Deletes && !isScattered && BulkRequest.IsValidId(key))
                bulk.AddDelete(key, null);
        }

        await MapAsync(writer.Untyped, cancel);
        if (writer.Untyped.Keys.Any(path => forms.TypeOf(path) != parts.FormsOf(name).TypeOf(path)))
        {
            result.Failures.RemoveRange(earlierFailures, result.Failures.Count - earlierFailures);
            return 0;
        }

        await bulk.SendAsync(ensureLockHeld, cancel);
        return taken;
    }

    /// <summary>A data stream refuses a repeated id only within its newest index. The others change no more, so one refresh does for them.</summary>
    private async Task<HashSet<Key>> FindInOlderIndexesAsync(EntityBatch batch, CancellationToken cancel)
    {
        HashSet<Key> present = [];
        string? newest = parts.Admin.LastSeen(name)?.Name;
        if (newest != _refreshedAt)
            await _reader.RefreshAsync(cancel);
        IEnumerable<Key> keys = batch.Entities.Select(item => item.Key);
        await _reader.FindVisibleAsync(keys, Fetch.Nothing, stored => present.Add(stored.Key), cancel);
        _refreshedAt = newest;
        return present;
    }

    /// <summary>Requiring the alias keeps OpenSearch from making a bare index of its name if the real one is deleted in mid-run.</summary>
    private string BulkPath() =>
        $"{OpenSearchClient.Path(name, "_bulk")}?filter_path=items.*.status,items.*.error"
        + (_state is { IsDataStream: false } && _state.Name != name ? "&require_alias=true" : "")
        + (Definition.Pipeline is { } pipeline ? $"&pipeline={Uri.EscapeDataString(pipeline)}" : "");

    private async Task MapAsync(Dictionary<string, object> untyped, CancellationToken cancel)
    {
        (string Path, ColumnType Type)[] fields =
        [
            .. untyped
                .Where(field => !_mapped.ContainsKey(field.Key))
                .Select(field => (field.Key, IndexMapping.TypeOf(field.Value)))
                .Where(field => field.Item2.Kind != ValueKind.Any),
        ];
        if (fields.Length > 0)
            await new IndexProvisioner(parts, cancel).MapAsync(name, fields);
        foreach ((string path, _) in fields)
            _mapped[path] = true;
    }
}
