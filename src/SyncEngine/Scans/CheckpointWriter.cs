using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Values;

namespace SyncEngine.Scans;

/// <summary>
/// Stores the progress of one scan: its checkpoint, and the keys before the checkpoint that are deferred to the end of
/// the scan.
/// </summary>
/// <param name="control">Null for a scan that keeps its progress only in memory.</param>
internal sealed class CheckpointWriter(
    string name,
    Checkpoint start,
    IReadOnlyList<EntityPipeline> pipelines,
    IControlStore? control,
    TimeProvider time
)
{
    private IControlStore? _control = control;
    private long _savedAt = time.GetTimestamp();

    public Checkpoint Current { get; private set; } = start;

    public bool IsResumed { get; init; }

    /// <summary>Whether the scan continues if its checkpoint cannot be stored.</summary>
    public bool IsOptional { get; init; }

    /// <summary>The least time between two saves by <see cref="AdvanceAsync"/>.</summary>
    public TimeSpan SaveInterval { get; init; }

    public Task SaveAsync(Checkpoint reached, CancellationToken cancel)
    {
        (Current, _savedAt) = (reached with { UpdatedAt = time.UtcNow() }, time.GetTimestamp());
        return StoreAsync(store => StateEntries.SaveAsync(store, name, Current, cancel));
    }

    public Task AdvanceAsync(Checkpoint reached, CancellationToken cancel)
    {
        Current = reached;
        return time.GetElapsedTime(_savedAt) < SaveInterval ? Task.CompletedTask : SaveAsync(reached, cancel);
    }

    /// <summary>
    /// Stores keys that a resumed scan has to visit again. Call it before the checkpoint moves past them.
    /// </summary>
    public Task DeferKeysAsync(EntityPipeline pipeline, IReadOnlyList<Key> keys, CancellationToken cancel) =>
        keys.Count == 0
            ? Task.CompletedTask
            : StoreAsync(store => DeferredKeys(store).AddAsync(pipeline, keys, cancel));

    public async Task ReadDeferredKeysAsync(DomainKeySet into, CancellationToken cancel)
    {
        if (IsResumed && _control is { } store)
            await DeferredKeys(store).ReadAsync(into, cancel);
    }

    public Task ClearDeferredKeysAsync(CancellationToken cancel) =>
        StoreAsync(store => DeferredKeys(store).ClearAsync(cancel));

    public Task RemoveAsync(CancellationToken cancel) => StoreAsync(store => RemoveAsync(store, name, cancel));

    public static async Task RemoveAsync(IControlStore control, string name, CancellationToken cancel)
    {
        await control.WriteStateAsync(name, null, cancel);
        await control.DequeueAsync(QueueNames.DeferredBy(name), null, cancel);
    }

    private KeyQueue DeferredKeys(IControlStore store) => new(QueueNames.DeferredBy(name), pipelines, store);

    private async Task StoreAsync(Func<IControlStore, Task> write)
    {
        try
        {
            if (_control is { } store)
                await write(store);
        }
        catch (SyncException) when (IsOptional)
        {
            // Stop storing altogether. Otherwise a later checkpoint could move past deferred keys whose write has just
            // failed, and a resumed scan would skip them.
            _control = null;
        }
    }
}
