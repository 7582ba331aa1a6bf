using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Targets;

namespace SyncEngine.Sql.Target;

/// <summary>What the target's foreign keys would delete along with some stale rows, in the tables of a domain and its neighbours.</summary>
internal sealed class Cascades
{
    /// <summary>The rows that the write does not mean to delete, each with the entity of the stale row above it.</summary>
    public List<(Key Entity, AffectedRow Row)> Casualties { get; } = [];

    /// <summary>Where a delete cascades to a stale row of another entity of the write, and so needs that entity to be written too.</summary>
    public List<EntityWait> Waits { get; } = [];

    public static async Task<Cascades> FindAsync(
        SqlSession session,
        TableWriting writing,
        List<TableChanges> tables,
        CancellationToken cancel
    )
    {
        var cascades = new Cascades();
        if (tables.TrueForAll(table => table.Stale.Count == 0))
            return cascades;

        foreach (ChildLink link in (await writing.Links.ListAsync(session, cancel)).Where(link => link.Key.Cascades))
            await cascades.AddAsync(session, writing, link, StaleIn(link.Parent), StaleIn(link.Child), cancel);
        return cascades;

        List<StaleRow> StaleIn(TableMapping? mapping) => tables.Find(table => table.Mapping == mapping)?.Stale ?? [];
    }

    private async Task AddAsync(
        SqlSession session,
        TableWriting writing,
        ChildLink link,
        List<StaleRow> parents,
        List<StaleRow> staleChildren,
        CancellationToken cancel
    )
    {
        ILookup<object?[], Key> meant = staleChildren.ToLookup(
            row => row.Values,
            row => row.Entity,
            link.Child?.KeyComparer
        );
        Dictionary<Key, int> counts = [];
        List<(Key Entity, object?[] Child)> found = [];
        await link.ReadChildrenAsync(session, parents.Select(row => row.Values), Take, cancel);
        List<object?[]> children = found.ConvertAll(item => item.Child);

        // A neighbour's rows cannot be loaded from here, but those that its source has dropped may go.
        List<bool>? exists =
            link.CoWriter is { } coWriter && found.Count > 0
                ? await coWriter.Source.MayHaveAsync(session, coWriter.Mapping, children, cancel)
                : null;
        List<AffectedRow> dependants = await link.DescribeAsync(writing, children, cancel);
        Casualties.AddRange(
            found.Select((item, i) => (item.Entity, dependants[i])).Where((_, i) => exists?[i] != false)
        );

        void Take(int parent, object?[] child)
        {
            Key entity = parents[parent].Entity;
            if (meant.Contains(child))
                Waits.AddRange(
                    meant[child].Where(other => other != entity).Select(other => new EntityWait(entity, other))
                );
            else if ((counts[entity] = counts.GetValueOrDefault(entity) + 1) <= writing.Limits.DependantsPerEntity)
                found.Add((entity, child));
        }
    }
}
