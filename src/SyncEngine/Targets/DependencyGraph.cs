namespace SyncEngine.Targets;

/// <summary>
/// Sorts items so that each follows the items that it waits for. An item waits for another directly, or because it needs
/// a condition that the other provides. Conditions are nodes too, so that many items on both sides of one take linear space.
/// </summary>
internal sealed class DependencyGraph<T>
    where T : notnull
{
    private const int NoEdge = -1;

    private readonly Dictionary<T, int> _itemNodes = [];
    private readonly Dictionary<long, int> _conditionNodes = [];

    /// <summary>One element for each node. The edges of a node form a linked list in <see cref="_edges"/>.</summary>
    private readonly List<(int FirstEdge, int Item)> _nodes = [];

    private readonly List<(int To, int Next)> _edges = [];
    private readonly List<T> _items = [];

    /// <summary>The number of items and edges. The graph's memory use is proportional to it.</summary>
    public int Size => _items.Count + _edges.Count;

    public IReadOnlyList<T> Items => _items;

    public bool Contains(T item) => _itemNodes.ContainsKey(item);

    public void Add(T item, IEnumerable<long> needs, IEnumerable<long> provides)
    {
        int node = NodeOf(item);
        foreach (long condition in needs)
            Connect(node, NodeOfCondition(condition));
        foreach (long condition in provides)
            Connect(NodeOfCondition(condition), node);
    }

    public void AddWait(T item, T waitsFor) => Connect(NodeOf(item), NodeOf(waitsFor));

    /// <summary>Items that wait for each other in a cycle make one group, and every other item a group of its own.</summary>
    /// <param name="items">All the items, in the order to keep where no dependency decides.</param>
    public List<List<T>> Sort(IEnumerable<T> items)
    {
        List<List<T>> groups = [];
        foreach (List<int> nodes in TopologicalOrder.Of(items.Select(item => _itemNodes[item]), ListTargets))
        {
            nodes.RemoveAll(node => _nodes[node].Item < 0);
            if (nodes.Count > 0)
                groups.Add(nodes.ConvertAll(node => _items[_nodes[node].Item]));
        }

        return groups;
    }

    private IEnumerable<int> ListTargets(int node)
    {
        for (int edge = _nodes[node].FirstEdge; edge != NoEdge; edge = _edges[edge].Next)
            yield return _edges[edge].To;
    }

    private void Connect(int from, int to)
    {
        _edges.Add((to, _nodes[from].FirstEdge));
        _nodes[from] = _nodes[from] with { FirstEdge = _edges.Count - 1 };
    }

    private int NodeOf(T item)
    {
        if (_itemNodes.TryAdd(item, _nodes.Count))
        {
            _nodes.Add((NoEdge, _items.Count));
            _items.Add(item);
        }

        return _itemNodes[item];
    }

    private int NodeOfCondition(long condition)
    {
        if (_conditionNodes.TryAdd(condition, _nodes.Count))
            _nodes.Add((NoEdge, Item: -1));
        return _conditionNodes[condition];
    }
}
