using System.Text.Json;
using SyncEngine.Binding;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Discovery;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Runs;
using SyncEngine.Sources;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Hosting;

/// <summary>The result of the <c>check</c> command for one domain.</summary>
/// <param name="Coverage">Empty if the domain could not be bound.</param>
internal sealed record CheckResult(IReadOnlyList<Problem> Problems, IReadOnlyList<TableCoverage> Coverage)
{
    /// <summary>The statements that would make the target's tables fit the source.</summary>
    public IReadOnlyList<string> Ddl { get; init; } = [];
}

/// <summary>
/// Carries out <c>check</c> and the other commands that examine one domain and its servers without running it.
/// </summary>
internal sealed class DomainInspector(
    DomainFiles files,
    Project project,
    DomainBinder binder,
    ControlStoreFactory controls,
    ConnectorRegistry connectors,
    SyncSettings settings,
    FaultPolicy policy,
    TimeProvider time
)
{
    private Domain Domain => files.RequireSynced();

    /// <summary>
    /// Finds every problem that can be found without writing. Throws <see cref="SyncException"/> if a server cannot be
    /// reached and no other error was found.
    /// </summary>
    public Task<CheckResult> CheckAsync(CancellationToken cancel) =>
        LockWait.RetryAsync(() => CheckOnceAsync(cancel), time, cancel);

    private async Task<CheckResult> CheckOnceAsync(CancellationToken cancel)
    {
        IReadOnlyList<TableCoverage> coverage = [];
        var problems = new Problems();
        foreach (Problem problem in files.Problems)
            problems.Add(problem);

        try
        {
            if (files.Domain is { Source: { } source } domain)
            {
                (BoundDomain? bound, DiscoveryPlan? plan, _) = await binder.TryBindAsync(domain, problems, cancel);
                if (controls.Find(source, problems) is { } control)
                    await control.CheckControlAsync(source.Place, problems, cancel);
                if (bound is not null)
                    coverage = await CheckBoundAsync(bound, problems, cancel);
                else if (problems.Ddl.Count > 0)
                    coverage = await CheckWithoutTargetAsync(domain, problems, cancel);
                foreach (Problem stopped in plan?.Stopped ?? [])
                    problems.Add(stopped);
            }
            else if (files.Domain is { } direct && connectors.Find(direct.Target.Connection, problems) is { } connector)
            {
                await connector.BindTargetAsync(TargetContext.WithoutSource(direct, problems), cancel);
            }
        }
        catch (SyncException error) when (problems.ErrorCount > 0)
        {
            problems.Warn(
                MessageCode.CheckIncomplete,
                files.Folder.Place,
                $"Not everything could be checked: {error.Message}",
                ""
            );
        }

        return new(problems.All, coverage)
        {
            Ddl = [.. problems.Ddl.Select(statement => $"{statement.Sql};").Distinct()],
        };
    }

    /// <summary>Finds the problems that show in the files and the settings alone. It contacts no server.</summary>
    public CheckResult CheckOffline()
    {
        var problems = new Problems();
        foreach (Problem problem in files.Problems)
            problems.Add(problem);
        if (files.Domain is not { } domain)
            return new(problems.All, []);

        LocatedName target = domain.Target.Connection;
        if (
            connectors.Find(target, problems) is { } connector
            && (connector is IDatabase) != (domain.Target is TableTargetDefinition)
        )
            problems.Error(
                MessageCode.WrongConnectionType,
                target.Place,
                $"The connection {target} is {(connector is IDatabase ? "a database, but the file describes an index" : "OpenSearch, but the file describes tables")}.",
                "Name another in \"connection\"."
            );
        if (domain.Source is { } source)
        {
            connectors.FindDatabase(source.Connection, problems);
            MaskChecker.RequireKey(source, settings, problems);
            controls.Find(source, problems);
            foreach (
                LocatedName name in files.HasErrors || source.Discovery is not null ? [] : EntriesNamedBy(domain.Target)
            )
                problems.Resolve(name, source.Entries, entry => entry.Name, "an entry of source.json");
        }

        return new(problems.All, []);
    }

    public Task<ControlScript> ScriptControlAsync(CancellationToken cancel) =>
        controls.Require(Domain).ScriptControlAsync(cancel);

    /// <summary>Binds the domain and returns its pipelines; null if it has errors.</summary>
    public async Task<IReadOnlyList<EntityPipeline>?> PipelinesAsync(CancellationToken cancel) =>
        (await binder.TryBindAsync(Domain, new Problems(), cancel)).Bound?.Pipelines;

    /// <summary>
    /// Builds documents from the source as it is now, by id. An id is left out if its entity is gone or makes no valid
    /// document.
    /// </summary>
    public async Task<Dictionary<string, JsonElement>> RenderAsync(IEnumerable<string> ids, CancellationToken cancel)
    {
        var problems = new Problems();
        BoundDomain? bound = (await binder.TryBindAsync(Domain, problems, cancel)).Bound;
        problems.ThrowIfErrors();
        EntityPipeline pipeline = bound!.Pipelines[0];
        Dictionary<string, JsonElement> documents = [];
        Key[] keys = [.. ids.Select(pipeline.Key.Parse).OfType<Key>().Distinct()];
        await foreach (EntityBatch batch in pipeline.ReadAsync(keys, cancel))
        {
            foreach ((Key key, Entity? entity) in batch.Entities.Where(item => item.Entity is not null))
            {
                try
                {
                    documents[key.Text] = ((IDocumentTarget)pipeline.Target).Render(entity!);
                }
                catch (SyncException error) when (FaultPolicy.FailsEntity(error))
                {
                    // Leave the document out. The next run records the reason in the error table.
                }
            }
        }

        return documents;
    }

    /// <summary>Drops the domain's replication slot, unless a run is under way.</summary>
    public async Task<LogDrop> DropLogAsync(CancellationToken cancel)
    {
        IDatabase source = connectors.Require<IDatabase>(Domain.Source!.Connection, "a database");
        await using IControlStore control = await controls.OpenAsync(Domain, ControlAccess.Lock, cancel);
        await new DomainLocks(control, TimeSpan.Zero, time).WaitForAsync(DomainLocks.Domain, cancel);
        return source.LogOf(Domain.Name) is { } log
            ? await policy.RetryAsync(() => log.DropAsync(cancel), cancel)
            : LogDrop.Nothing;
    }

    private static IEnumerable<LocatedName> EntriesNamedBy(TargetDefinition target) =>
        target switch
        {
            TableTargetDefinition tables => tables.Tables.Select(table => table.Source),
            IndexTargetDefinition { Document: { } document } => EntriesNamedBy(document),
            _ => [],
        };

    private static IEnumerable<LocatedName> EntriesNamedBy(DocumentPart part) =>
        part.Children.SelectMany(EntriesNamedBy).Prepend(part.Source);

    private async Task<IReadOnlyList<TableCoverage>> CheckBoundAsync(
        BoundDomain bound,
        Problems problems,
        CancellationToken cancel
    )
    {
        SourceDefinition source = bound.Definition;
        foreach (CodedMessage warning in bound.ChangeCaptureWarnings)
            problems.Warn(source.Connection.Place, warning);
        foreach (CodedMessage warning in bound.VisibilityWarnings)
            problems.Warn(source.Place, warning);
        foreach (EntityPipeline pipeline in bound.Pipelines)
            await pipeline.Target.CheckAsync(problems, cancel);

        IReadOnlyList<TableCoverage> coverage = await CheckSourceAsync(bound, problems, cancel);
        if (problems.ErrorCount > 0)
            return coverage;

        await using IControlStore control = await controls.OpenAsync(bound.Domain, ControlAccess.Read, cancel);
        foreach (string orphaned in await bound.OrphanedLogs.ListAsync(control, cancel))
            problems.Warn(MessageCode.OrphanedSlot, source.Connection.Place, orphaned, "");
        return coverage;
    }

    /// <summary>
    /// Checks only the source. It is used when the target's managed tables have not been created yet.
    /// </summary>
    private async Task<IReadOnlyList<TableCoverage>> CheckWithoutTargetAsync(
        Domain domain,
        Problems problems,
        CancellationToken cancel
    )
    {
        var known = new Problems();
        if (await binder.BindSourceAsync(domain, known, cancel) is not { } bound)
            return [];

        bound = await bound.WithLogAsync(known, cancel);
        bool isReadable = known.ErrorCount == 0 && bound.Source.Tables.All(table => table.IsDescribed);
        return isReadable ? await CheckSourceAsync(bound, problems, cancel) : [];
    }

    private async Task<IReadOnlyList<TableCoverage>> CheckSourceAsync(
        BoundSource bound,
        Problems problems,
        CancellationToken cancel
    )
    {
        if (bound.Log is { } log && await log.TryAsync(cancel) is { } failure)
            problems.Error(MessageCode.LogUnavailable, bound.Definition.Connection.Place, failure, "");
        if (bound.Log is not null)
            await CheckLogCapacityAsync(bound.Definition, problems, cancel);

        foreach (
            IEntitySource unlogged in bound
                .SourcePipelines.Select(pipeline => pipeline.Entities)
                .Where(entities => !entities.UsesLog)
        )
        {
            if (
                unlogged.Tables[0].Entry is { Discovered: { } table } entry
                && bound.Log?.Obstacles.GetValueOrDefault(table.Source.FullName) is { } obstacle
            )
                problems.Warn(
                    MessageCode.TableNotLogged,
                    entry.Place,
                    $"The log cannot follow {table.Name}, so it is {(entry.CanBePolled ? "polled" : "read in full by every run")}.",
                    obstacle
                );
        }

        Coverage coverage = await CoverageAnalyzer.DescribeAsync(bound, cancel);
        foreach (CoverageGap gap in coverage.Gaps)
            problems.Warn(gap.Code, bound.Definition.Entries[gap.Entry].Place, gap.Message, gap.Fix);
        return coverage.Tables;
    }

    private Task CheckLogCapacityAsync(SourceDefinition source, Problems problems, CancellationToken cancel)
    {
        IDatabase database = connectors.Require<IDatabase>(source.Connection, "a database");
        IEnumerable<LogUser> all =
            from folder in project.Discover()
            let other = SourceDefinition.Read(folder, new())
            where other?.Capture == Capture.Log && connectors.Find(other.Connection, new()) == database
            select new LogUser(folder.Name, other.Publication?.Text);
        return database.CheckLogCapacityAsync(
            new(files.Name, source.Publication?.Text),
            all,
            source.Connection.Place,
            problems,
            cancel
        );
    }
}
