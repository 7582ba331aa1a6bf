using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Sources;
using SyncEngine.Sql.Source;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.LogCapture;

/// <summary>A table whose logged changes are turned into the keys of one pipeline.</summary>
/// <param name="Pipeline">The pipeline's position in the domain.</param>
internal record LogWatch(RowKeyResolver KeyResolver, int Pipeline)
{
    /// <summary>The full names of the inheriting tables whose changes the log does not carry.</summary>
    public IReadOnlyList<string> Unfollowed { get; init; } = [];

    /// <summary>If set, an update that changes none of these columns affects no entity.</summary>
    public IReadOnlyList<Column>? RelevantColumns { get; init; }

    public WatchedTable ToWatchedTable() =>
        new(KeyResolver.Table.Id, [.. KeyResolver.Columns.Select(column => column.Name)])
        {
            Relevant = RelevantColumns?.Select(column => column.Name).ToList(),
        };
}

/// <summary>
/// The tables that log capture watches for one domain. A driver fills the plan with those that its log carries.
/// </summary>
internal class LogPlan<TWatch>(IReadOnlyList<IEntitySource> pipelines)
    where TWatch : LogWatch
{
    public int PipelineCount => pipelines.Count;

    protected IReadOnlyList<IEntitySource> Pipelines => pipelines;

    /// <summary>
    /// The tables that the domain would like watched. A staging entry's table is followed only for events.
    /// </summary>
    public IEnumerable<LogWatch> Candidates =>
        from pipeline in pipelines.Index()
        from RowKeyResolver keyResolver in pipeline.Item.KeyResolvers
        where keyResolver.Entry.Entry.Type != QueryType.Staging
        select new LogWatch(keyResolver, pipeline.Index);

    public List<TWatch> Watches { get; } = [];

    /// <inheritdoc cref="IChangeLog.Warnings"/>
    public List<CodedMessage> Warnings { get; } = [];

    /// <inheritdoc cref="IChangeLog.Obstacles"/>
    public Dictionary<string, string> Obstacles { get; } = [];

    public IEnumerable<FollowedTable> FollowedTablesOf(int pipeline) =>
        from watch in Watches
        where watch.Pipeline == pipeline
        select new FollowedTable(watch.KeyResolver.Entry, watch.KeyResolver.Table.FullName, DetectionMethod.Log)
        {
            IsInferred = watch.KeyResolver.IsInferred,
            IsUnfiltered = true,
            Except = watch.Unfollowed,
        };

    /// <summary>
    /// Whether a pipeline reads nothing but its entries' own columns. If it may read more, an application may update a column
    /// that nothing shows in order to have the entity synced, so no update is ignored.
    /// </summary>
    public bool ReadsOnlyItsColumns(int pipeline) =>
        pipelines[pipeline]
            .Tables.All(table =>
                table.TableId is not null
                && table.Entry is { Type: QueryType.Extract, KeyFilter: null, Watch: [], Computed: [] }
                && table.Entry.Where?.Text.Contains('(') != true
            );

    /// <summary>Has each discovered table that is not watched polled or read in full. Call it once the plan is filled.</summary>
    public void LeaveOutUnwatched()
    {
        foreach (int unwatched in Enumerable.Range(0, pipelines.Count).Except(Watches.Select(watch => watch.Pipeline)))
        {
            if (pipelines[unwatched] is SqlEntitySource { Tables: [{ Entry.Discovered: not null }] } pipeline)
                pipeline.LeaveLog();
        }
    }

    /// <summary>
    /// Reports each entry whose changes nothing would find. An entry needs neither a stamp nor a <c>watch</c> if it
    /// reads only one table, and the engine has inferred that table and watches it.
    /// </summary>
    public async Task CheckEntriesAsync(SourceDefinition source, Problems problems, CancellationToken cancel)
    {
        var undeclared =
            from pipeline in pipelines.OfType<SqlEntitySource>()
            from table in pipeline.Tables
            where table.Entry.MarksChanges && !source.IsLogged(table.Entry) && !table.Entry.CanBePolled
            select (pipeline, table);
        foreach ((SqlEntitySource pipeline, SourceTable entry) in undeclared)
        {
            bool isWatched = Watches.Exists(watch => watch.KeyResolver.Entry == entry);
            if (isWatched && (await pipeline.FindDependenciesAsync(entry, cancel)).IsOfOneTable)
                continue;

            RowKeyResolver? inferred = pipeline.Tracker.KeyResolvers.FirstOrDefault(found => found.Entry == entry);
            problems.Error(
                MessageCode.NothingToWatch,
                entry.Entry.Place,
                $"Log capture watches no table for {entry.Name}, so its changes would be missed.",
                $"Name its tables in \"watch\", or make it a staging entry. {Obstacles.GetValueOrDefault(inferred?.Table.FullName ?? "")}"
            );
        }
    }
}
