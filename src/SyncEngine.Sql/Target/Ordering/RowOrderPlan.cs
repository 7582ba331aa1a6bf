using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Ordering;

/// <summary>
/// Puts the row changes of a write in an order that the target's constraints allow. A cycle is broken in the least
/// intrusive way that works: a deferred check, then a temporary NULL, then a delete and a new insert. It contacts no
/// server, but it modifies the graph's rows.
/// </summary>
internal sealed class RowOrderPlan
{
    private readonly RowChangeGraph _graph;
    private readonly bool _deletesToExchange;
    private readonly bool _releasesChildren;
    private readonly List<RowStep> _steps = [];

    /// <param name="usesNulls">Whether a cycle may be broken by setting a column to NULL for a moment.</param>
    /// <param name="deletesToExchange">
    /// Whether rows that swap unique values have to be deleted and inserted again, because the database checks each row of
    /// an update by itself.
    /// </param>
    /// <inheritdoc cref="RowChangeGraph.ListWaits" path="/param"/>
    public RowOrderPlan(RowChangeGraph graph, bool usesNulls, bool deletesToExchange, bool releasesChildren = false)
    {
        (_graph, _deletesToExchange, _releasesChildren) = (graph, deletesToExchange, releasesChildren);
        foreach (RowPrerequisite wait in usesNulls ? ListCyclic() : [])
            BreakByNull(wait);

        List<RowPrerequisite> cyclic = ListCyclic();
        if (cyclic.Count > 0)
            Advice =
                $"Rows wait for each other under {string.Join(" and ", cyclic.Select(wait => wait.Rule).Distinct())}. A DEFERRABLE constraint in its place, or a column that allows NULL, would let them load.";

        AddAll(RowStepKind.SetNull, graph.Rows.Where(row => row.NulledFirst.Count > 0));
        AddAll(RowStepKind.DeleteEarly, DeleteEarly(cyclic));
        AddMainSteps();
        AddAll(RowStepKind.FillNulls, graph.Rows.Where(row => row.FilledLast.Count > 0));
    }

    public IReadOnlyList<RowStep> Steps => _steps;

    public bool UsesNulls => _steps.Exists(step => step.Kind is RowStepKind.SetNull or RowStepKind.FillNulls);

    /// <summary>Advice for the user if a cycle remains that no temporary NULL can break; otherwise null.</summary>
    public string? Advice { get; }

    /// <summary>The rows that are deleted to break a cycle.</summary>
    public IEnumerable<RowChange> DeletedOutOfOrder =>
        _steps
            .Where(step =>
                step.Kind == RowStepKind.DeleteEarly || (step.Kind == RowStepKind.Exchange && _deletesToExchange)
            )
            .SelectMany(step => step.Rows)
            .Where(row => row.Stored is not null);

    private ILookup<RowChange, RowPrerequisite> ListWaits() =>
        _graph.ListWaits(_releasesChildren).Where(wait => !wait.IsDeferrable).ToLookup(wait => wait.Row);

    private List<List<RowChange>> InOrder(ILookup<RowChange, RowPrerequisite> waits)
    {
        // Where no constraint decides, deletes go first and in reverse order, as in an ordinary write.
        IEnumerable<RowChange> usual = _graph.Rows.Where(row => row.Wanted is null).Reverse().Concat(_graph.Rows);
        return TopologicalOrder.Of(usual, row => waits[row].Select(wait => wait.Requires));
    }

    private static IEnumerable<RowPrerequisite> Within(List<RowChange> cycle, ILookup<RowChange, RowPrerequisite> waits)
    {
        HashSet<RowChange> own = [.. cycle];
        return cycle.SelectMany(row => waits[row]).Where(wait => own.Contains(wait.Requires));
    }

    private List<RowPrerequisite> ListCyclic()
    {
        ILookup<RowChange, RowPrerequisite> waits = ListWaits();
        return [.. InOrder(waits).Where(group => group.Count > 1).SelectMany(cycle => Within(cycle, waits))];
    }

    private void BreakByNull(RowPrerequisite wait)
    {
        RowChange row = wait.Kind == PrerequisiteKind.ParentExists ? wait.Row : wait.Requires;
        IEnumerable<Column> writable = row.Wanted?.Layout.Updated
            ?? row.Table.Table.Columns.Except(row.Table.IdentifyingColumns);
        foreach (
            Column column in writable.Where(column =>
                column.IsNullable
                && !column.IsGenerated
                && wait.Columns.Contains(column.Name)
                && !IsReferredTo(row, column)
            )
        )
        {
            (wait.Kind == PrerequisiteKind.ParentExists ? row.FilledLast : row.NulledFirst).Add(column);
            (wait.Kind == PrerequisiteKind.ParentExists ? row.After : row.Before)![column.Name] = null;
        }
    }

