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
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// The sync target for an OpenSearch index, alias or data stream. It writes, compares and lists documents.
/// </summary>
/// <param name="appendOnly">Whether documents are only ever added, as in a data stream.</param>
internal class IndexTarget(IndexContext context, string name, bool appendOnly) : IDocumentTarget
{
    /// <summary>
    /// The refresh interval that pauses refreshes during a first load. No user would choose this value, so if a load is
    /// killed, the next run recognizes the value and resets it.
    /// </summary>
    protected const string PausedInterval = "86399s";

    private readonly IndexReader _reader = new(context.Client, name);
    private readonly DocumentCopyFinder _copies = new(context, name, appendOnly);
    private readonly ConcurrentDictionary<string, bool> _mapped = new();
    private IndexState? _state;
    private IndexState? _snapshotState;
    private string? _refreshedAt;
    private bool _isStateFresh;
    private bool _paused;
    private bool _wrote;

    public string Name => name;

    public bool Deletes => !appendOnly;

    public bool IsAppendOnly => appendOnly;

    public CodedMessage? ComparisonWarning =>
        (appendOnly ? DataStreamWarning : context.SourceFilterOf(name).Describe(name)) is { } text
            ? new(MessageCode.NotFullyCompared, text)
            : null;

    public bool ComparesAll =>
        (appendOnly || ComparisonWarning is null) && !context.HasPipeline(name) && Definition.VerifyIgnore.Count == 0;

    /// <summary>
    /// Whether to refresh the index at the end of a run, so that the written documents are searchable at once.
    /// </summary>
    protected virtual bool Refreshes => Definition.RefreshesIndex;

    protected IndexContext Context => context;

    private DocumentLayout Layout => context.Layout!;

    private IndexTargetDefinition Definition => context.Definition;

    private string DataStreamWarning =>
        $"{name} is a data stream, so documents are checked for being there, and none of their fields is compared."
        + (
            context.Admin.LastSeen(name)?.RetainedSince is { } time
                ? $" It has dropped its old indexes, so documents from before {ValueText.Format(time)} are not looked for."
                : ""
        );

    public bool HasContent(Entity entity) => entity.RowsAt(Layout.Source.Ordinal) is [_, ..];

    public JsonElement Render(Entity entity)
    {
        using var buffer = new PooledBuffer(4096);
        using var writer = new DocumentWriter(Layout, context.ConvertersOf(name), buffer, context.MaxDocumentBytes);
        writer.Write(entity);
        return JsonElement.Parse(buffer.Written.Span, JsonValues.ReaderOptions);
    }

    public async Task<TargetSnapshot?> ReadSnapshotAsync(CancellationToken cancel)
    {
        // Reuse the state that PrepareAsync has just read, to save a request.
        _snapshotState = _isStateFresh ? _state : await context.Admin.DescribeAsync(name, cancel);
        _isStateFresh = false;
        return _snapshotState is null ? null : context.SnapshotReader.Of(name, _snapshotState);
    }

    public async Task EnsureUnchangedAsync(CancellationToken cancel)
    {
        if (_snapshotState is not { } was)
            return;

        IndexState now = await context.Admin.DescribeAsync(name, cancel)
            ?? throw new SyncException(
                Fault.Fatal,
                MessageCode.ServerReplaced,
                $"{context.Client.Name}: {name} was deleted during the run. The next run loads it again."
            );
        if (!IndexSnapshotReader.IsSameIndex(name, was, now))
            throw new SyncException(
                Fault.Outdated,
                $"{context.Client.Name}: {name} was replaced or restored during the run."
            );
    }

    public Task<IReadOnlyList<string>> ListRewritersAsync(CancellationToken cancel) =>
        Task.FromResult<IReadOnlyList<string>>(context.HasPipeline(name) ? [$"the ingest pipeline of {name}"] : []);

