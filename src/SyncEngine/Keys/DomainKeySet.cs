namespace SyncEngine.Keys;

/// <summary>Where the keys that changes mark in one feed go.</summary>
/// <param name="Inferred">Those of tables that the engine follows unasked. They may never have been this domain's.</param>
internal readonly record struct ChangedKeySink(KeySet Declared, KeySet Inferred, Action MarkEverything);

/// <summary>Keys waiting to be loaded, by the position of their feed.</summary>
internal sealed class DomainKeySet(int pipelines, int memoryLimit = KeySet.DefaultMemoryLimit) : IDisposable
{
    private readonly KeySet[] _keys = [.. Enumerable.Range(0, pipelines).Select(_ => new KeySet(memoryLimit))];

    private readonly KeySet[] _inferredKeys = [.. Enumerable.Range(0, pipelines).Select(_ => new KeySet(memoryLimit))];

    /// <summary>The feeds in which anything may have changed, as after a TRUNCATE.</summary>
    public HashSet<int> Everything { get; } = [];

    public long Count => _keys.Sum(keys => keys.Count);

    public KeySet this[int pipeline] => _keys[pipeline];

    /// <summary>Hints are not among the keys until they are accepted.</summary>
    public ChangedKeySink SinkOf(int pipeline) =>
        new(_keys[pipeline], _inferredKeys[pipeline], () => Everything.Add(pipeline));

    /// <summary>Adds another's keys, without its hints.</summary>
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
