using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Sources;
using static SyncEngine.Binding.EntryCoverageRules;

namespace SyncEngine.Binding;

/// <summary>Sets what each entry reads beside what is followed. A table is seen only as well as in the worst of its roles.</summary>
/// <param name="entryDependencies">By ordinal.</param>
internal sealed class CoverageAnalyzer(BoundSource bound, IReadOnlyList<EntryDependencies> entryDependencies)
{
    private readonly OrderedDictionary<string, TableDetection> _tables = [];
    private readonly CoverageGapList _gaps = new(bound.Definition, bound.LogObstacles);

    public static async Task<Coverage> DescribeAsync(BoundSource bound, CancellationToken cancel)
    {
        try
        {
            return new CoverageAnalyzer(bound, await bound.Source.ListDependenciesAsync(cancel)).Describe();
        }
        catch (SyncException error) when (error.Fault is Fault.Denied or Fault.Invalid)
        {
            await bound.Source.Catalog.EnsureUnchangedAsync(cancel);
            return new(
                [],
                [
                    new(
                        0,
                        $"It is not known which tables the domain reads: {error.Message}",
                        "Let the role read the catalog."
                    ),
                ]
            );
        }
    }

    private Coverage Describe()
    {
        IEnumerable<SourceTable> lookups = bound.Source.Tables.Where(table => table.Entry.Type == QueryType.Lookup);
        foreach ((int index, IEntitySource pipeline) in bound.Keyed.Index())
        {
            List<FollowedTable> followedTables = [.. bound.FollowedTablesOf(index)];
            foreach (SourceTable entry in pipeline.Tables.Where(table => table.Entry.HoldsRows).Concat(lookups))
                Analyze(pipeline, entryDependencies[entry.Ordinal], followedTables);
            foreach (SourceTable list in pipeline.Tables.Where(table => table.Entry.Type == QueryType.Changes))
            {
                if (new EntryCoverageRules(pipeline, entryDependencies[list.Ordinal], isLookedUp: false).LimitsEntities)
                    _gaps.AddLimitedChanges(list);
            }
        }

        bool isAudited = bound.Definition.Audit is not null;
        return new(
            [
                .. _tables.Select(table => new TableCoverage(
                    table.Key,
                    Spell(table.Value.Inserts),
                    Spell(table.Value.Updates),
                    Spell(table.Value.Deletes)
                )),
            ],
            [.. isAudited ? [] : _gaps.ToList(), .. CoverageGapList.OfUnlisted(bound.Source.UnlistedTables)]
        );

        string Spell(DetectionMethod seen) =>
            (seen == DetectionMethod.None && isAudited ? DetectionMethod.Audit : seen).ToString().ToLowerInvariant();
    }

    private void Analyze(IEntitySource pipeline, EntryDependencies dependencies, List<FollowedTable> followedTables)
    {
        if (!BoundSource.FindsChanges(pipeline, bound.Definition))
        {
            foreach (BaseTable table in dependencies.Tables.Concat(dependencies.Hidden.Select(read => read.Table)))
                Note(table, TableDetection.Of(DetectionMethod.Full));
            return;
        }

        SourceTable entry = dependencies.Entry;
        var roles = new EntryCoverageRules(
            pipeline,
            dependencies,
            isLookedUp: entry.Entry.Type == QueryType.Lookup && bound.Domain.Transforms.Mentions(entry.Name)
        );
        bool makesEntities = entry == pipeline.Tables[0] && !followedTables.Exists(IsListOfChanges);
        foreach (BaseTable table in dependencies.Tables)
            Analyze(dependencies, table, roles, followedTables, makesEntities);
        foreach ((string function, BaseTable table) in dependencies.Hidden)
        {
            if (
                Note(
                    table,
                    DetectionOf(table, followedTables, followedTable => roles.ServesFunction(followedTable, table))
                ).Updates == DetectionMethod.None
            )
                _gaps.AddHidden(entry, table, function);
        }

        List<FollowedTable> own = followedTables.FindAll(followedTable => followedTable.Entry == entry);
        if (dependencies.HasCondition && own.Count > 0 && !own.Exists(followedTable => followedTable.IsUnfiltered))
            _gaps.AddCondition(entry);
        if (dependencies.Clock is { } word)
            _gaps.AddClock(entry, word);
        else if (dependencies.VolatileFunction is { } name)
            _gaps.AddVolatile(entry, name);
        if (roles.CrossesEntities)
            _gaps.AddCrossing(entry);
    }

