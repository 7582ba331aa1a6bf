using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Targets;

namespace SyncEngine.Loading;

/// <summary>The error table speaks of the live index, so a new one's failures go to the journal, which outlives a kill.</summary>
internal sealed class RebuildFailureRecorder(IFailureRecorder live, KeyQueue journal) : IFailureRecorder
{
    private readonly Dictionary<Key, string> _failures = [];

    /// <summary>Why each failed. It is not to be read while a load is under way.</summary>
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
