using SyncEngine.Configuration;
using SyncEngine.Discovery;
using SyncEngine.Domains;
using SyncEngine.Faults;

namespace SyncEngine.Binding;

/// <summary>Binds the tables of a <see cref="DiscoveryPlan"/>. A table that has an error is stopped, and the others are bound without it.</summary>
internal static class DiscoveredTableBinder
{
    /// <param name="problems">Receives the warnings, the DDL, and the errors that stop the whole domain.</param>
    /// <param name="bind">Binds a domain that lists its tables.</param>
    /// <returns>What <paramref name="bind"/> gave for the remaining tables, and a plan that lists the stopped ones.</returns>
    public static async Task<(T? Bound, DiscoveryPlan Plan)> BindAsync<T>(
        Domain domain,
        DiscoveryPlan plan,
        Problems problems,
        Func<Domain, Problems, Task<T?>> bind,
        CancellationToken cancel
    )
        where T : BoundSource
    {
        // Each round stops at least one table, so the loop ends.
        while (plan.Tables.Count > 0)
        {
            var own = new Problems();
            T? bound = await BindCurrentAsync(plan, () => bind(plan.Expand(domain), own), own, cancel);
            List<Problem> errors = [.. own.All.Where(problem => problem.IsError)];
            if (errors.Count == 0 || errors.Exists(error => StopsDomain(error, plan)))
            {
                problems.AddAll(own);
                return (bound, plan);
            }

            plan = plan.Stop(errors);
        }

        foreach (Problem problem in plan.Stopped)
            problems.Add(problem);
        return (null, plan);
    }

    /// <summary>An error in settings that the user has just written is reported before anything is written.</summary>
    private static bool StopsDomain(Problem error, DiscoveryPlan plan) =>
        plan.Tables.FirstOrDefault(table => table.Entry.Name == error.Table) is not { } table
        || (table.HasNewSettings && error.Severity == Severity.Error);

    /// <summary>
    /// A migration may rename or drop a table after it was discovered and before it is bound. Its name then leads nowhere,
    /// or to another table, so the tables have to be discovered again.
    /// </summary>
    private static async Task<T?> BindCurrentAsync<T>(
        DiscoveryPlan plan,
        Func<Task<T?>> bind,
        Problems own,
        CancellationToken cancel
    )
        where T : BoundSource
    {
        T? bound;
        try
        {
            bound = await bind();
        }
        catch (SyncException error) when (error.Fault is Fault.Invalid or Fault.Denied)
        {
            if (await plan.IsOutdatedAsync(cancel))
                throw DiscoveryPlan.Outdated();
            throw;
        }

        IEnumerable<string> unseen = bound is null
            ? []
            : plan
                .Tables.Select(table => table.Entry.Discovered!.Source.Id)
                .Except(bound.Source.Catalog.Snapshot.Relations.Select(relation => relation.Id));
        return (own.ErrorCount > 0 ? await plan.IsOutdatedAsync(cancel) : unseen.Any())
            ? throw DiscoveryPlan.Outdated()
            : bound;
    }
}
