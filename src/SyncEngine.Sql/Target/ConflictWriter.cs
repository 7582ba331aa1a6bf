using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Target.Untangling;
using SyncEngine.Targets;

namespace SyncEngine.Sql.Target;

/// <summary>
/// Writes entities that depend on each other, in the order of their dependencies. If the target refuses them, it halves
/// them until the failing ones are left out. Entities that need each other stay in one half.
/// </summary>
internal sealed class ConflictWriter(SqlSession session, BatchTransaction transaction, CancellationToken cancel)
{
    /// <summary>By position, for each entity whose rows have been set against the constraints.</summary>
    private readonly Dictionary<int, EntityDependencies> _dependencies = [];

    /// <param name="cycleError">Why the dependency cycle that these entities are a part of could not be written whole.</param>
    public async Task WriteAsync(List<Member> members, SyncException? cycleError = null)
    {
        members = members.FindAll(member => member.IsDue);
        if (members.Count == 0)
            return;

        Tangle tangle = await ReadTangleAsync(members);
        await FailBlockedAsync(members, tangle, cycleError);
        List<List<Member>> groups = Sort(members.FindAll(member => member.IsDue));
        List<Member> sorted = [.. groups.SelectMany(group => group)];
        if (await TryAsync(sorted, WriteOrder.Untangled, orAlternative: groups.Count == 1) is not { } error)
            return;

        if (sorted[0].Pipeline.IsFirstTry)
        {
            // The load sorts them again among the entities of all batches, so narrowing them down here would be wasted.
            sorted.ForEach(member => member.Fail(new(Fault.Conflict, error.Message)));
        }
        else if (groups.Count > 1)
        {
            foreach (List<List<Member>> half in BisectingWriter.Halve(groups))
                await WriteAsync([.. half.SelectMany(group => group)], cycleError);
        }
        else if (sorted.Count > sorted[0].Pipeline.Writing.Limits.EntitiesTriedSingly)
        {
            foreach (List<Member> half in BisectingWriter.Halve(sorted))
                await WriteAsync(half, cycleError ?? error);
        }
        else
        {
            await WriteSinglyAsync(sorted, cycleError ?? error, isCycle: cycleError is not null || sorted.Count > 1);
        }
    }

    /// <summary>Adds to the result what each conflicting entity waits for, so that the load can sort it among those of other batches.</summary>
    public async Task ReportDependenciesAsync(List<Member> members)
    {
        List<Member> conflicting = members.FindAll(member => member.Error?.Fault == Fault.Conflict);
        if (conflicting.FindAll(member => !_dependencies.ContainsKey(member.Position)) is [_, ..] unread)
            await ReadTangleAsync(unread);

        foreach (Member member in conflicting)
        {
            EntityDependencies found = _dependencies[member.Position];
            EntityDependencies reported = member.Pipeline.Result.DependenciesOf(member.Entity.Key);
            reported.Needs.AddRange(found.Needs.Distinct());
            reported.Provides.AddRange(found.Provides.Distinct());
            reported.WaitsFor.AddRange(found.WaitsFor);
        }
    }

    /// <summary>The reason that says most about an entity which failed alone, and also with the others of its cycle.</summary>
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

    /// <summary>The catalog does not show every rule, and a dependency may be a false match, so each entity gets a plain try too.</summary>
    private async Task WriteSinglyAsync(List<Member> members, SyncException orderedError, bool isCycle)
    {
        foreach (Member member in members)
        {
            if (await TryAsync([member], WriteOrder.DeletesFirst, orAlternative: true) is { } plain)
                member.Fail(isCycle || plain.Fault != Fault.Conflict ? Explain(plain, orderedError) : orderedError);
        }
    }

    private async Task<SyncException?> TryAsync(List<Member> members, WriteOrder order, bool orAlternative)
    {
        SyncException? error = await transaction.TryAsync(members, order);
        return error is not null && orAlternative && transaction.OtherOrder is { } other
            ? await transaction.TryAsync(members, other)
            : error;
    }

    /// <summary>
    /// Fails the entities that rows outside the write are predicted to block. A prediction can be wrong, as when a trigger
    /// creates missing parents. So before they are recorded as failed, a few are each tried, and of many one is tried for all.
    /// </summary>
    private async Task FailBlockedAsync(List<Member> members, Tangle tangle, SyncException? cycleError)
    {
        PipelineBatch pipeline = members[0].Pipeline;
        int few = pipeline.IsFirstTry ? 0 : pipeline.Writing.Limits.EntitiesTriedSingly;
        List<BlockedEntity> blocked =
            members.Count > few ? await new BlockedEntities(session, pipeline.Writing, tangle, cancel).FindAsync() : [];
        if (blocked.Count <= few)
            return;

        Dictionary<int, Member> byPosition = members.ToDictionary(member => member.Position);
        if (!pipeline.IsFirstTry)
        {
            // The sample is random, so that one entity that really is blocked does not fail the others on every run.
            List<BlockedEntity> direct = blocked.FindAll(entity => entity.IsDirect);
            Member sample = byPosition[direct[Random.Shared.Next(direct.Count)].Position];
            if (await transaction.TryAsync([sample], WriteOrder.Untangled) is null && sample.Error is null)
                return;
        }

        blocked.ForEach(entity => byPosition[entity.Position].Fail(Explain(entity.Error, cycleError)));
    }

    private async Task<Tangle> ReadTangleAsync(List<Member> members)
    {
        List<PipelineChanges> pipelines = await PipelineChanges.PlanAsync(session, members, cancel);
        Tangle tangle = await RowReader.ReadAsync(session, pipelines, cancel);
        foreach ((int position, EntityDependencies dependencies) in RowConditions.Of(tangle, pipelines))
            _dependencies[position] = dependencies;
        return tangle;
    }

    private List<List<Member>> Sort(List<Member> members)
    {
        Dictionary<int, Member> byPosition = members.ToDictionary(member => member.Position);
        var positions = members.ToDictionary(member => (member.Pipeline, member.Entity.Key), member => member.Position);
        var graph = new DependencyGraph<int>();
        foreach (Member member in members)
        {
            EntityDependencies dependencies = _dependencies[member.Position];
            graph.Add(member.Position, dependencies.Needs, dependencies.Provides);
            foreach (Key other in dependencies.WaitsFor)
            {
                if (positions.TryGetValue((member.Pipeline, other), out int position))
                    graph.AddWait(member.Position, position);
            }
        }

        return graph.Sort(byPosition.Keys).ConvertAll(group => group.ConvertAll(position => byPosition[position]));
    }
}
