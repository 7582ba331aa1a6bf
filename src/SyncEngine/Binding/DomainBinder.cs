using Microsoft.Extensions.Logging;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Discovery;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Binding;

/// <summary>One attempt to bind a domain.</summary>
/// <param name="Bound">Null if there are errors, or if tables that the engine manages need DDL first.</param>
/// <param name="Plan">Null unless the domain discovers its tables.</param>
internal sealed record BindAttempt(BoundDomain? Bound, DiscoveryPlan? Plan, Problems Problems)
{
    /// <summary>Whether a run may write, with no DDL to run and nothing about its tables to store first.</summary>
    public bool IsReady => Bound is not null && Plan?.IsStored != false;
}

/// <summary>
/// Binds a domain: discovers its tables if it does not list them, checks its files against the source and the target, and
/// builds its pipelines. <c>check</c> and every run use it. Only <see cref="BindAsync"/> may write.
/// </summary>
internal sealed class DomainBinder(
    Project project,
    ConnectorRegistry connectors,
    ControlStoreFactory controls,
    SyncSettings settings,
    FaultPolicy policy,
    TimeProvider time,
    ILogger logger
)
{
    private readonly TableDiscovery _discovery = new(connectors, controls);

    private PipelineBinder Pipelines =>
        field ??= new(project, connectors, controls, CoWritersOf, settings, policy, time);

    /// <summary>Binds a domain for a command, and alters the tables that the engine manages if they need it.</summary>
    /// <param name="writes">Whether managed tables may be altered. If not, a table that needs DDL is an error.</param>
    /// <param name="columnsToCreate">Columns that transforms added during an earlier attempt, and that managed tables lack.</param>
    /// <exception cref="ConfigurationException">The domain has errors.</exception>
    public Task<BoundDomain> BindAsync(
        DomainFiles files,
        bool writes,
        CancellationToken cancel,
        List<AddedColumn>? columnsToCreate = null
    )
    {
        return policy.Impatient().RetryAsync(BindOnceAsync, cancel);

        async Task<BoundDomain> BindOnceAsync()
        {
            if (files is { HasErrors: false, Domain.Source: null })
                throw new ConfigurationException(
                    MessageCode.NoSource,
                    files.Folder.Place,
                    "The domain has no source.json, so there is nothing to sync.",
                    "Fill its index through the search API."
                );

            BindAttempt attempt = await AttemptOrThrowAsync([]);
            if (writes && !attempt.IsReady)
                attempt = await new TableAlterer(files.Domain!, connectors, controls, time, logger).AlterAsync(
                    attempt,
                    AttemptOrThrowAsync,
                    cancel
                );
            return attempt.Bound
                ?? throw new ConfigurationException(
                    MessageCode.TablesNeedDdl,
                    files.Domain!.Target.Place,
                    $"The target's tables do not fit the source yet. The first statement that they need is: {attempt.Problems.Ddl[0].FirstLine}.",
                    writes ? "Run `syncengine run` again, or alter them yourself." : "`syncengine run` alters them."
                );
        }

        async Task<BindAttempt> AttemptOrThrowAsync(IReadOnlyList<Problem> refused)
        {
            var attempt = new BindAttempt(null, null, new());
            foreach (Problem problem in files.Problems)
                attempt.Problems.Add(problem);

            try
            {
                if (files.Domain is { Source: not null } domain)
                    attempt = await AttemptAsync(domain, attempt.Problems, refused, columnsToCreate, cancel);
            }
            catch (SyncException error) when (attempt.Problems.ErrorCount > 0 && error.Fault != Fault.Outdated)
            {
                // Report the configuration errors found so far, and not the server that failed to answer.
            }

            attempt.Problems.ThrowIfErrors();
            return attempt;
        }
    }

    /// <summary>Binds a domain without altering anything, and adds what is wrong to <paramref name="problems"/>.</summary>
    public Task<BindAttempt> TryBindAsync(Domain domain, Problems problems, CancellationToken cancel) =>
        AttemptAsync(domain, problems, [], null, cancel);

    /// <summary>Binds the source's entries and each pipeline's key. It needs neither the target's tables nor the change log.</summary>
    /// <returns>Null if discovery has reported an error.</returns>
    public async Task<BoundSource?> BindSourceAsync(Domain domain, Problems problems, CancellationToken cancel)
    {
        MaskChecker.RequireKey(domain.Source!, settings, problems);
        if (domain.Source!.Discovery is null)
            return await Pipelines.BindSourceAsync(domain, problems, cancel);
        if (await _discovery.PlanAsync(domain, problems, cancel) is not { } plan)
            return null;
        return (
            await DiscoveredTableBinder.BindAsync<BoundSource>(
                domain,
                plan,
                problems,
                async (listed, own) => await Pipelines.BindSourceAsync(listed, own, cancel),
                cancel
            )
        ).Bound;
    }

    private CoWriterFinder CoWritersOf(Domain domain) =>
        new(domain, project, _discovery, async (other, token) => (await TryBindAsync(other, new(), token)).Bound);

    /// <param name="refused">The problems of the discovered tables whose DDL the target has just refused.</param>
    private async Task<BindAttempt> AttemptAsync(
        Domain domain,
        Problems problems,
        IReadOnlyList<Problem> refused,
        List<AddedColumn>? columnsToCreate,
        CancellationToken cancel
    )
    {
        MaskChecker.RequireKey(domain.Source!, settings, problems);
        if (domain.Source!.Discovery is null)
            return Finish(await BindListedAsync(domain, problems), null);
        if ((await _discovery.PlanAsync(domain, problems, cancel))?.Stop(refused) is not { } plan)
            return Finish(null, null);
        if (plan.Renames.Count > 0)
        {
            problems.AddDdl(plan.Renames);
            return Finish(null, plan);
        }

        (BoundDomain? bound, plan) = await DiscoveredTableBinder.BindAsync(
            domain,
            plan,
            problems,
            BindListedAsync,
            cancel
        );
        return Finish(bound, plan);

        Task<BoundDomain?> BindListedAsync(Domain listed, Problems own) =>
            Pipelines.TryBindAsync(listed, own, cancel, columnsToCreate);

        BindAttempt Finish(BoundDomain? bound, DiscoveryPlan? plan) =>
            new(
                bound is null
                    ? null
                    : bound with
                    {
                        Discovery = plan,
                        RunWarnings = [.. problems.All.Where(problem => problem.ShowsInRuns)],
                    },
                plan,
                problems
            );
    }
}