    public async Task PrepareAsync(Action<CodedMessage> warn, CancellationToken cancel)
    {
        _state = await new IndexProvisioner(context, cancel).EnsureAsync(warn);
        _isStateFresh = true;
        _paused = _state.Setting("refresh_interval") == PausedInterval;
        foreach (
            string warning in new LossyFieldFinder(context.Mapping, _state, isThorough: false).Find(_state.Mappings)
        )
            warn(new(MessageCode.LossyField, warning));
    }

    public Task CheckAsync(Problems problems, CancellationToken cancel) =>
        new IndexChecker(context, problems, cancel).RunAsync(Deletes);

    /// <summary>
    /// Pauses refreshes to speed up the load. This is done only for an empty index, where no search depends on them
    /// yet.
    /// </summary>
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
            await context.Admin.SetAsync(_state.Name, new() { ["refresh_interval"] = PausedInterval }, cancel);
        }
    }

    public virtual async Task CompleteAsync(CancellationToken cancel)
    {
        if ((_wrote && Refreshes) || _paused)
            await _reader.RefreshAsync(cancel);
        if (_paused)
            await context.Admin.SetAsync(name, new() { ["refresh_interval"] = null }, cancel);
        _paused = _wrote = false;
    }

    public async Task<WriteResult> WriteAsync(EntityBatch batch, Func<Task> ensureLockHeld, CancellationToken cancel)
    {
        _wrote = true;
        HashSet<Key> present = appendOnly ? await FindInOlderIndexesAsync(batch, cancel) : [];
        bool usesRouting = Deletes && await _copies.UsesRoutingAsync(cancel);
        var result = new WriteResult();
        int sent = 0;
        while (sent < batch.Entities.Count)
            sent += await SendPartAsync(batch, sent, present, usesRouting, result, ensureLockHeld, cancel);

        if (usesRouting)
            await new StaleCopyDeleter(context, _copies, BulkPath()).DeleteAsync(batch, result, ensureLockHeld, cancel);
        return result;
    }

    public async Task<IReadOnlyList<Difference>> CompareAsync(EntityBatch batch, CancellationToken cancel)
    {
        bool usesRouting = Deletes && await _copies.UsesRoutingAsync(cancel);
        List<Difference> differences = [];
        int compared = 0;
        while (compared < batch.Entities.Count)
        {
            IEnumerable<KeyedEntity> remaining = batch.Entities.Skip(compared);
            using var comparison = new BatchComparison(context, name, remaining, appendOnly, usesRouting);
            await _copies.VisitAsync(comparison.Keys, comparison.Fetch, comparison.Visit, cancel);
            differences.AddRange(comparison.Finish());
            compared += comparison.Count;
        }

        return differences;
    }

    public async Task<IReadOnlyList<EmptiedPart>> FindEmptiedAsync(EntityBatch batch, CancellationToken cancel) =>
        appendOnly ? [] : await new EmptiedChildFinder(context, name, _copies).FindEmptiedAsync(batch, cancel);

    public async Task<long> CountHavingAsync(string part, CancellationToken cancel) =>
        appendOnly ? 0 : await new EmptiedChildFinder(context, name, _copies).CountHavingAsync(part, cancel);

    public async Task<IReadOnlyDictionary<Key, string>?> ReadFingerprintsAsync(
        IReadOnlyList<Key> keys,
        CancellationToken cancel
    )
    {
        if (appendOnly)
            return null;

        // With no routing configured, use a plain get. Checking the index for routed copies would cost every run two
        // more requests.
        List<StoredDocument> held = [];
        Key[] ids = [.. keys.Distinct().Where(BulkRequest.IsValidId)];
        if (Definition.Routing is null)
            await _reader.GetAsync(ids, FetchOptions.Nothing, held.Add, cancel);
        else
            await _copies.VisitAsync(ids, FetchOptions.Nothing, held.Add, cancel);

        return held.GroupBy(copy => copy.Key, copy => copy.Version)
            .ToDictionary(versions => versions.Key, versions => string.Join(',', versions.Order()));
    }

    public async IAsyncEnumerable<IReadOnlyList<Key>> ListKeysAsync(
        IReadOnlyList<TargetStore> stores,
        [EnumeratorCancellation] CancellationToken cancel
    )
    {
        // Every listed key must be found when it is read later, even if another writer has routed the document since
        // the read strategy was cached.
        _copies.Invalidate();
        await _reader.RefreshAsync(cancel);
        await foreach (IReadOnlyList<Key> page in _reader.ScrollAsync(null, cancel))
            yield return page;
    }

    public Task<long> CountAsync(CancellationToken cancel) => _reader.CountAsync(null, cancel);

    public Task<bool> RefersToOthersAsync(CancellationToken cancel) => Task.FromResult(false);

    public async Task<bool> IsEmptyAsync(CancellationToken cancel) =>
        await _reader.CountVisibleAsync(null, cancel) == 0 && await CountAsync(cancel) == 0;

    /// <summary>
    /// Serializes and sends entities from position <paramref name="start"/>, until their documents fill
    /// <see cref="IndexContext.PartBytes"/>.
    /// </summary>
    /// <returns>
    /// How many entities were handled. Zero if a new field was mapped meanwhile, because its values may then need
    /// another conversion and must be serialized again.
    /// </returns>
    private async Task<int> SendPartAsync(
        EntityBatch batch,
        int start,
        HashSet<Key> present,
        bool usesRouting,
        WriteResult result,
        Func<Task> ensureLockHeld,
        CancellationToken cancel
    )
    {
        (int taken, int earlierFailures) = (0, result.Failures.Count);
        FieldConverters converters = context.ConvertersOf(name);
        using var bulk = new BulkRequest(context, BulkPath(), batch.Version, result);
        using var writer = new DocumentWriter(Layout, converters, bulk.Buffer, context.MaxDocumentBytes);
        while (start + taken < batch.Entities.Count && bulk.Buffer.Length < IndexContext.PartBytes)
        {
            (Key key, Entity? entity) = batch.Entities[start + taken++];
            if (entity is not null && !present.Contains(key))
                bulk.AddDocument(key, context.RoutingOf(entity), createOnly: appendOnly, writer, entity);
            else if (entity is null && Deletes && !usesRouting && BulkRequest.IsValidId(key))
                bulk.AddDelete(key, null);
        }

        await MapAsync(writer.UntypedSamples, cancel);
        if (writer.UntypedSamples.Keys.Any(path => converters.TypeOf(path) != context.ConvertersOf(name).TypeOf(path)))
        {
            result.Failures.RemoveRange(earlierFailures, result.Failures.Count - earlierFailures);
            return 0;
        }

        await bulk.SendAsync(ensureLockHeld, cancel);
        return taken;
    }

    /// <summary>
    /// Finds the keys that a data stream already holds. The server rejects a duplicate id only within the newest
    /// backing index. The older ones no longer change, so one refresh after each rollover is enough.
    /// </summary>
    private async Task<HashSet<Key>> FindInOlderIndexesAsync(EntityBatch batch, CancellationToken cancel)
    {
        HashSet<Key> present = [];
        string? newest = context.Admin.LastSeen(name)?.Name;
        if (newest != _refreshedAt)
            await _reader.RefreshAsync(cancel);
        IEnumerable<Key> keys = batch.Entities.Select(item => item.Key);
        await _reader.FindVisibleAsync(keys, FetchOptions.Nothing, stored => present.Add(stored.Key), cancel);
        _refreshedAt = newest;
        return present;
    }

    /// <summary>
    /// Builds the URL of a bulk request. <c>require_alias</c> stops OpenSearch from creating an unmapped index with the
    /// alias's name if the real index is deleted during a run.
    /// </summary>
    private string BulkPath() =>
        $"{OpenSearchClient.Path(name, "_bulk")}?filter_path=items.*.status,items.*.error"
        + (_state is { IsDataStream: false } && _state.Name != name ? "&require_alias=true" : "")
        + (Definition.Pipeline is { } pipeline ? $"&pipeline={Uri.EscapeDataString(pipeline)}" : "");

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
            await new IndexProvisioner(context, cancel).MapAsync(name, fields);
        foreach ((string path, _) in fields)
            _mapped[path] = true;
    }
}
