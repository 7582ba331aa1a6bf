using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Keys;

namespace SyncEngine.Scans;

/// <summary>
/// Collects the ids of the entities that still differ from the source after a comparison. Calls may be concurrent.
/// </summary>
internal sealed class DriftCollector(Drift? earlier = null)
{
    /// <summary>
    /// Every run compares the listed entities again, so the list has to be short. Further entities are only counted.
    /// </summary>
    public const int MaxListed = 1000;

    private readonly HashSet<string> _ids = [.. earlier?.Ids ?? []];
    private long _unlisted = earlier?.Unlisted ?? 0;

    /// <summary>The entities collected so far; null if there are none.</summary>
    public Drift? Drift
    {
        get
        {
            lock (_ids)
                return _ids.Count + _unlisted == 0 ? null : new([.. _ids], _unlisted);
        }
    }

    public void Add(string id)
    {
        lock (_ids)
        {
            if (_ids.Count < MaxListed)
                _ids.Add(id);
            else if (!_ids.Contains(id))
                _unlisted++;
        }
    }

    public void Add(IReadOnlyList<EntityPipeline> pipelines, DomainKeySet keys)
    {
        foreach (EntityPipeline pipeline in pipelines)
        {
            foreach (Key key in keys[pipeline.Index].Read())
                Add(pipeline.IdOf(key));
        }
    }
}