    /// <summary>
    /// Whether a foreign key refers to the column. A temporary NULL there could cascade to rows that would not get
    /// their value back.
    /// </summary>
    private bool IsReferredTo(RowChange row, Column column) =>
        _graph.ForeignKeys.Any(key => row.Table.Table.Is(key.Parent) && key.ParentColumns.Contains(column.Name));

    /// <summary>
    /// Whether an exchange may delete the row and insert it again, because no foreign key acts on its deletion.
    /// </summary>
    private bool IsReplaceable(RowChange row) =>
        _deletesToExchange && !_graph.ForeignKeys.Any(key => row.Table.Table.Is(key.Parent) && key.ActsOnDelete);

    /// <summary>
    /// Chooses the rows to delete before the main steps: those that keep a parent from being deleted, and those that an
    /// exchange would cascade to.
    /// </summary>
    /// <returns>Those rows and the rows that refer to them, each child before its parent.</returns>
    private List<RowChange> DeleteEarly(List<RowPrerequisite> cyclic)
    {
        if (cyclic.Count == 0)
            return [];

        var referrers = _graph
            .ForeignKeys.SelectMany(_graph.PairsOf, (key, pair) =>
                (pair.Parent, pair.Child, IsLost: key.ActsOnDelete, key.IsDeferrable)
            )
            .Where(pair => pair.Parent != pair.Child && (pair.IsLost || !pair.IsDeferrable))
            .ToLookup(pair => pair.Parent);
        IEnumerable<RowChange> referencing =
            from wait in cyclic
            where wait.Kind == PrerequisiteKind.ChildReleases && wait.Requires.Wanted is not null
            where wait.Requires.Table != wait.Row.Table || !IsReplaceable(wait.Row) || _releasesChildren
            select wait.Requires;
        IEnumerable<RowChange> cascaded =
            from wait in cyclic
            where wait.Kind == PrerequisiteKind.ValueIsFree && _deletesToExchange
            from pair in referrers[wait.Requires]
            where pair.IsLost
            select pair.Child;

        List<RowChange> deleted =
        [
            .. TopologicalOrder
                .Of(referencing.Concat(cascaded), row => referrers[row].Select(pair => pair.Child))
                .SelectMany(group => group),
        ];
        deleted.ForEach(row => row.Before = null);
        return deleted;
    }

    private void AddMainSteps()
    {
        ILookup<RowChange, RowPrerequisite> waits = ListWaits();
        foreach (List<List<RowChange>> level in Levels(InOrder(waits), waits))
        {
            ILookup<bool, List<RowChange>> byExchange = level.ToLookup(group =>
                group.Count > 1 && Within(group, waits).Any(wait => wait.Kind == PrerequisiteKind.ValueIsFree)
            );
            ILookup<bool, RowChange> exchanging = byExchange[true].SelectMany(group => group).ToLookup(IsExchanged);
            List<RowChange> plain = [.. byExchange[false].SelectMany(group => group), .. exchanging[false]];
            AddAll(RowStepKind.Delete, ByTable(plain.Where(row => row.Wanted is null && !row.IsDeletedEarly)));
            AddAll(RowStepKind.Exchange, ByTable(exchanging[true].OrderBy(row => row.Wanted is null)));
            AddAll(RowStepKind.Upsert, ByTable(plain.Where(row => row.Wanted is not null)));
        }

        bool IsExchanged(RowChange row) => row is { Wanted: not null, Before: not null } || IsReplaceable(row);

        static IEnumerable<RowChange> ByTable(IEnumerable<RowChange> rows) =>
            rows.GroupBy(row => (row.Plan, row.Table)).SelectMany(table => table);
    }

    /// <summary>
    /// Sorts the groups into levels. The groups of one level do not wait for each other, so they can share statements.
    /// </summary>
    private static List<List<List<RowChange>>> Levels(
        List<List<RowChange>> groups,
        ILookup<RowChange, RowPrerequisite> waits
    )
    {
        List<List<List<RowChange>>> levels = [];
        Dictionary<RowChange, int> levelOf = [];
        foreach (List<RowChange> group in groups)
        {
            int level = group
                .SelectMany(row => waits[row])
                .Select(wait => levelOf.GetValueOrDefault(wait.Requires, -1) + 1)
                .DefaultIfEmpty()
                .Max();
            group.ForEach(row => levelOf[row] = level);
            if (level == levels.Count)
                levels.Add([]);
            levels[level].Add(group);
        }

        return levels;
    }

    private void AddAll(RowStepKind kind, IEnumerable<RowChange> rows)
    {
        foreach (RowChange row in rows)
        {
            if (_steps is [.., var last] && last.CanInclude(kind, row))
                last.Rows.Add(row);
            else
                _steps.Add(new(kind, [row]));
        }
    }
}
