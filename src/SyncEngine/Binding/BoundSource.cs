using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Sources;
using SyncEngine.Targets;

namespace SyncEngine.Binding;

/// <summary>The source side of a pipeline, for commands that work without its target.</summary>
/// <param name="Reader">Null if some entry of the domain has an error, so that no whole entity can be read.</param>
internal sealed record SourcePipeline(PipelinePlan Plan, IEntitySource Entities, EntityReader? Reader);

/// <summary>A domain's source, checked against its database. <see cref="BoundDomain"/> adds the target.</summary>
/// <param name="SourcePipelines">One for each of the <paramref name="Plans"/> whose key has no error.</param>
internal record BoundSource(
    Domain Domain,
    ISource Source,
    IReadOnlyList<PipelinePlan> Plans,
    IReadOnlyList<SourcePipeline> SourcePipelines,
    LookupCache Lookups,
    AddedColumnDetector AddedColumns
)
{
    /// <summary>The change log. Null under polling, and until <see cref="WithLogAsync"/> has bound it.</summary>
    public IChangeLog? Log { get; private init; }

    public SourceDefinition Definition => Domain.Source!;

    public IEnumerable<FollowedTable> FollowedTables =>
        Enumerable.Range(0, SourcePipelines.Count).SelectMany(FollowedTablesOf);

    /// <summary>
    /// For each table that log capture cannot follow, the reason and the fix. Under polling, only foreign tables are
    /// listed.
    /// </summary>
    public IReadOnlyDictionary<string, string> LogObstacles
    {
        get
        {
            Dictionary<string, string> obstacles = Log?.Obstacles.ToDictionary() ?? [];
            foreach (string table in Source.Catalog.ForeignTables)
                obstacles[table] =
                    "It is read through a foreign table, whose changes are not in this server's log. "
                    + "Connect to the database that holds it, and follow it there.";
            return obstacles;
        }
    }

    public static bool FindsChanges(IEntitySource keyed) =>
        keyed is not IWholeTableSource && (keyed.UsesLog || keyed.Tables.Any(read => read.Entry.CanBePolled));

    public IEnumerable<FollowedTable> FollowedTablesOf(int pipeline) =>
        SourcePipelines[pipeline].Entities.FollowedTables.Concat(Log?.FollowedTablesOf(pipeline) ?? []);

    /// <summary>Binds the change log, if the domain uses log capture and every pipeline's key is valid.</summary>
    public async Task<BoundSource> WithLogAsync(Problems problems, CancellationToken cancel)
    {
        if (Definition.Capture != Capture.Log || SourcePipelines.Count < Plans.Count)
            return this;
        IEntitySource[] sources = [.. SourcePipelines.Select(pipeline => pipeline.Entities)];
        return this with { Log = await Source.BindLogAsync(sources, problems, cancel) };
    }
}
