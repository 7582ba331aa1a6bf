namespace SyncEngine.Scans;

/// <summary>
/// An evenly spaced sample of a sequence of unknown length. It keeps every n-th item, and doubles n whenever it has too
/// many.
/// </summary>
/// <param name="size">The sample has between this many and twice as many items, unless the sequence is shorter.</param>
internal sealed class EvenSample<T>(int size)
{
    private long _seen;
    private long _stride = 1;

    public List<T> Items { get; private set; } = [];

    public void Add(T item)
    {
        if (_seen++ % _stride != 0)
            return;

        Items.Add(item);
        if (Items.Count > size * 2)
            (Items, _stride) = ([.. Items.Where((_, i) => i % 2 == 0)], _stride * 2);
    }
}
