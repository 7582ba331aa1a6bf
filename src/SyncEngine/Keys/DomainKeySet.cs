namespace SyncEngine.Keys;

/// <summary>Receives the keys of the changed entities of one pipeline.</summary>
/// <param name="Inferred">
/// Keys from tables that the engine follows although the domain does not list them. Such a key may never have belonged
/// to this domain.
/// </param>
internal readonly record struct ChangedKeySink(KeySet Declared, KeySet Inferred, Action MarkEverything);

/// <summary>
/// The keys of a domain that wait to be loaded: one set for each pipeline, indexed by the pipeline's position.
/// </summary>
internal sealed class DomainKeySet(int pipelines, int memoryLimit = KeySet.DefaultMemoryLimit) : IDisposable
{
    private readonly KeySet[] _keys = [.. Enumerable.Range(0, pipelines).Select(_ => new KeySet(memoryLimit))];

    private readonly KeySet[] _inferredKeys = [.. Enumerable.Range(0, pipelines).Select(_ => new KeySet(memoryLimit))];

    /// <summary>The pipelines in which any entity may have changed, as after a TRUNCATE.</summary>
    public HashSet<int> Everything { get; } = [];

    public long Count => _keys.Sum(keys => keys.Count);

    public KeySet this[int pipeline] => _keys[pipeline];

    /// <summary>
    /// Where to add a pipeline's changed keys. Inferred keys are kept apart until <see cref="AcceptInferredKeys"/>.
    /// </summary>
    public ChangedKeySink SinkOf(int pipeline) =>
        new(_keys[pipeline], _inferredKeys[pipeline], () => Everything.Add(pipeline));

    /// <summary>Adds the keys of another set, except for inferred keys that it has not accepted.</summary>
    public void Add(DomainKeySet other)
    {
        Everything.UnionWith(other.Everything);
        foreach ((KeySet keys, KeySet more) in _keys.Zip(other._keys))
            keys.AddRange(more.Read());
    }

    public void AcceptInferredKeys()
    {
        foreach ((KeySet keys, KeySet inferredKeys) in _keys.Zip(_inferredKeys))
            keys.AddRange(inferredKeys.Read());
    }

    public void Clear()
    {
        Everything.Clear();
        foreach (KeySet keys in _keys.Concat(_inferredKeys))
            keys.Clear();
    }

    public void Dispose()
    {
        foreach (KeySet keys in _keys.Concat(_inferredKeys))
            keys.Dispose();
    }
}
