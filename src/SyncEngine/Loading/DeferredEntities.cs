using SyncEngine.Binding;
using SyncEngine.Configuration;
using SyncEngine.Keys;
using SyncEngine.Targets;

namespace SyncEngine.Loading;

/// <summary>
/// The entities that are left for the next pass of a load: those that conflicted with other rows, and those that they wait
/// for. Results may be added at the same time.
/// </summary>
internal sealed class DeferredEntities(IReadOnlyList<EntityPipeline> pipelines, SizeLimits limits) : IDisposable
{
    private readonly DependencyGraph<PipelineKey> _graph = new();

    /// <summary>A hash of all conflicts and their dependencies, which does not depend on their order.</summary>
    private long _fingerprint;

    /// <summary>All of them.</summary>
    public DomainKeySet Keys { get; } = new(pipelines.Count, limits.KeysInMemory);

    /// <summary>Whether the same entities wait for the same things as before a pass, so that another pass would change nothing.</summary>
    public bool Repeats(DeferredEntities before) => _fingerprint == before._fingerprint;

    public async Task AddAsync(EntityPipeline pipeline, WriteResult result, CancellationToken cancel)
    {
        foreach (Key key in result.Conflicts)
        {
            EntityDependencies dependencies = result.DependenciesOf(key);
            List<PipelineKey> waitsFor = await PipelineKey.OfRowsAsync(pipelines, dependencies.CascadedRows, cancel);
            waitsFor.AddRange(dependencies.WaitsFor.Select(other => new PipelineKey(pipeline.Index, other)));
            Add(new(pipeline.Index, key), dependencies, [.. waitsFor.Distinct()]);
        }
    }

    /// <summary>
    /// Each group follows the groups that it waits for, and has to be written in one transaction. The entities whose
    /// dependencies are unknown, or did not fit in memory, come last.
    /// </summary>
    /// <param name="backwards">Whether keys descend where no dependency decides.</param>
    public IEnumerable<List<PipelineKey>> Sort(bool backwards)
    {
        IEnumerable<PipelineKey> byKey = _graph
            .Items.OrderBy(item => item.Pipeline)
            .ThenBy(item => item.Key.Text.Length)
            .ThenBy(item => item.Key.Text, StringComparer.Ordinal);
        IEnumerable<List<PipelineKey>> unsorted =
            from pipeline in pipelines
            from key in Keys[pipeline.Index].Read()
            let item = new PipelineKey(pipeline.Index, key)
            where !_graph.Contains(item)
            select new List<PipelineKey> { item };
        return _graph.Sort(backwards ? byKey.Reverse() : byKey).Concat(unsorted);
    }

    public void Dispose() => Keys.Dispose();

    private void Add(PipelineKey entity, EntityDependencies dependencies, List<PipelineKey> waitsFor)
    {
        Keys[entity.Pipeline].Add(entity.Key);
        waitsFor.ForEach(other => Keys[other.Pipeline].Add(other.Key));
        lock (_graph)
        {
            _fingerprint += (uint)entity.GetHashCode();
            _fingerprint += dependencies.Needs.Sum(condition => (long)HashCode.Combine(entity, condition));
            _fingerprint += waitsFor.Sum(other => (long)HashCode.Combine(entity, other));
            if (_graph.Size >= limits.DependenciesInMemory)
                return;

            _graph.Add(entity, dependencies.Needs, dependencies.Provides);
            waitsFor.ForEach(other => _graph.AddWait(entity, other));
        }
    }
}
