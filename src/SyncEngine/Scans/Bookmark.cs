using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Values;

namespace SyncEngine.Scans;

/// <summary>A scan's checkpoint, and the keys behind it that wait for the scan's end.</summary>
/// <param name="control">Null for a scan that is not to be resumed.</param>
internal sealed class Bookmark(
    string name,
    Checkpoint checkpoint,
    IReadOnlyList<EntityPipeline> pipelines,
    IControl? control,
    TimeProvider time
)
{
    private IControl? _control = control;
    private long _savedAt = time.GetTimestamp();

    public Checkpoint Checkpoint { get; private set; } = checkpoint;

    public bool IsResumed { get; init; }

    /// <summary>Whether the scan goes on without it, if it cannot be stored.</summary>
    public bool IsOptional { get; init; }

    /// <summary>The least time between two saves as the scan advances.</summary>
    public TimeSpan SaveInterval { get; init; }

    public Task SaveAsync(Checkpoint reached, CancellationToken cancel)
    {
        (Checkpoint, _savedAt) = (reached with { UpdatedAt = time.UtcNow() }, time.GetTimestamp());
        return StoreAsync(store => StateEntries.SaveAsync(store, name, Checkpoint, cancel));
    }

    public Task AdvanceAsync(Checkpoint reached, CancellationToken cancel)
    {
        Checkpoint = reached;
        return time.GetElapsedTime(_savedAt) < SaveInterval ? Task.CompletedTask : SaveAsync(reached, cancel);
    }

    /// <summary>Call it before the checkpoint passes the keys.</summary>
    public Task LeaveAsync(EntityPipeline pipeline, IReadOnlyList<Key> keys, CancellationToken cancel) =>
        keys.Count == 0 ? Task.CompletedTask : StoreAsync(store => Left(store).AddAsync(pipeline, keys, cancel));

    public async Task ReadLeftAsync(ChangedKeys into, CancellationToken cancel)
    {
        if (IsResumed && _control is { } store)
            await Left(store).ReadAsync(into, cancel);
    }

    public Task ClearLeftAsync(CancellationToken cancel) => StoreAsync(store => Left(store).ClearAsync(cancel));

    public Task RemoveAsync(CancellationToken cancel) => StoreAsync(store => RemoveAsync(store, name, cancel));

    public static async Task RemoveAsync(IControl control, string name, CancellationToken cancel)
    {
        await control.WriteStateAsync(name, null, cancel);
        await control.DequeueAsync(Queues.LeftBy(name), null, cancel);
    }

    private KeyQueue Left(IControl store) => new(Queues.LeftBy(name), pipelines, store);

    private async Task StoreAsync(Func<IControl, Task> write)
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
