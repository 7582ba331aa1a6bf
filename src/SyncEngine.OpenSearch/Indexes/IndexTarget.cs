using System.Runtime.CompilerServices;
using System.Text.Json;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.OpenSearch.Embeddings;
using SyncEngine.OpenSearch.Indexes.Partitions;
using SyncEngine.OpenSearch.Indexes.Writing;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// The sync target for an OpenSearch index, alias or data stream. It writes, compares and lists documents.
/// </summary>
/// <param name="appendOnly">Whether documents are only ever added, as in a data stream.</param>
internal class IndexTarget(IndexContext context, string name, bool appendOnly, bool isPartitioned = false)
    : IDocumentTarget
{
    /// <summary>
    /// The refresh interval that pauses refreshes during a first load. No user would choose this value, so if a load is
    /// killed, the next run recognizes the value and resets it.
    /// </summary>
    protected const string PausedInterval = "86399s";

    private readonly IndexAccess _access = new(context, name, appendOnly, isPartitioned);
    private IndexState? _state;
    private IndexState? _snapshotState;
    private bool _isStateFresh;
    private bool _paused;
    private bool _wrote;

    public string Name => name;

    public bool Deletes => !appendOnly;

    public IndexAccess Access => _access;

    public bool Embeds => context.Embeddings.Count > 0;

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

    private EmptiedChildFinder EmptiedChildren => new(context, name, _access.Reader, _access.Copies);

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
        using var extender = new JsonObjectExtender();
        ReadOnlyMemory<byte> json = Embeds
            ? new DocumentVectors(context.Embeddings, buffer.Written).Write(extender)
            : buffer.Written;
        return JsonElement.Parse(json.Span, JsonValues.ReaderOptions);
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

        IndexState now = await context.Admin.DescribeAgainAsync(name, was, cancel)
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
        if (ReadBackRules.FindProblem(Definition, _state) is { } problem)
            throw new ConfigurationException([problem]);
        _access.Copies.Invalidate();
        if (_access.Partitions is { } partitions)
            _state = await partitions.PrepareAsync(_state, cancel);
        _isStateFresh = true;
        _access.Writer.RequiresAlias = !_state.IsDataStream && _state.Name != name;
        _paused = _state.Setting("refresh_interval") == PausedInterval;
        foreach (
            string warning in new LossyFieldFinder(context.Mapping, _state, isThorough: false).Find(_state.Mappings)
        )
            warn(new(MessageCode.LossyField, warning));
    }

    public void ExpectOtherWriters()
    {
        if (_access.Copies is PartitionCopyFinder finder)
            finder.HasOtherWriters = true;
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
            await _access.Reader.RefreshAsync(cancel);
        if (_paused)
            await context.Admin.SetAsync(name, new() { ["refresh_interval"] = null }, cancel);
        _paused = _wrote = false;
    }

    public Task<WriteResult> WriteAsync(EntityBatch batch, Func<Task> ensureLockHeld, CancellationToken cancel)
    {
        _wrote = true;
        return _access.Writer.WriteAsync(batch, ensureLockHeld, cancel);
    }

    public async Task<IReadOnlyList<Difference>> CompareAsync(EntityBatch batch, CancellationToken cancel)
    {
        bool mayMove = Deletes && await _access.Copies.MayMoveAsync(cancel);
        List<Difference> differences = [];
        int compared = 0;
        while (compared < batch.Entities.Count)
        {
            IEnumerable<KeyedEntity> remaining = batch.Entities.Skip(compared);
            using var comparison = new BatchComparison(context, name, remaining, appendOnly, mayMove);
            await _access.Copies.VisitAsync(comparison.Addresses, comparison.Fetch, comparison.Visit, cancel);
            differences.AddRange(comparison.Finish());
            compared += comparison.Count;
        }

        return differences;
    }

    public async Task<IReadOnlyList<EmptiedPart>> FindEmptiedAsync(EntityBatch batch, CancellationToken cancel) =>
        appendOnly ? [] : await EmptiedChildren.FindEmptiedAsync(batch, cancel);

    public async Task<long> CountHavingAsync(string part, CancellationToken cancel) =>
        appendOnly ? 0 : await EmptiedChildren.CountHavingAsync(part, cancel);

    public async Task<IReadOnlyDictionary<Key, string>?> ReadFingerprintsAsync(
        IReadOnlyList<Key> keys,
        CancellationToken cancel
    )
    {
        if (appendOnly)
            return null;

        // With no routing configured, use a plain get. Checking the index for routed copies would cost every run two
        // more requests.
        List<(Key Key, long Version)> held = [];
        FetchOptions fetch = Definition.Merges ? FetchOptions.Only([DocumentMerger.Mark]) : FetchOptions.Nothing;
        Key[] ids = [.. keys.Distinct().Where(BulkRequest.IsValidId)];
        if (Definition.Routing is null && _access.Partitions is null)
            await _access.Reader.GetAsync(ids, fetch, Add, cancel);
        else
            await _access.Copies.VisitAsync([.. ids.Select(key => new DocumentAddress(key))], fetch, Add, cancel);

        return held.GroupBy(copy => copy.Key, copy => copy.Version)
            .ToDictionary(versions => versions.Key, versions => string.Join(',', versions.Order()));

        // Another writer's update raises a document's own version, but not the one in the merge's mark.
        void Add(StoredDocument copy) =>
            held.Add((copy.Key, Definition.Merges ? DocumentMerger.VersionOf(copy.Source) : copy.Version));
    }

    public async IAsyncEnumerable<IReadOnlyList<Key>> ListKeysAsync(
        IReadOnlyList<TargetStore> stores,
        [EnumeratorCancellation] CancellationToken cancel
    )
    {
        // Every listed key must be found when it is read later, even if another writer has put the document in an
        // unexpected place since the last read.
        _access.Copies.Invalidate();
        await _access.Reader.RefreshAsync(cancel);

        // Each page of one scroll over all partitions would cost a page from every one of them.
        IndexState? state = _access.Partitions is { } partitions ? await partitions.DescribeAsync(cancel) : null;
        foreach (string index in state?.Partitions.Prepend(state).Select(part => part.Name) ?? [name])
        {
            await foreach (IReadOnlyList<Key> page in new IndexReader(context.Client, index).ScrollAsync(null, cancel))
                yield return page;
        }
    }

    public Task<long> CountAsync(CancellationToken cancel) => _access.Reader.CountAsync(null, cancel);

    public Task<bool> RefersToOthersAsync(CancellationToken cancel) => Task.FromResult(false);

    public async Task<bool> IsEmptyAsync(CancellationToken cancel) =>
        await _access.Reader.CountVisibleAsync(null, cancel) == 0 && await CountAsync(cancel) == 0;
}