    /// <param name="makesEntities">Whether nothing but this entry tells of a new entity.</param>
    private void Analyze(
        EntryDependencies dependencies,
        BaseTable table,
        EntryCoverageRules roles,
        List<FollowedTable> followedTables,
        bool makesEntities
    )
    {
        SourceTable entry = dependencies.Entry;
        bool isRepeated = dependencies.Repeated.Contains(table.Name);
        TableDetection detection = Note(
            table,
            table.IsMaterialized
                ? TableDetection.Of(DetectionMethod.Full)
                : DetectionOf(table, followedTables, followedTable => roles.Serves(followedTable, table))
        );
        if (detection.Inserts == DetectionMethod.None || detection.Updates == DetectionMethod.None)
            _gaps.AddUnseen(
                entry,
                table,
                isRepeated,
                missesEntities: makesEntities && dependencies.Tables is [_] && !isRepeated
            );
        else if (detection.Deletes == DetectionMethod.None)
            _gaps.AddUnseenDeletes(entry, table);
        else if (
            detection.Updates == DetectionMethod.Stamp
            && roles.MayMove
            && Recorded(table, table.TriggerTargets.Update, followedTables) == DetectionMethod.None
        )
            _gaps.AddUnseenMoves(entry, table);

        if (detection.Updates == DetectionMethod.Stamp && table is { IsSetByForeignKey: true, Triggers.Update: "" })
            _gaps.AddUnstampedUpdates(entry, table);
    }

    private TableDetection DetectionOf(
        BaseTable table,
        List<FollowedTable> followedTables,
        Func<FollowedTable, bool> serves
    )
    {
        DetectionMethod best = followedTables
            .Where(followedTable => serves(followedTable) && IsOf(followedTable, table))
            .Select(followedTable => followedTable.By)
            .DefaultIfEmpty()
            .Max();
        return new(
            Max(best, Recorded(table, table.TriggerTargets.Insert, followedTables)),
            Max(best, Recorded(table, table.TriggerTargets.Update, followedTables)),
            Max(
                best == DetectionMethod.Log ? best : DetectionMethod.None,
                Recorded(table, table.TriggerTargets.Delete, followedTables)
            )
        );

        static DetectionMethod Max(DetectionMethod one, DetectionMethod other) => one > other ? one : other;
    }

    /// <summary>How a change is seen that a trigger writes into the table of a list of changes.</summary>
    private DetectionMethod Recorded(BaseTable table, List<string> written, List<FollowedTable> followedTables) =>
        followedTables
            .Where(followedTable => IsListOfChanges(followedTable) && !IsOf(followedTable, table))
            .Where(followedTable =>
                entryDependencies[followedTable.Entry.Ordinal] is { Tables: [_] } list && list.ReadsAnyOf(written)
            )
            .Select(followedTable => followedTable.By)
            .DefaultIfEmpty()
            .Max();

    private bool IsOf(FollowedTable followedTable, BaseTable table)
    {
        if (followedTable.Table is { } name)
            return (name == table.Name || table.Ancestors.Contains(name)) && !followedTable.Except.Contains(table.Name);

        IReadOnlyList<BaseTable> read = entryDependencies[followedTable.Entry.Ordinal].Tables;
        return (read.Count == 1 || IsListOfChanges(followedTable)) && read.Any(other => other.Name == table.Name);
    }

    private TableDetection Note(BaseTable table, TableDetection detection)
    {
        _tables[table.Name] = _tables.TryGetValue(table.Name, out TableDetection known)
            ? known.Worse(detection)
            : detection;
        return detection;
    }

    private readonly record struct TableDetection(
        DetectionMethod Inserts,
        DetectionMethod Updates,
        DetectionMethod Deletes
    )
    {
        public static TableDetection Of(DetectionMethod all) => new(all, all, all);

        public TableDetection Worse(TableDetection other) =>
            new(Min(Inserts, other.Inserts), Min(Updates, other.Updates), Min(Deletes, other.Deletes));

        private static DetectionMethod Min(DetectionMethod one, DetectionMethod other) => one < other ? one : other;
    }
}
