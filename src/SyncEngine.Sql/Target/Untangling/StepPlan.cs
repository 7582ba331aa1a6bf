using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Untangling;

/// <summary>
/// Puts a tangle's rows in an order that its constraints allow. Rows that wait in a circle are freed by the mildest means
/// that does it: a deferred check, a NULL for a moment, or deleting and inserting again. It is pure, and changes the rows' states.
/// </summary>
internal sealed class StepPlan
{
    private readonly Tangle _tangle;
    private readonly bool _deletesToExchange;
    private readonly List<Step> _steps = [];

    /// <param name="usesNulls">Whether a cycle may be broken by setting a column to NULL for a moment.</param>
    /// <param name="deletesToExchange">
    /// Whether rows that swap unique values have to be deleted and inserted again, because the database checks each row of
    /// an update by itself.
    /// </param>
    public StepPlan(Tangle tangle, bool usesNulls, bool deletesToExchange)
    {
        (_tangle, _deletesToExchange) = (tangle, deletesToExchange);
        foreach (Wait wait in usesNulls ? ListCircular() : [])
            EndByNull(wait);

        List<Wait> circular = ListCircular();
        if (circular.Count > 0)
            Advice =
                $"Rows wait for each other under {string.Join(" and ", circular.Select(wait => wait.Rule).Distinct())}. A DEFERRABLE constraint in its place, or a column that allows NULL, would let them load.";

        AddAll(StepKind.Clear, tangle.Rows.Where(row => row.Cleared.Count > 0));
        AddAll(StepKind.Evict, Evict(circular));
        AddTurns();
        AddAll(StepKind.Complete, tangle.Rows.Where(row => row.Delayed.Count > 0));
    }

    public IReadOnlyList<Step> Steps => _steps;

    public bool UsesNulls => _steps.Exists(step => step.Kind is StepKind.Clear or StepKind.Complete);

    /// <summary>What would help if a circle is left that no NULL ends; otherwise null.</summary>
    public string? Advice { get; }

    /// <summary>The rows that are deleted other than at their turn.</summary>
    public IEnumerable<RowChange> Displaced =>
        _steps
            .Where(step => step.Kind == StepKind.Evict || (step.Kind == StepKind.Exchange && _deletesToExchange))
            .SelectMany(step => step.Rows)
            .Where(row => row.Held is not null);

    private ILookup<RowChange, Wait> ListWaits() =>
        _tangle.ListWaits().Where(wait => !wait.IsDeferrable).ToLookup(wait => wait.Row);

    private List<List<RowChange>> InOrder(ILookup<RowChange, Wait> waits)
    {
        // Where nothing else decides, deletes go first and in reverse, as in an ordinary write.
        IEnumerable<RowChange> usual = _tangle.Rows.Where(row => row.Wanted is null).Reverse().Concat(_tangle.Rows);
        return TopologicalOrder.Of(usual, row => waits[row].Select(wait => wait.For));
    }

    private static IEnumerable<Wait> Within(List<RowChange> circle, ILookup<RowChange, Wait> waits)
    {
        HashSet<RowChange> own = [.. circle];
        return circle.SelectMany(row => waits[row]).Where(wait => own.Contains(wait.For));
    }

    private List<Wait> ListCircular()
    {
        ILookup<RowChange, Wait> waits = ListWaits();
        return [.. InOrder(waits).Where(group => group.Count > 1).SelectMany(circle => Within(circle, waits))];
    }

    private void EndByNull(Wait wait)
    {
        RowChange row = wait.Need == Need.Parent ? wait.Row : wait.For;
        IEnumerable<Column> writable = row.Wanted?.Layout.Updated
            ?? row.Table.Table.Columns.Except(row.Table.Identifying);
        foreach (
            Column column in writable.Where(column =>
                column.IsNullable
                && !column.IsGenerated
                && wait.Columns.Contains(column.Name)
                && !IsReferredTo(row, column)
            )
        )
        {
            (wait.Need == Need.Parent ? row.Delayed : row.Cleared).Add(column);
            (wait.Need == Need.Parent ? row.After : row.Before)![column.Name] = null;
        }
    }

