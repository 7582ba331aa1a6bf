using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Targets;

namespace SyncEngine.Loading;

/// <summary>Keeps the record of which entities are loaded and which have failed.</summary>
internal interface IFailureRecorder
{
    /// <summary>Whether the entity had failed before, so that failing again is no news.</summary>
    bool HasFailed(EntityPipeline pipeline, Key key);

    /// <summary>Durable by the time it returns.</summary>
    Task RecordAsync(
        EntityPipeline pipeline,
        IEnumerable<Key> loaded,
        IReadOnlyList<EntityFailure> failures,
        CancellationToken cancel
    );
}
