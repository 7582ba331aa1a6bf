using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Targets;

namespace SyncEngine.Loading;

/// <summary>Stores which entities have failed, so that they are retried later.</summary>
internal interface IFailureRecorder
{
    /// <summary>Whether the entity is already recorded as failed.</summary>
    bool HasFailed(EntityPipeline pipeline, Key key);

    /// <summary>
    /// Records the failures of a batch, and clears earlier failures of the loaded keys. The result is durable when this
    /// returns.
    /// </summary>
    Task RecordAsync(
        EntityPipeline pipeline,
        IEnumerable<Key> loaded,
        IReadOnlyList<EntityFailure> failures,
        CancellationToken cancel
    );
}