    /// <summary>A NULL there could cascade to rows that would not get their value back.</summary>
    private bool IsReferredTo(RowChange row, Column column) =>
        _tangle.ForeignKeys.Any(key => row.Table.Table.Is(key.Parent) && key.ParentColumns.Contains(column.Name));

    /// <summary>Whether an exchange can take the row whatever becomes of it, since no foreign key acts on its being deleted.</summary>
    private bool IsReplaceable(RowChange row) =>
        _deletesToExchange && !_tangle.ForeignKeys.Any(key => row.Table.Table.Is(key.Parent) && key.ActsOnDelete);

    /// <summary>Takes out the rows that keep a parent from going, and those that an exchange would cascade to.</summary>
    /// <returns>With the rows that refer to them, each before its parent.</returns>
    private List<RowChange> Evict(List<Wait> circular)
    {
        if (circular.Count == 0)
            return [];

        var referrers = _tangle
            .ForeignKeys.SelectMany(_tangle.PairsOf, (key, pair) =>
                (pair.Parent, pair.Child, IsLost: key.ActsOnDelete, key.IsDeferrable)
            )
            .Where(pair => pair.Parent != pair.Child && (pair.IsLost || !pair.IsDeferrable))
            .ToLookup(pair => pair.Parent);
        IEnumerable<RowChange> holding =
            from wait in circular
            where wait.Need == Need.Release && wait.For.Wanted is not null
            where wait.For.Table != wait.Row.Table || !IsReplaceable(wait.Row)
            select wait.For;
        IEnumerable<RowChange> cascaded =
            from wait in circular
            where wait.Need == Need.Value && _deletesToExchange
            from pair in referrers[wait.For]
            where pair.IsLost
            select pair.Child;

        List<RowChange> evicted =
        [
            .. TopologicalOrder
                .Of(holding.Concat(cascaded), row => referrers[row].Select(pair => pair.Child))
                .SelectMany(group => group),
        ];
        evicted.ForEach(row => row.Before = null);
        return evicted;
    }

    private void AddTurns()
    {
        ILookup<RowChange, Wait> waits = ListWaits();
        foreach (List<List<RowChange>> level in Levels(InOrder(waits), waits))
        {
            ILookup<bool, List<RowChange>> byExchange = level.ToLookup(group =>
                group.Count > 1 && Within(group, waits).Any(wait => wait.Need == Need.Value)
            );
            ILookup<bool, RowChange> trading = byExchange[true].SelectMany(group => group).ToLookup(IsExchanged);
            List<RowChange> plain = [.. byExchange[false].SelectMany(group => group), .. trading[false]];
            AddAll(StepKind.Delete, ByTable(plain.Where(row => row.Wanted is null && !row.IsEvicted)));
            AddAll(StepKind.Exchange, ByTable(trading[true].OrderBy(row => row.Wanted is null)));
            AddAll(StepKind.Upsert, ByTable(plain.Where(row => row.Wanted is not null)));
        }

        bool IsExchanged(RowChange row) => row is { Wanted: not null, Before: not null } || IsReplaceable(row);

        static IEnumerable<RowChange> ByTable(IEnumerable<RowChange> rows) =>
            rows.GroupBy(row => (row.Pipeline, row.Table)).SelectMany(table => table);
    }

    /// <summary>The groups of one level do not wait for each other, so a few statements do for them all.</summary>
    private static List<List<List<RowChange>>> Levels(List<List<RowChange>> groups, ILookup<RowChange, Wait> waits)
    {
        List<List<List<RowChange>>> levels = [];
        Dictionary<RowChange, int> levelOf = [];
        foreach (List<RowChange> group in groups)
        {
            int level = group
                .SelectMany(row => waits[row])
                .Select(wait => levelOf.GetValueOrDefault(wait.For, -1) + 1)
                .DefaultIfEmpty()
                .Max();
            group.ForEach(row => levelOf[row] = level);
            if (level == levels.Count)
                levels.Add([]);
            levels[level].Add(group);
        }

        return levels;
    }

    private void AddAll(StepKind kind, IEnumerable<RowChange> rows)
    {
        foreach (RowChange row in rows)
        {
            if (_steps is [.., var last] && last.Takes(kind, row))
                last.Rows.Add(row);
            else
                _steps.Add(new(kind, [row]));
        }
    }
}
