using System.Runtime.CompilerServices;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Sources;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Binding;

/// <summary>
/// Connects one kind of entity in the source to its target. A domain has one pipeline, or one for each target table if
/// it has no leading column. Its methods retry while either server is unavailable.
/// </summary>
/// <param name="table">
/// The target table's name, which tells the pipelines of one domain apart. Null if the domain has only one pipeline.
/// </param>
internal sealed class EntityPipeline(
    int index,
    string? table,
    IEntitySource source,
    ITarget target,
    EntityReader reader,
    SharedStoreFinder coWriters,
    BatchLimits limits,
    FaultPolicy policy
)
{
    private TargetSnapshot? _lastSnapshot;

    public int Index => index;

    public string? Table => table;

    public IEntitySource Source => source;

    public ITarget Target => target;

    public BatchLimits Limits => limits;

    public KeySchema Key => source.Key;

    public DeletePolicy DeletePolicy => new(this, coWriters, policy);

    /// <summary>
    /// Whether a <c>where</c> leaves some keys out. Another domain may then be expected to write those keys to the same
    /// target.
    /// </summary>
    public bool IsFiltered => source.Tables.Any(read => read.Entry is { MakesEntity: true, Where: not null });

    public bool IsDiscovered => source.Tables is [{ Entry.Discovered: not null }];

    public string IdOf(Key key) => EntityKeyJson.Format(Key, key, table);

    /// <summary>A pipeline with the same source and another target.</summary>
    public EntityPipeline Into(ITarget other) => new(index, table, source, other, reader, coWriters, limits, policy);

    public bool FindsChanges => BoundSource.FindsChanges(source);

    public async Task<TargetSnapshot> ReadSnapshotAsync(CancellationToken cancel) =>
        _lastSnapshot = await policy.RetryAsync(() => target.ReadSnapshotAsync(cancel), cancel)
            ?? DomainBinding.NoTarget;

    public async Task<TargetSnapshot> GetLastSnapshotAsync(CancellationToken cancel) =>
        _lastSnapshot ?? await ReadSnapshotAsync(cancel);

    /// <summary>
    /// Reads and transforms entities. A key is returned as absent, and so will be deleted, only if the read was
    /// complete and no other domain writes that key.
    /// </summary>
    public async IAsyncEnumerable<EntityBatch> ReadAsync(
        IReadOnlyList<Key> keys,
        [EnumeratorCancellation] CancellationToken cancel
    )
    {
        await foreach (EntityBatch batch in reader.ReadAsync(keys, target.HasContent, cancel))
        {
            HashSet<Key> kept = await DeletePolicy.FindOwnedByOthersAsync([.. batch.Absent], cancel);
            yield return kept.Count == 0 ? batch : batch.Without(kept) with { OwnedByOthers = [.. kept] };
        }
    }

    /// <summary>
    /// The keys for which this pipeline's source has an entity, including entities whose transform fails.
    /// </summary>
    public async Task<List<Key>> FindLiveAsync(IReadOnlyList<Key> keys, CancellationToken cancel)
    {
        List<Key> live = [];
        await foreach (EntityBatch batch in reader.ReadAsync(keys, target.HasContent, cancel))
        {
            live.AddRange(batch.Entities.Where(item => item.Entity is not null).Select(item => item.Key));
            live.AddRange(batch.Failures.Select(failure => failure.Key));
        }

        return live;
    }

    /// <summary>
    /// Lists the source's keys in the source's order, one page at a time, so that no transaction stays open.
    /// </summary>
    public async IAsyncEnumerable<IReadOnlyList<Key>> ListKeysAsync(
        KeyRange range,
        Key? after,
        [EnumeratorCancellation] CancellationToken cancel
    )
    {
        // The first page is short, so that loading can begin at once.
        int keysPerPage = limits.Sizes.SourceKeysPerPage;
        int limit = Math.Min(limits.BatchSize * (limits.Parallelism + 1), keysPerPage);
        while (true)
        {
            IReadOnlyList<Key> page = await policy.RetryAsync(ReadPageAsync, cancel);
            if (page.Count > 0)
                yield return page;
            if (page.Count < limit)
                yield break;

            after = page[^1];
            limit = Math.Max(limits.BatchSize, keysPerPage / limits.BatchSize * limits.BatchSize);
        }

        Task<IReadOnlyList<Key>> ReadPageAsync() => source.ListKeysAsync(range, after, limit, cancel);
    }

    /// <summary>Adds all of the source's keys in a range to a set.</summary>
    public async Task AddKeysAsync(KeyRange range, KeySet into, CancellationToken cancel)
    {
        await foreach (IReadOnlyList<Key> page in ListKeysAsync(range, null, cancel))
            into.AddRange(page);
    }

    public Task FindChangesAsync(ChangeWindow window, bool polledOnly, ChangedKeySink into, CancellationToken cancel) =>
        policy.RetryAsync(() => source.FindChangesAsync(window, polledOnly, into, cancel), cancel);

    /// <summary>The keys that this pipeline's source lacks, even if another domain writes them.</summary>
    public Task<IReadOnlyList<Key>> FindNotInSourceAsync(IReadOnlyList<Key> keys, CancellationToken cancel) =>
        policy.RetryAsync(() => source.FindAbsentAsync(keys, cancel), cancel);

    /// <summary>
    /// The keys that neither this source nor a co-writer's source has. They are only candidates for deletion:
    /// <see cref="ReadAsync"/> has to confirm each.
    /// </summary>
    public async Task<IReadOnlyList<Key>> FindAbsentAsync(IReadOnlyList<Key> keys, CancellationToken cancel)
    {
        IReadOnlyList<Key> absent = await FindNotInSourceAsync(keys, cancel);
        return [.. absent.Except(await DeletePolicy.FindOwnedByOthersAsync(absent, cancel))];
    }

    /// <inheritdoc cref="IEntitySource.HasKeylessRowsAsync"/>
    public async Task WarnOfKeylessRowsAsync(Action<CodedMessage> warn, bool ifCheap, CancellationToken cancel)
    {
        if (await policy.RetryAsync(() => source.HasKeylessRowsAsync(ifCheap, cancel), cancel))
            warn(
                new CodedMessage(
                    MessageCode.RowsWithoutKey,
                    $"Some rows have NULL in {string.Join(" or ", Key.Columns.Select(column => column.Name))}. They belong to no entity, and are not synced. "
                        + $"Give {source.Tables[0].Name} another key, or a \"where\" that leaves them out."
                )
            );
    }

    /// <summary>
    /// Whether its entities may be written before those of earlier pipelines. The order of listed tables is the user's, so
    /// only a discovered table can be, and only if no foreign key or trigger could look at another table.
    /// </summary>
    public async Task<bool> IsIndependentAsync(CancellationToken cancel) =>
        IsDiscovered
        && !await policy.RetryAsync(() => target.RefersToOthersAsync(cancel), cancel)
        && await policy.RetryAsync(() => target.ListRewritersAsync(cancel), cancel) is [];

    public Task<long> EstimateAsync(CancellationToken cancel) =>
        policy.RetryAsync(() => source.EstimateAsync(KeyRange.All, cancel), cancel);

    public Task<IReadOnlyList<Key>> ListFirstKeysAsync(int count, CancellationToken cancel) =>
        policy.RetryAsync(() => source.ListKeysAsync(KeyRange.All, null, count, cancel), cancel);

    public Task<IReadOnlyList<Difference>> CompareAsync(EntityBatch batch, CancellationToken cancel) =>
        policy.RetryAsync(() => target.CompareAsync(batch, cancel), cancel);

    /// <summary>The keys for which the target holds something that a delete would remove.</summary>
    public async Task<HashSet<Key>> FindInTargetAsync(IReadOnlyList<Key> keys, CancellationToken cancel)
    {
        if (keys.Count == 0)
            return [];

        var gone = new EntityBatch(0, [.. keys.Select(key => new KeyedEntity(key, null))], []);
        return [.. (await CompareAsync(gone, cancel)).Select(difference => difference.Key)];
    }

    /// <summary>Calls the target, and retries while it is unavailable.</summary>
    public Task<T> CallTargetAsync<T>(Func<ITarget, Task<T>> call, CancellationToken cancel) =>
        policy.RetryAsync(() => call(target), cancel);

    /// <summary>Calls the target, and retries while it is unavailable.</summary>
    public Task CallTargetAsync(Func<ITarget, Task> call, CancellationToken cancel) =>
        policy.RetryAsync(() => call(target), cancel);
}
