namespace SyncEngine.Targets;

/// <summary>
/// Sorts a dependency graph with Tarjan's algorithm. It does not recurse, because a chain of dependencies may be very
/// long.
/// </summary>
internal static class TopologicalOrder
{
    /// <summary>
    /// Returns every item that is reachable from the roots, in groups. The items of a cycle form one group, and each
    /// group comes after all the groups that it waits for.
    /// </summary>
    public static List<List<T>> Of<T>(IEnumerable<T> roots, Func<T, IEnumerable<T>> waitsFor)
        where T : notnull
    {
        const int Grouped = int.MaxValue;
        List<List<T>> groups = [];
        List<T> open = [];
        Dictionary<T, int> lowest = [];
        Stack<(T Item, int Number, int Start, IEnumerator<T> Next)> path = [];
        foreach (T root in roots.Where(root => !lowest.ContainsKey(root)))
        {
            Enter(root);
            while (path.TryPeek(out var top))
            {
                if (!top.Next.MoveNext())
                    Leave();
                else if (lowest.TryGetValue(top.Next.Current, out int known))
                    lowest[top.Item] = Math.Min(lowest[top.Item], known);
                else
                    Enter(top.Next.Current);
            }
        }

        return groups;

        void Enter(T item)
        {
            path.Push((item, lowest.Count, open.Count, waitsFor(item).GetEnumerator()));
            lowest.Add(item, lowest.Count);
            open.Add(item);
        }

        void Leave()
        {
            (T item, int number, int start, IEnumerator<T> rest) = path.Pop();
            rest.Dispose();
            if (lowest[item] < number)
            {
                T caller = path.Peek().Item;
                lowest[caller] = Math.Min(lowest[caller], lowest[item]);
                return;
            }

            groups.Add(open[start..]);
            groups[^1].ForEach(member => lowest[member] = Grouped);
            open.RemoveRange(start, open.Count - start);
        }
    }
}
