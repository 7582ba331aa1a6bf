using SyncEngine.Binding;
using SyncEngine.Configuration;
using SyncEngine.Keys;
using SyncEngine.Targets;

namespace SyncEngine.Loading;

/// <summary>
/// The entities that a load session has to write in its next pass: those that violated a constraint, and those that
/// they depend on. Results may be added concurrently.
/// </summary>
internal sealed class DeferredEntities(IReadOnlyList<EntityPipeline> pipelines, SizeLimits limits) : IDisposable
{
    private readonly DependencyGraph<PipelineKey> _graph = new();

    /// <summary>A hash of all conflicts and their dependencies, which does not depend on their order.</summary>
    private long _fingerprint;

    /// <summary>The keys of all deferred entities, including those whose dependencies did not fit in memory.</summary>
    public DomainKeySet Keys { get; } = new(pipelines.Count, limits.KeysInMemory);

    /// <summary>
    /// Whether this pass ended with the same conflicts and dependencies as the pass before. Another pass would then
    /// change nothing.
    /// </summary>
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
    /// Sorts the entities into groups, each after the groups that it depends on. The entities of one group depend on
    /// each other, and have to be written in one transaction. Entities whose dependencies are unknown, or did not fit
    /// in memory, come last.
    /// </summary>
    /// <param name="backwards">Whether independent entities are sorted by descending key instead of ascending.</param>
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
