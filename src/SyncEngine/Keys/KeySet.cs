namespace SyncEngine.Keys;

/// <summary>
/// A set of keys of any size. Past a limit it spills to temporary files, partitioned by hash so that one file fits in
/// memory.
/// </summary>
internal sealed class KeySet(int memoryLimit = KeySet.DefaultMemoryLimit) : IDisposable
{
    public const int DefaultMemoryLimit = 100_000;

    private const int Partitions = 64;

    private readonly Lock _gate = new();
    private readonly HashSet<Key> _keys = [];
    private BinaryWriter?[]? _files;
    private long _spilled;

    /// <summary>Exact while the set is in memory; after that, repeated keys may count twice.</summary>
    public long Count => _keys.Count + _spilled;

    /// <summary>Safe to call from several threads, though not while the set is being read.</summary>
    public void Add(Key key)
    {
        lock (_gate)
        {
            if (_keys.Add(key) && _keys.Count >= memoryLimit)
                Spill();
        }
    }

    public void AddRange(IEnumerable<Key> keys)
    {
        foreach (Key key in keys)
            Add(key);
    }

    /// <summary>
    /// Returns each key once. Within a partition, whole numbers are in ascending order, so that a batch reads nearby
    /// rows.
    /// </summary>
    public IEnumerable<Key> Read() =>
        _files is null ? InOrder(_keys) : Enumerable.Range(0, Partitions).SelectMany(i => InOrder(Partition(i)));

    public IEnumerable<Key> Except(KeySet other) => Combine(other, Enumerable.Except);

    public IEnumerable<Key> Intersect(KeySet other) => Combine(other, Enumerable.Intersect);

    public void Clear()
    {
        CloseFiles();
        (_files, _spilled) = (null, 0);
        _keys.Clear();
    }

    public void Dispose() => CloseFiles();

    private static IEnumerable<Key> InOrder(IEnumerable<Key> keys)
    {
        string[] texts = [.. keys.Select(key => key.Text)];
        Array.Sort(texts, (one, other) =>
            one.Length == other.Length ? string.CompareOrdinal(one, other) : one.Length - other.Length
        );
        foreach (string text in texts)
            yield return new(text);
    }

    /// <summary>
    /// The hash ignores a key's last three characters. Consecutive numbers then land in one partition, and can be read
    /// as a range.
    /// </summary>
    private static int PartitionOf(Key key) =>
        string.GetHashCode(key.Text.AsSpan(0, Math.Max(0, key.Text.Length - 3))) & (Partitions - 1);

    private static BinaryWriter CreateFile()
    {
        string path = Path.GetTempFileName();
        var file = new FileStream(
            path,
            FileMode.Open,
            FileAccess.ReadWrite,
            FileShare.None,
            16_384,
            OperatingSystem.IsWindows() ? FileOptions.DeleteOnClose : FileOptions.None
        );

        // The open file is unlinked at once, so that a killed process leaves nothing behind.
        if (!OperatingSystem.IsWindows())
            File.Delete(path);
        return new BinaryWriter(file);
    }

    private IEnumerable<Key> Combine(
        KeySet other,
        Func<IEnumerable<Key>, IEnumerable<Key>, IEnumerable<Key>> combine
    ) =>
        _files is null && other._files is null
            ? InOrder(combine(_keys, other._keys))
            : Enumerable.Range(0, Partitions).SelectMany(i => InOrder(combine(Partition(i), other.Partition(i))));

    private void CloseFiles()
    {
        foreach (BinaryWriter? file in _files ?? [])
            file?.Dispose();
    }

    private void Spill()
    {
        _files ??= new BinaryWriter?[Partitions];
        foreach (Key key in _keys)
            (_files[PartitionOf(key)] ??= CreateFile()).Write(key.Text);
        _spilled += _keys.Count;
        _keys.Clear();
    }

    private HashSet<Key> Partition(int index)
    {
        HashSet<Key> keys = [.. _keys.Where(key => PartitionOf(key) == index)];
        if (_files?[index]?.BaseStream is { } file)
        {
            long end = file.Length;
            file.Position = 0;
            using var reader = new BinaryReader(file, System.Text.Encoding.UTF8, leaveOpen: true);
            while (file.Position < end)
                keys.Add(new Key(reader.ReadString()));
        }

        return keys;
    }
}
