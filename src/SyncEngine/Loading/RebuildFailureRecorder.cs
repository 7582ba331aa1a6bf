using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Targets;

namespace SyncEngine.Loading;

/// <summary>
/// Records the entities that the new index of a rebuild refuses. The error table describes only the live index, so
/// these keys go to the rebuild's journal, which also survives a crash.
/// </summary>
internal sealed class RebuildFailureRecorder(IFailureRecorder live, KeyQueue journal) : IFailureRecorder
{
    private readonly Dictionary<Key, string> _failures = [];

    /// <summary>The error message of each failed entity. Do not read it while a load is in progress.</summary>
    public IReadOnlyDictionary<Key, string> Failures => _failures;

    public bool HasFailed(EntityPipeline pipeline, Key key)
    {
        lock (_failures)
            return _failures.ContainsKey(key) || live.HasFailed(pipeline, key);
    }

    public async Task RecordAsync(
        EntityPipeline pipeline,
        IEnumerable<Key> loaded,
        IReadOnlyList<EntityFailure> failures,
        CancellationToken cancel
    )
    {
        await journal.AddAsync(pipeline, failures.Select(failure => failure.Key), cancel);
        lock (_failures)
        {
            foreach (Key key in _failures.Count == 0 ? [] : loaded)
                _failures.Remove(key);
            foreach (EntityFailure failure in failures)
                _failures[failure.Key] = failure.Error.Message;
        }
    }
}
