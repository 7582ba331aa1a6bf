using SyncEngine.Catalog;
using SyncEngine.Keys;
using SyncEngine.Sql.Target.Planning;
using SyncEngine.Targets;

namespace SyncEngine.Sql.Target.Ordering;

/// <summary>
/// Works out the <see cref="EntityDependencies"/> of each entity in a write, from the target's constraints. Each
/// condition is computed from one row alone, so the entities of different writes can be sorted together.
/// </summary>
internal static class EntityDependencyBuilder
{
    /// <returns>The dependencies by the entity's position in the write.</returns>
    public static Dictionary<int, EntityDependencies> Of(RowChangeGraph graph, List<PipelineWritePlan> plans)
    {
        Dictionary<int, EntityDependencies> entities = [];
        foreach (PipelineWritePlan plan in plans)
        {
            ILookup<Key, Key> newOwners = plan.ListMoves().ToLookup(wait => wait.Entity, wait => wait.Requires);
            foreach (EntityWrite write in plan.Writes)
                (entities[write.Position] = new()).WaitsFor.AddRange(newOwners[write.Entity.Key].Distinct());
        }

        foreach (ForeignKey key in graph.ForeignKeys)
            AddForeignKey(graph, key, entities);
        foreach (UniqueConstraint unique in graph.Uniques)
        {
            string isFree = $"{unique.Table} {unique.Rule.Name} is free";
            foreach ((RowChange row, string? from, string? to) in graph.ChangesIn(unique.Table, unique.ValueOf))
            {
                Add(entities[row.Position].Needs, isFree, to);
                Add(entities[row.Position].Provides, isFree, from);
            }
        }

        return entities;
    }

    private static void AddForeignKey(
        RowChangeGraph graph,
        ForeignKey key,
        Dictionary<int, EntityDependencies> entities
    )
    {
        if (graph.RowsIn(key.Child).Count + graph.RowsIn(key.Parent).Count == 0)
            return;

        string name = $"{key.Child} {string.Join(',', key.ChildColumns)} {key.Parent}";
        string exists = $"{name} exists";
        string isReleased = $"{name} is released";
        string isFree = $"{name} is free";
        foreach ((RowChange row, string? from, string? to) in graph.ChangesIn(key.Child, key.ChildColumns))
        {
            Add(entities[row.Position].Needs, exists, to);
            Add(entities[row.Position].Provides, isReleased, from);
        }

        foreach ((RowChange row, string? from, string? to) in graph.ChangesIn(key.Parent, key.ParentColumns))
        {
            Add(entities[row.Position].Provides, exists, to);
            Add(entities[row.Position].Needs, isReleased, from);

            // Children that stay need the old value to exist at every moment. If another row takes that value over,
            // this makes a cycle, so both are written in one transaction.
            Add(entities[row.Position].Needs, exists, from);
            Add(entities[row.Position].Needs, isFree, to);
            Add(entities[row.Position].Provides, isFree, from);
        }
    }

    /// <summary>Adds the 64-bit FNV-1a hash of a condition. The 32 bits of a string's own hash would collide within one large table.</summary>
    private static void Add(List<long> conditions, string statement, string? value)
    {
        if (value is null)
            return;

        ulong hash = 14_695_981_039_346_656_037;
        foreach (char letter in statement + value)
            hash = (hash ^ letter) * 1_099_511_628_211;
        conditions.Add((long)hash);
    }
}
