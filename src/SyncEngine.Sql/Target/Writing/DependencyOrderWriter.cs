using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Target.Ordering;
using SyncEngine.Sql.Target.Planning;
using SyncEngine.Targets;

namespace SyncEngine.Sql.Target.Writing;

/// <summary>
/// Writes entities that depend on each other, in the order of their dependencies. If the target refuses them, it halves
/// the list until the failing entities are isolated. Entities that need each other stay in the same half.
/// </summary>
internal sealed class DependencyOrderWriter(SqlSession session, WriteTransaction transaction, CancellationToken cancel)
{
    /// <summary>The dependencies of each entity whose rows have been analyzed, by the entity's position.</summary>
    private readonly Dictionary<int, EntityDependencies> _dependencies = [];

    /// <param name="cycleError">
    /// The error from writing the whole dependency cycle that these entities are a part of.
    /// </param>
    public async Task WriteAsync(List<EntityWrite> writes, SyncException? cycleError = null)
    {
        writes = writes.FindAll(write => write.IsPending);
        if (writes.Count == 0)
            return;

        RowChangeGraph graph = await ReadGraphAsync(writes);
        await FailBlockedAsync(writes, graph, cycleError);
        List<List<EntityWrite>> groups = Sort(writes.FindAll(write => write.IsPending));
        List<EntityWrite> sorted = [.. groups.SelectMany(group => group)];
        if (await TryAsync(sorted, WriteOrder.RowByRow, orAlternative: groups.Count == 1) is not { } error)
            return;

        if (sorted[0].Batch.IsFirstTry)
        {
            // The load session will sort these entities among those of all batches and try again, so isolating the
            // failures here would be wasted work.
            sorted.ForEach(write => write.Fail(new(Fault.Conflict, error.Message)));
        }
        else if (groups.Count > 1)
        {
            foreach (List<List<EntityWrite>> half in BisectingWriter.Halve(groups))
                await WriteAsync([.. half.SelectMany(group => group)], cycleError);
        }
        else if (sorted.Count > sorted[0].Batch.Context.Limits.EntitiesTriedSingly)
        {
            foreach (List<EntityWrite> half in BisectingWriter.Halve(sorted))
                await WriteAsync(half, cycleError ?? error);
        }
        else
        {
            await WriteSinglyAsync(sorted, cycleError ?? error, isCycle: cycleError is not null || sorted.Count > 1);
        }
    }

    /// <summary>
    /// Adds to the result what each conflicting entity waits for, so that the load session can sort it among the
    /// entities of other batches.
    /// </summary>
    public async Task ReportDependenciesAsync(List<EntityWrite> writes)
    {
        List<EntityWrite> conflicting = writes.FindAll(write => write.Error?.Fault == Fault.Conflict);
        if (conflicting.FindAll(write => !_dependencies.ContainsKey(write.Position)) is [_, ..] unread)
            await ReadGraphAsync(unread);

        foreach (EntityWrite write in conflicting)
        {
            EntityDependencies found = _dependencies[write.Position];
            EntityDependencies reported = write.Batch.Result.DependenciesOf(write.Entity.Key);
            reported.Needs.AddRange(found.Needs.Distinct());
            reported.Provides.AddRange(found.Provides.Distinct());
            reported.WaitsFor.AddRange(found.WaitsFor);
        }
    }

    /// <summary>
    /// Chooses the more helpful error for an entity that failed both alone and together with its cycle.
    /// </summary>
    private static SyncException Explain(SyncException alone, SyncException? inCycle) =>
        (alone.Fault, inCycle) switch
        {
            (Fault.Conflict, { Fault: Fault.Conflict }) => inCycle,
            (Fault.Conflict, not null) => new(
                Fault.Conflict,
                $"{alone.Message.TrimEnd('.')}. Written with the entities that it depends on, it failed too: {inCycle.Message}"
            )
            {
                Detail = inCycle.Detail,
            },
            _ => alone,
        };

    /// <summary>
    /// Tries each entity alone, in the ordinary order. The catalog does not show every rule, and a dependency may be a
    /// false match, so the ordered write may have failed needlessly.
    /// </summary>
    private async Task WriteSinglyAsync(List<EntityWrite> writes, SyncException orderedError, bool isCycle)
    {
        foreach (EntityWrite write in writes)
        {
            write.CycleError = isCycle && orderedError.Fault == Fault.Conflict ? orderedError : null;
            if (await TryAsync([write], WriteOrder.DeletesFirst, orAlternative: true) is { } plain)
                write.Fail(isCycle || plain.Fault != Fault.Conflict ? Explain(plain, orderedError) : orderedError);
        }
    }

    private async Task<SyncException?> TryAsync(List<EntityWrite> writes, WriteOrder order, bool orAlternative)
    {
        SyncException? error = await transaction.TryAsync(writes, order);
        while (error is not null && orAlternative && transaction.OtherOrder is { } other)
            error = await transaction.TryAsync(writes, other);
        return error;
    }

    /// <summary>
    /// Fails the entities that rows outside the write are predicted to block, without trying each. A prediction can be
    /// wrong, as when a trigger creates missing parents. So a short list is left to be tried in full, and from a long
    /// list one entity is tried as a sample.
    /// </summary>
    private async Task FailBlockedAsync(List<EntityWrite> writes, RowChangeGraph graph, SyncException? cycleError)
    {
        PipelineBatch batch = writes[0].Batch;
        int few = batch.IsFirstTry ? 0 : batch.Context.Limits.EntitiesTriedSingly;
        List<BlockedEntity> blocked =
            writes.Count > few ? await new BlockedEntityFinder(session, batch.Context, graph, cancel).FindAsync() : [];
        if (blocked.Count <= few)
            return;

        Dictionary<int, EntityWrite> byPosition = writes.ToDictionary(write => write.Position);
        if (!batch.IsFirstTry)
        {
            // The sample is random, so that one entity that really is blocked does not fail the others on every run.
            List<BlockedEntity> direct = blocked.FindAll(entity => entity.IsDirect);
            EntityWrite sample = byPosition[direct[Random.Shared.Next(direct.Count)].Position];
            if (await transaction.TryAsync([sample], WriteOrder.RowByRow) is null && sample.Error is null)
                return;
        }

        blocked.ForEach(entity => byPosition[entity.Position].Fail(Explain(entity.Error, cycleError)));
    }

    private async Task<RowChangeGraph> ReadGraphAsync(List<EntityWrite> writes)
    {
        List<PipelineWritePlan> plans = await PipelineWritePlan.PlanAsync(session, writes, cancel);
        RowChangeGraph graph = await RowChangeReader.ReadAsync(session, plans, cancel);
        foreach ((int position, EntityDependencies dependencies) in EntityDependencyBuilder.Of(graph, plans))
            _dependencies[position] = dependencies;
        return graph;
    }

    private List<List<EntityWrite>> Sort(List<EntityWrite> writes)
    {
        Dictionary<int, EntityWrite> byPosition = writes.ToDictionary(write => write.Position);
        var positions = writes.ToDictionary(write => (write.Batch, write.Entity.Key), write => write.Position);
        var graph = new DependencyGraph<int>();
        foreach (EntityWrite write in writes)
        {
            EntityDependencies dependencies = _dependencies[write.Position];
            graph.Add(write.Position, dependencies.Needs, dependencies.Provides);
            foreach (Key other in dependencies.WaitsFor)
            {
                if (positions.TryGetValue((write.Batch, other), out int position))
                    graph.AddWait(write.Position, position);
            }
        }

        return graph.Sort(byPosition.Keys).ConvertAll(group => group.ConvertAll(position => byPosition[position]));
    }
}
