using System.Runtime.CompilerServices;
using Microsoft.Extensions.Logging;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Binding;

/// <summary>
/// Binds a domain: checks its files against the source and the target, and builds its pipelines. <c>check</c> and every
/// run use it. It writes nothing, except the DDL for tables that the engine manages.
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

            (BoundDomain? bound, List<string> ddl) = await BindOrListDdlAsync(files, columnsToCreate, cancel);
            if (bound is null && writes)
                (bound, ddl) = await AlterAndBindAsync(files, columnsToCreate, cancel);
            return bound
                ?? throw new ConfigurationException(
                    MessageCode.TablesNeedDdl,
                    files.Domain!.Target.Place,
                    $"The target's tables do not fit the source yet. The first statement that they need is: {FirstLineOf(ddl[0])}.",
                    writes ? "Run `syncengine run` again, or alter them yourself." : "`syncengine run` alters them."
                );
        }
    }

    /// <summary>Binds a domain without altering anything, and adds what is wrong to <paramref name="problems"/>.</summary>
    /// <returns>Null if there are errors, or if tables that the engine manages need DDL first.</returns>
    public async Task<BoundDomain?> TryBindAsync(
        Domain domain,
        Problems problems,
        CancellationToken cancel,
        List<AddedColumn>? columnsToCreate = null
    )
    {
        SourceDefinition definition = domain.Source!;
        IDatabase? database = connectors.FindDatabase(definition.Connection, problems);
        IDatabase? control = controls.Find(definition, problems);
        IConnector? connector = connectors.Find(domain.Target.Connection, problems);
        if (database is null)
            return null;

        BoundSource bound = await BindSourceAsync(domain, problems, cancel, columnsToCreate);
        SourceClock clock = await bound.Source.ReadClockAsync(cancel);
        DateTime boundAt = time.UtcNow();
        var coWriters = new SharedStoreFinder(
            new(domain, project, (other, token) => TryBindAsync(other, new(), token))
        );
        IDatabase[] databases = connector is IDatabase tables ? [database, tables] : [database];

        List<EntityPipeline> pipelines = [];
        BatchLimits? limits = null;
        StrongBox<object> shared = new();
        foreach (PipelinePlan plan in bound.Plans)
        {
            // The target is checked even if the key has an error, so that the user sees all problems at once.
            SourcePipeline? keyed = bound.SourcePipelines.FirstOrDefault(pipeline => pipeline.Plan == plan);
            ITarget? target = connector is null
                ? null
                : await connector.BindTargetAsync(ContextOf(plan, keyed), cancel);
            limits ??= await BatchLimits.FindAsync(definition, settings, databases, cancel);
            if (keyed is { Entities: var entities, Reader: { } reader } && target is not null)
                pipelines.Add(new(pipelines.Count, plan.Name, entities, target, reader, coWriters, limits, policy));
        }

        bound = await bound.WithLogAsync(problems, cancel);
        if (problems.ErrorCount > 0 || control is null || pipelines.Count < bound.Plans.Count)
            return null;
        return new BoundDomain(bound)
        {
            Pipelines = pipelines,
            FirstClock = clock,
            BoundAt = boundAt,
            OrphanedLogs = new(domain, project, database),
            RunWarnings = [.. problems.All.Where(problem => problem.ShowsInRuns)],
        };

        TargetContext ContextOf(PipelinePlan plan, SourcePipeline? keyed)
        {
            var sampler = new AddedColumnSampler(domain.Transforms, keyed, cancel);
            TimeZoneInfo zone = definition.TimeZone ?? clock.ZoneOrOffset;
            (IEntitySource? entities, EntityReader? reader) = (keyed?.Entities, keyed?.Reader);
            return new(domain, plan.Target, entities?.Key, bound.Source.Tables, zone, sampler.MayAddAsync, problems)
            {
                ZoneIsPresentOffset = (definition.TimeZone ?? clock.Zone) is null,
                AddedColumns = bound.AddedColumns,
                Shared = shared,
                SampleAddedAsync = sampler.ListAsync,
                FindOwnersAsync = entities is null ? null : entities.FindOwnersAsync,
                CanFindOwners = entities is null ? null : entities.CanFindOwners,
                ReadEntitiesAsync = reader is null ? null : (keys, token) => reader.ReadAsync(keys, _ => true, token),
                FindCoWritersAsync = coWriters.ListTargetsAsync,
            };
        }
    }

    /// <summary>Binds the source's entries and each pipeline's key. It needs neither the target nor the change log.</summary>
    public async Task<BoundSource> BindSourceAsync(
        Domain domain,
        Problems problems,
        CancellationToken cancel,
        List<AddedColumn>? columnsToCreate = null
    )
    {
        IDatabase database = connectors.Require<IDatabase>(domain.Source!.Connection, "a database");
        MaskChecker.RequireKey(domain.Source, settings, problems);
        ISource source = await database.BindSourceAsync(domain, problems, cancel);
        var lookups = new LookupCache(source, policy);
        var detector = new AddedColumnDetector(columnsToCreate ?? []);
        IReadOnlyList<PipelinePlan> plans = PipelinePlan.Of(domain, source.Tables, problems);
        var tableNames = new NameList(source.Tables.Select(table => table.Name));
        bool isDescribed = source.Tables.All(table => table.IsDescribed);
        List<SourcePipeline> pipelines = [];
        foreach (PipelinePlan plan in plans)
        {
            SourceTable? anchor = plan.Anchor(domain.Transforms);
            if (await source.BindKeyAsync(plan.Key, plan.Tables, anchor, problems, cancel) is not { } entities)
                continue;
            EntityReader? reader = isDescribed
                ? new(entities, tableNames, lookups, domain.Transforms, detector, settings, policy)
                : null;
            pipelines.Add(new(plan, entities, reader));
        }

        return new(domain, source, plans, pipelines, lookups, detector);
    }

    private static string FirstLineOf(string statement) => statement.Split('\n')[0].TrimEnd('(', ' ');

    /// <summary>
    /// Runs the DDL that managed tables need. It takes a lock and then works the statements out again, so that two
    /// processes do not both run them.
    /// </summary>
    private async Task<(BoundDomain?, List<string>)> AlterAndBindAsync(
        DomainFiles files,
        List<AddedColumn>? columnsToCreate,
        CancellationToken cancel
    )
    {
        Domain domain = files.Domain!;
        await using IControlStore control = await controls.OpenAsync(domain, ControlAccess.Lock, cancel);
        while (!await control.TryLockAsync("tables", shared: false, cancel))
            await Task.Delay(TimeSpan.FromMilliseconds(100), time, cancel);
        if ((await StateEntries.ReadAsync(control, cancel)).Commands.PausedAt is not null)
            throw new SyncException(Fault.Paused, OperatorCommands.PausedText);

        (BoundDomain? bound, List<string> ddl) = await BindOrListDdlAsync(files, columnsToCreate, cancel);
        if (bound is not null)
            return (bound, ddl);
        await connectors.Require<IDatabase>(domain.Target.Connection, "a database").AlterAsync(ddl, cancel);
        foreach (string statement in ddl)
            logger.Step(domain.Name, $"ran {FirstLineOf(statement)}.");
        return await BindOrListDdlAsync(files, columnsToCreate, cancel);
    }

    private async Task<(BoundDomain?, List<string>)> BindOrListDdlAsync(
        DomainFiles files,
        List<AddedColumn>? columnsToCreate,
        CancellationToken cancel
    )
    {
        var problems = new Problems();
        foreach (Problem problem in files.Problems)
            problems.Add(problem);

        BoundDomain? bound = null;
        try
        {
            if (files.Domain is { Source: not null } domain)
                bound = await TryBindAsync(domain, problems, cancel, columnsToCreate);
        }
        catch (SyncException) when (problems.ErrorCount > 0)
        {
            // Report the configuration errors found so far, and not the server that failed to answer.
        }

        problems.ThrowIfErrors();
        return (bound, [.. problems.Ddl.Select(statement => statement.Sql)]);
    }
}
