using System.Text.Json;
using SyncEngine.Binding;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Runs;
using SyncEngine.Targets;

namespace SyncEngine.Hosting;

/// <param name="Coverage">Empty if the domain does not bind.</param>
internal sealed record CheckResult(IReadOnlyList<Problem> Problems, IReadOnlyList<TableCoverage> Coverage)
{
    /// <summary>What would make the target's tables fit the source.</summary>
    public IReadOnlyList<string> Ddl { get; init; } = [];
}

/// <summary>Answers questions about one domain and its servers, with no lock.</summary>
internal sealed class DomainInspector(
    DomainFiles files,
    DomainBinder binder,
    ControlStoreFactory controls,
    ConnectorRegistry connectors,
    FaultPolicy policy,
    TimeProvider time
)
{
    private Domain Domain => files.RequireSynced();

    /// <summary>Every problem that can be found without writing.</summary>
    /// <exception cref="SyncException">A server cannot be reached, and nothing else is known to be wrong.</exception>
    public async Task<CheckResult> CheckAsync(CancellationToken cancel)
    {
        IReadOnlyList<TableCoverage> coverage = [];
        var problems = new Problems();
        foreach (Problem problem in files.Problems)
            problems.Add(problem);

        try
        {
            if (files.Domain is { Source: { } source } domain)
            {
                BoundDomain? bound = await binder.TryBindAsync(domain, problems, cancel);
                if (controls.Find(source, problems) is { } control)
                    await control.CheckControlAsync(source.Place, problems, cancel);
                if (bound is not null)
                    coverage = await CheckBoundAsync(bound, problems, cancel);
                else if (problems.Ddl.Count > 0)
                    coverage = await CheckWithoutTargetAsync(domain, problems, cancel);
            }
            else if (files.Domain is { } direct && connectors.Find(direct.Target.Connection, problems) is { } connector)
            {
                await connector.BindTargetAsync(TargetContext.WithoutSource(direct, problems), cancel);
            }
        }
        catch (SyncException error) when (problems.ErrorCount > 0)
        {
            problems.Warn(files.Folder.Place, $"Not everything could be checked: {error.Message}", "");
        }

        return new(problems.All, coverage) { Ddl = [.. problems.Ddl.Select(statement => $"{statement};")] };
    }

    public Task<ControlScript> ScriptControlAsync(CancellationToken cancel) =>
        controls.Require(Domain).ScriptControlAsync(cancel);

    /// <summary>The domain's feeds as they are now; null if it has errors.</summary>
    public async Task<IReadOnlyList<EntityPipeline>?> PipelinesAsync(CancellationToken cancel) =>
        (await binder.TryBindAsync(Domain, new Problems(), cancel))?.Pipelines;

    /// <summary>The documents that the source makes now, by id. One that is gone, or that cannot be made, is left out.</summary>
    public async Task<Dictionary<string, JsonElement>> RenderAsync(IEnumerable<string> ids, CancellationToken cancel)
    {
        var problems = new Problems();
        BoundDomain? bound = await binder.TryBindAsync(Domain, problems, cancel);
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
                    // A run records why.
                }
            }
        }

        return documents;
    }

    /// <summary>Drops the domain's replication slot, unless a run is under way.</summary>
    /// <returns>Whether there was one.</returns>
    public async Task<bool> DropLogAsync(CancellationToken cancel)
    {
        IDatabase source = connectors.Require<IDatabase>(Domain.Source!.Connection, "a database");
        await using IControlStore control = await controls.OpenAsync(Domain, ControlAccess.Lock, cancel);
        await new DomainLocks(control, TimeSpan.Zero, time).WaitForAsync(DomainLocks.Domain, cancel);
        return source.LogOf(Domain.Name) is { } log && await policy.RetryAsync(() => log.DropAsync(cancel), cancel);
    }

    private async Task<IReadOnlyList<TableCoverage>> CheckBoundAsync(
        BoundDomain bound,
        Problems problems,
        CancellationToken cancel
    )
    {
        SourceDefinition source = bound.Definition;
        foreach (string doubt in bound.ChangeCaptureWarnings)
            problems.Warn(source.Connection.Place, doubt, "");
        foreach (string doubt in bound.VisibilityWarnings)
            problems.Warn(source.Place, doubt, "");
        foreach (EntityPipeline pipeline in bound.Pipelines)
            await pipeline.Target.CheckAsync(problems, cancel);

        IReadOnlyList<TableCoverage> coverage = await CheckSourceAsync(bound, problems, cancel);
        if (problems.ErrorCount > 0)
            return coverage;

        await using IControlStore control = await controls.OpenAsync(bound.Domain, ControlAccess.Read, cancel);
        foreach (string forgotten in await bound.OrphanedLogs.ListAsync(control, cancel))
            problems.Warn(source.Connection.Place, forgotten, "");
        return coverage;
    }

    /// <summary>Tables that are yet to be made are no reason to know less of the source.</summary>
    private async Task<IReadOnlyList<TableCoverage>> CheckWithoutTargetAsync(
        Domain domain,
        Problems problems,
        CancellationToken cancel
    )
    {
        var known = new Problems();
        BoundSource bound = await binder.BindSourceAsync(domain, known, cancel);
        bound = await bound.WithLogAsync(known, cancel);
        bool isReadable = known.ErrorCount == 0 && bound.Source.Tables.All(table => table.IsDescribed);
        return isReadable ? await CheckSourceAsync(bound, problems, cancel) : [];
    }

    private static async Task<IReadOnlyList<TableCoverage>> CheckSourceAsync(
        BoundSource bound,
        Problems problems,
        CancellationToken cancel
    )
    {
        if (bound.Log is { } log && await log.TryAsync(cancel) is { } failure)
            problems.Error(bound.Definition.Connection.Place, failure, "");

        Coverage coverage = await CoverageAnalyzer.DescribeAsync(bound, cancel);
        foreach (CoverageGap gap in coverage.Gaps)
            problems.Warn(bound.Definition.Entries[gap.Entry].Place, gap.Message, gap.Fix);
        return coverage.Tables;
    }
}
