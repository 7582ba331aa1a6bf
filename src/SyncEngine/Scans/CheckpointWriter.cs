using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Values;

namespace SyncEngine.Scans;

/// <summary>A scan's checkpoint, and the keys behind it that wait for the scan's end.</summary>
/// <param name="control">Null for a scan that is not to be resumed.</param>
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

    /// <summary>Whether the scan goes on without it, if it cannot be stored.</summary>
    public bool IsOptional { get; init; }

    /// <summary>The least time between two saves as the scan advances.</summary>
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

    /// <summary>Call it before the checkpoint passes the keys.</summary>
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
            // Nothing more is stored, so the last checkpoint never passes a key that was not.
            _control = null;
        }
    }
}
