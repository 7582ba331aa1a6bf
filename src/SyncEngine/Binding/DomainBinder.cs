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

/// <summary>Checks a domain against its servers and joins its source to its target, writing nothing. <c>check</c> and every run share it.</summary>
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
    /// <exception cref="ConfigurationException">The domain has errors.</exception>
    /// <param name="writes">Whether tables that the engine manages may be altered to fit.</param>
    public Task<BoundDomain> BindAsync(DomainFiles files, bool writes, CancellationToken cancel) =>
        BindAsync(files, writes, [], cancel);

    /// <param name="dueColumns">The columns that transforms were seen to add under earlier bindings, and that managed tables lack.</param>
    public Task<BoundDomain> BindAsync(
        DomainFiles files,
        bool writes,
        List<AddedColumn> dueColumns,
        CancellationToken cancel
    ) => policy.Impatient().RetryAsync(() => RequireAsync(files, writes, dueColumns, cancel), cancel);

    /// <summary>Binds the source alone.</summary>
    /// <returns>The feeds that have no error.</returns>
    public async Task<(BoundSource Source, IReadOnlyList<SourcePipeline> Pipelines)> BindSourceAsync(
        Domain domain,
        bool readsLog,
        Problems problems,
        CancellationToken cancel
    )
    {
        ISource source = await connectors
            .Require<IDatabase>(domain.Source!.Connection, "a database")
            .BindSourceAsync(domain, problems, cancel);
        var lookups = new LookupCache(source, policy);
        List<SourcePipeline> pipelines = [];
        foreach (PipelinePlan plan in PipelinePlan.Of(domain, source.Tables, problems))
        {
            IEntitySource? entities = await source.BindKeyAsync(
                plan.Key,
                plan.Tables,
                plan.Anchor(domain.Transforms),
                problems,
                cancel
            );
            if (ReaderOf(domain, source, entities, lookups) is { } reader)
                pipelines.Add(new(plan, entities!, reader));
        }

        IEntitySource[] keyed = [.. pipelines.Select(pipeline => pipeline.Entities)];
        IChangeLog? log =
            readsLog && problems.ErrorCount == 0 ? await source.BindLogAsync(keyed, problems, cancel) : null;
        return (new(domain, source, keyed, log), pipelines);
    }

    /// <returns>Null if there are errors among the problems, or if tables that the engine manages need their DDL first.</returns>
    public Task<BoundDomain?> TryBindAsync(Domain domain, Problems problems, CancellationToken cancel) =>
        TryBindAsync(domain, problems, new([]), cancel);

    private async Task<BoundDomain?> TryBindAsync(
        Domain domain,
        Problems problems,
        AddedColumnDetector detector,
        CancellationToken cancel
    )
    {
        SourceDefinition definition = domain.Source!;
        IDatabase? database = connectors.FindDatabase(definition.Connection, problems);
        IDatabase? control = controls.Find(definition, problems);
        IConnector? connector = connectors.Find(domain.Target.Connection, problems);
        if (database is null)
            return null;

        ISource source = await database.BindSourceAsync(domain, problems, cancel);
        SourceClock clock = await source.ReadClockAsync(cancel);
        DateTime boundAt = time.UtcNow();
        TimeZoneInfo zone = definition.TimeZone ?? clock.ZoneOrOffset;
        var lookups = new LookupCache(source, policy);
        var coWriters = new CoWriters(
            new(domain, project, (other, token) => TryBindAsync(other, new Problems(), token))
        );

        IReadOnlyList<PipelinePlan> plans = PipelinePlan.Of(domain, source.Tables, problems);
        List<IEntitySource> keyed = [];
        List<EntityPipeline> pipelines = [];
        BatchLimits? limits = null;
        foreach (PipelinePlan plan in plans)
        {
            IEntitySource? entities = await source.BindKeyAsync(
                plan.Key,
                plan.Tables,
                plan.Anchor(domain.Transforms),
                problems,
                cancel
            );
            EntityReader? reader = ReaderOf(domain, source, entities, lookups, detector);
            var added = new AddedColumnSampler(domain.Transforms, entities, reader, cancel);
            var context = new TargetContext(
                domain,
                plan.Target,
                entities?.Key,
                source.Tables,
                zone,
                added.MayAddAsync,
                problems
            )
            {
                ZoneIsPresentOffset = (definition.TimeZone ?? clock.Zone) is null,
                AddedColumns = detector,
                SampleAddedAsync = added.ListAsync,
                FindOwnersAsync = entities is null ? null : entities.FindOwnersAsync,
                CanFindOwners = entities is null ? null : entities.CanFindOwners,
                ReadEntitiesAsync = reader is null ? null : (keys, token) => reader.ReadAsync(keys, _ => true, token),
                FindCoWritersAsync = coWriters.ListTargetsAsync,
            };
            ITarget? target = connector is null ? null : await connector.BindTargetAsync(context, cancel);
            limits ??= await BatchLimits.FindAsync(
                definition,
                settings,
                connector is IDatabase tables ? [database, tables] : [database],
                cancel
            );
            if (entities is not null)
                keyed.Add(entities);
            if (entities is not null && reader is not null && target is not null)
                pipelines.Add(
                    new EntityPipeline(pipelines.Count, plan.Name, entities, target, reader, coWriters, limits, policy)
                );
        }

        bool readsLog = definition.Capture == Capture.Log && keyed.Count == plans.Count;
        IChangeLog? log = readsLog ? await source.BindLogAsync(keyed, problems, cancel) : null;
        return problems.ErrorCount == 0 && control is not null && pipelines.Count == plans.Count
            ? new(domain, source, pipelines, log, lookups, clock, boundAt)
            {
                OrphanedLogs = new(domain, project, database),
                AddedColumns = detector,
                RunWarnings = [.. problems.All.Where(problem => problem.ShowsInRuns)],
            }
            : null;
    }

    private EntityReader? ReaderOf(
        Domain domain,
        ISource source,
        IEntitySource? entities,
        LookupCache lookups,
        AddedColumnDetector? detector = null
    )
    {
        if (entities is null || !source.Tables.All(table => table.IsDescribed))
            return null;

        var names = new NameList(source.Tables.Select(table => table.Name));
        return new(
            entities,
            names,
            lookups,
            domain.Transforms,
            settings.MaxEntityBytes,
            settings.Limits.BytesPerRead,
            policy
        )
        {
            AddedColumns = detector,
        };
    }

    private async Task<BoundDomain> RequireAsync(
        DomainFiles files,
        bool writes,
        List<AddedColumn> dueColumns,
        CancellationToken cancel
    )
    {
        if (files is { HasErrors: false, Domain.Source: null })
            throw new ConfigurationException(
                files.Folder.Place,
                "The domain has no source.json, so there is nothing to sync.",
                "Fill its index through the search API."
            );

        (BoundDomain? bound, List<string> ddl) = await BindOrListDdlAsync(files, dueColumns, cancel);
        if (bound is null && writes)
            (bound, ddl) = await AlterAndBindAsync(files, dueColumns, cancel);
        return bound
            ?? throw new ConfigurationException(
                files.Domain!.Target.Place,
                $"The target's tables do not fit the source yet. First due is: {ddl[0].Split('\n')[0].TrimEnd('(', ' ')}.",
                writes ? "Run `syncengine run` again, or alter them yourself." : "`syncengine run` alters them."
            );
    }

    /// <summary>Under a lock, and from a fresh look, so that two processes do not run the same statement.</summary>
    private async Task<(BoundDomain?, List<string>)> AlterAndBindAsync(
        DomainFiles files,
        List<AddedColumn> dueColumns,
        CancellationToken cancel
    )
    {
        Domain domain = files.Domain!;
        await using IControlStore control = await controls.OpenAsync(domain, ControlAccess.Lock, cancel);
        while (!await control.TryLockAsync("tables", shared: false, cancel))
            await Task.Delay(TimeSpan.FromMilliseconds(100), time, cancel);
        if ((await StateEntries.ReadAsync(control, cancel)).Commands.PausedAt is not null)
            throw new SyncException(Fault.Paused, OperatorCommands.Paused);

        (BoundDomain? bound, List<string> ddl) = await BindOrListDdlAsync(files, dueColumns, cancel);
        if (bound is not null)
            return (bound, ddl);

        await connectors.Require<IDatabase>(domain.Target.Connection, "a database").AlterAsync(ddl, cancel);
        foreach (string statement in ddl)
            logger.Step(domain.Name, $"ran {statement.Split('\n')[0].TrimEnd('(', ' ')}.");
        return await BindOrListDdlAsync(files, dueColumns, cancel);
    }

    private async Task<(BoundDomain?, List<string>)> BindOrListDdlAsync(
        DomainFiles files,
        List<AddedColumn> dueColumns,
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
                bound = await TryBindAsync(domain, problems, new(dueColumns), cancel);
        }
        catch (SyncException) when (problems.ErrorCount > 0)
        {
            // What is already known to be wrong matters more than a server that does not answer.
        }

        problems.ThrowIfErrors();
        return (bound, problems.Ddl);
    }
}
