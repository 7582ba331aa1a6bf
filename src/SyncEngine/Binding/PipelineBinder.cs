using System.Runtime.CompilerServices;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Binding;

/// <summary>Builds the pipelines of a domain whose tables are all listed, by its files or by discovery. It writes nothing.</summary>
/// <param name="coWritersOf">Creates the search for the other domains that write a domain's targets.</param>
internal sealed class PipelineBinder(
    Project project,
    ConnectorRegistry connectors,
    ControlStoreFactory controls,
    Func<Domain, CoWriterFinder> coWritersOf,
    SyncSettings settings,
    FaultPolicy policy,
    TimeProvider time
)
{
    /// <inheritdoc cref="DomainBinder.TryBindAsync"/>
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

        // Each database is connected to and measured while the other one is being bound.
        await using var free = new FreeConnectionCounter(cancel);
        if (connector is IDatabase other && other != database)
            free.Start(other);
        BoundSource bound = await BindSourceAsync(domain, problems, cancel, columnsToCreate);
        SourceClock clock = await bound.Source.ReadClockAsync(cancel);
        DateTime boundAt = time.UtcNow();
        await free.FindLeastAsync();
        free.Start(database);
        var coWriters = new SharedStoreFinder(coWritersOf(domain));
        IDatabase[] databases = connector is IDatabase tables ? [database, tables] : [database];

        List<EntityPipeline> pipelines = [];
        BatchLimits? limits = null;
        StrongBox<object> shared = new();
        Dictionary<PipelinePlan, SourcePipeline> byPlan = bound.SourcePipelines.ToDictionary<
            SourcePipeline,
            PipelinePlan
        >(pipeline => pipeline.Plan, ReferenceEqualityComparer.Instance);
        foreach (PipelinePlan plan in bound.Plans)
        {
            problems.Table = plan.Discovered?.Name;

            // The target is checked even if the key has an error, so that the user sees all problems at once.
            SourcePipeline? keyed = byPlan.GetValueOrDefault(plan);
            ITarget? target = connector is null
                ? null
                : await connector.BindTargetAsync(ContextOf(plan, keyed), cancel);
            limits ??= BatchLimits.Of(domain, settings, databases, await free.FindLeastAsync());
            if (keyed is { Entities: var entities, Reader: { } reader } && target is not null)
                pipelines.Add(new(pipelines.Count, plan.Name, entities, target, reader, coWriters, limits, policy));
        }

        problems.Table = null;
        bound = await bound.WithLogAsync(problems, cancel);
        if (problems.ErrorCount > 0 || control is null || pipelines.Count < bound.Plans.Count)
            return null;
        return new BoundDomain(bound)
        {
            Pipelines = pipelines,
            FirstClock = clock,
            BoundAt = boundAt,
            OrphanedLogs = new(domain, project, database),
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
                FindEmbedder = embedding => connectors.FindEmbedder(embedding, domain.Name, problems),
                WholeTable = entities as IWholeTableSource,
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

        ISource source = await database.BindSourceAsync(domain, problems, cancel);
        var lookups = new LookupCache(source, policy);
        var detector = new AddedColumnDetector(columnsToCreate ?? []);
        IReadOnlyList<PipelinePlan> plans = PipelinePlan.Of(domain, source.Tables, problems);
        var tableNames = new NameList(source.Tables.Select(table => table.Name));
        bool isDescribed = source.Tables.All(table => table.IsDescribed);
        List<SourcePipeline> pipelines = [];
        foreach (PipelinePlan plan in plans)
        {
            problems.Table = plan.Discovered?.Name;
            SourceTable? anchor = plan.Anchor(domain.Transforms);
            if (await source.BindKeyAsync(plan.Key, plan.Tables, anchor, problems, cancel) is not { } entities)
                continue;
            EntityReader? reader = isDescribed
                ? new(entities, tableNames, lookups, domain.Transforms, detector, settings, policy)
                : null;
            pipelines.Add(new(plan, entities, reader));
        }

        problems.Table = null;
        return new(domain, source, plans, pipelines, lookups, detector);
    }
}
