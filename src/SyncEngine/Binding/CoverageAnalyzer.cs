using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Telemetry;
using static SyncEngine.Binding.EntryCoverageRules;

namespace SyncEngine.Binding;

/// <summary>
/// Computes a domain's <see cref="Coverage"/>, by comparing the tables that each entry reads with the tables whose
/// changes are followed. If several entries read a table, the weakest detection among them is reported.
/// </summary>
/// <param name="entryDependencies">What each entry reads, in the order of <c>source.json</c>.</param>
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
            string message = $"It is not known which tables the domain reads: {error.Message}";
            return new([], [new(0, message, "Let the role read the catalog.") { Code = MessageCode.CheckIncomplete }]);
        }
    }

    private Coverage Describe()
    {
        IEnumerable<SourceTable> lookups = bound.Source.Tables.Where(table => table.Entry.Type == QueryType.Lookup);
        foreach ((int index, (_, IEntitySource pipeline, _)) in bound.SourcePipelines.Index())
        {
            List<FollowedTable> followed = [.. bound.FollowedTablesOf(index)];
            foreach (SourceTable entry in pipeline.Tables.Where(table => table.Entry.HoldsRows).Concat(lookups))
                Analyze(pipeline, entryDependencies[entry.Ordinal], followed);
            foreach (SourceTable list in pipeline.Tables.Where(table => table.Entry.Type == QueryType.Changes))
            {
                if (new EntryCoverageRules(pipeline, entryDependencies[list.Ordinal], isLookedUp: false).LimitsEntities)
                    _gaps.AddLimitedChanges(list);
            }
        }

        bool isAudited = bound.Definition.Audit is not null;
        IEnumerable<TableCoverage> tables =
            from table in _tables
            let found = table.Value
            select new TableCoverage(table.Key, NameOf(found.Inserts), NameOf(found.Updates), NameOf(found.Deletes));
        IEnumerable<CoverageGap> gaps = isAudited ? [] : _gaps.ToList();
        return new([.. tables], [.. gaps, .. CoverageGapList.OfUnlisted(bound.Source.UnlistedTables)]);

        string NameOf(DetectionMethod method) =>
            (method == DetectionMethod.None && isAudited ? DetectionMethod.Audit : method)
                .ToString()
                .ToLowerInvariant();
    }

    private void Analyze(IEntitySource pipeline, EntryDependencies dependencies, List<FollowedTable> followed)
    {
        if (!BoundSource.FindsChanges(pipeline))
        {
            foreach (BaseTable table in dependencies.Tables.Concat(dependencies.Hidden.Select(read => read.Table)))
                Record(table, TableDetection.Of(DetectionMethod.Full));
            return;
        }

        SourceTable entry = dependencies.Entry;
        bool isLookedUp = entry.Entry.Type == QueryType.Lookup && bound.Domain.Transforms.Mentions(entry.Name);
        var rules = new EntryCoverageRules(pipeline, dependencies, isLookedUp);
        bool makesEntities = entry == pipeline.Tables[0] && !followed.Exists(IsListOfChanges);
        foreach (BaseTable table in dependencies.Tables)
            Analyze(dependencies, table, rules, followed, makesEntities);
        foreach ((string function, BaseTable table) in dependencies.Hidden)
        {
            TableDetection detection = DetectionOf(table, followed, other => rules.ServesFunction(other, table));
            Record(table, detection);
            if (detection.Updates == DetectionMethod.None)
                _gaps.AddHidden(entry, table, function);
        }

        List<FollowedTable> own = followed.FindAll(other => other.Entry == entry);
        if (dependencies.HasCondition && own.Count > 0 && !own.Exists(other => other.IsUnfiltered))
            _gaps.AddCondition(entry);
        if (dependencies.Clock is { } word)
            _gaps.AddClock(entry, word);
        else if (dependencies.VolatileFunction is { } name)
            _gaps.AddVolatile(entry, name);
        if (rules.CrossesEntities)
            _gaps.AddCrossing(entry);
    }

    /// <param name="makesEntities">Whether this entry is the only way in which a new entity is discovered.</param>
    private void Analyze(
        EntryDependencies dependencies,
        BaseTable table,
        EntryCoverageRules rules,
        List<FollowedTable> followed,
        bool makesEntities
    )
    {
        SourceTable entry = dependencies.Entry;
        bool isRepeated = dependencies.Repeated.Contains(table.Name);
        bool isOnlySource = makesEntities && dependencies.Tables is [_] && !isRepeated;
        TableDetection detection = table.IsMaterialized
            ? TableDetection.Of(DetectionMethod.Full)
            : DetectionOf(table, followed, other => rules.Serves(other, table));
        Record(table, detection);

        if (detection.Inserts == DetectionMethod.None || detection.Updates == DetectionMethod.None)
            _gaps.AddUnseen(entry, table, isRepeated, missesEntities: isOnlySource);
        else if (detection.Deletes == DetectionMethod.None)
            _gaps.AddUnseenDeletes(entry, table);
        else if (
            detection.Updates == DetectionMethod.Stamp
            && rules.MayMove
            && DetectionByTrigger(table, table.TriggerTargets.Update, followed) == DetectionMethod.None
        )
            _gaps.AddUnseenMoves(entry, table);

        if (detection.Updates == DetectionMethod.Stamp && table is { IsSetByForeignKey: true, Triggers.Update: "" })
            _gaps.AddUnstampedUpdates(entry, table);
    }

    private TableDetection DetectionOf(BaseTable table, List<FollowedTable> followed, Func<FollowedTable, bool> serves)
    {
        DetectionMethod direct = BestOf(followed.Where(other => serves(other) && IsOf(other, table)));
        return new(
            OrByTrigger(direct, table.TriggerTargets.Insert),
            OrByTrigger(direct, table.TriggerTargets.Update),
            // A deleted row has no stamp, so only the log shows a delete directly.
            OrByTrigger(direct == DetectionMethod.Log ? direct : DetectionMethod.None, table.TriggerTargets.Delete)
        );

        DetectionMethod OrByTrigger(DetectionMethod method, List<string> written) =>
            new[] { method, DetectionByTrigger(table, written, followed) }.Max();
    }

    private static DetectionMethod BestOf(IEnumerable<FollowedTable> followed) =>
        followed.Select(table => table.By).DefaultIfEmpty().Max();

    /// <summary>
    /// How a change to a table is detected indirectly: a trigger records it in another table, which a <c>changes</c>
    /// entry reads.
    /// </summary>
    private DetectionMethod DetectionByTrigger(BaseTable table, List<string> written, List<FollowedTable> followed) =>
        BestOf(
            from other in followed
            where IsListOfChanges(other) && !IsOf(other, table)
            where entryDependencies[other.Entry.Ordinal] is { Tables: [_] } changes && changes.ReadsAnyOf(written)
            select other
        );

    /// <summary>Whether following <paramref name="followed"/> shows the changes of <paramref name="table"/>.</summary>
    private bool IsOf(FollowedTable followed, BaseTable table)
    {
        if (followed.Table is { } name)
            return (name == table.Name || table.Ancestors.Contains(name)) && !followed.Except.Contains(table.Name);
        IReadOnlyList<BaseTable> read = entryDependencies[followed.Entry.Ordinal].Tables;
        return (read.Count == 1 || IsListOfChanges(followed)) && read.Any(other => other.Name == table.Name);
    }

    private void Record(BaseTable table, TableDetection detection) =>
        _tables[table.Name] = _tables.GetValueOrDefault(table.Name, detection).Worse(detection);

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
