using SyncEngine.Catalog;

namespace SyncEngine.Sql.Target.Untangling;

internal enum Need
{
    /// <summary>The row that it refers to has to be there.</summary>
    Parent,

    /// <summary>A row that refers to it has to let go.</summary>
    Release,

    /// <summary>The row that has its unique value has to give it up.</summary>
    Value,
}

/// <summary>One row's change cannot be made before another's.</summary>
/// <param name="Columns">Those in which NULL would end the wait: of the waiting row for a parent, and otherwise of the other.</param>
/// <param name="Rule">The constraint, in words.</param>
internal sealed record Wait(RowChange Row, RowChange For, Need Need, IReadOnlyList<string> Columns, string Rule)
{
    /// <summary>Whether it is enough for both to be in one transaction.</summary>
    public bool IsDeferrable { get; init; }
}

/// <summary>A row's value under one constraint before and after a write, as <see cref="Cells.Likeness"/> gives it.</summary>
internal readonly record struct ValueChange(RowChange Row, string? From, string? To);

/// <summary>The rows that a write changes, and how the target's constraints make them wait for each other.</summary>
internal sealed class Tangle(IReadOnlyList<ForeignKey> foreignKeys)
{
    private readonly Dictionary<TableName, List<RowChange>> _byTable = [];

    /// <summary>In loading order.</summary>
    public List<RowChange> Rows { get; } = [];

    public IReadOnlyList<ForeignKey> ForeignKeys => foreignKeys;

    public List<Unique> Uniques { get; } = [];

    public void Add(TableName table, List<RowChange> rows)
    {
        Rows.AddRange(rows);
        _byTable[table] = [.. In(table), .. rows];
    }

    public List<RowChange> In(TableName table) => _byTable.GetValueOrDefault(table) ?? [];

    /// <summary>As the rows' states now are.</summary>
    public List<Wait> ListWaits() =>
        [
            .. foreignKeys
                .SelectMany(WaitsUnder)
                .Concat(Uniques.SelectMany(WaitsUnder))
                .Where(wait => wait.Row != wait.For),
        ];

    /// <summary>The rows of a table whose values in some columns change.</summary>
    public IEnumerable<ValueChange> ChangesIn(TableName table, IReadOnlyList<string> columns) =>
        ChangesIn(table, state => state?.Likeness(columns));

    public IEnumerable<ValueChange> ChangesIn(TableName table, Func<Cells?, string?> valueOf) =>
        In(table)
            .Select(row => new ValueChange(row, valueOf(row.Before), valueOf(row.After)))
            .Where(change => change.From != change.To);

    /// <summary>The pairs of rows that a foreign key joined as they were read.</summary>
    public IEnumerable<(RowChange Parent, RowChange Child)> PairsOf(ForeignKey key)
    {
        ILookup<string?, RowChange> parents = By(In(key.Parent), row => row.Original?.Likeness(key.ParentColumns));
        return In(key.Child)
            .SelectMany(
                child => parents[child.Original?.Likeness(key.ChildColumns)],
                (child, parent) => (parent, child)
            );
    }

    private static ILookup<string?, RowChange> By(IEnumerable<RowChange> rows, Func<RowChange, string?> likeness) =>
        rows.Select(row => (Row: row, Text: likeness(row)))
            .Where(item => item.Text is not null)
            .ToLookup(item => item.Text, item => item.Row);

    private IEnumerable<Wait> WaitsUnder(Unique unique)
    {
        List<ValueChange> changes = [.. ChangesIn(unique.Table, unique.ValueOf)];
        ILookup<string?, RowChange> holders = changes.ToLookup(change => change.From, change => change.Row);
        return from change in changes
            where change.To is not null
            from holder in holders[change.To]
            select new Wait(
                change.Row,
                holder,
                Need.Value,
                unique.MatchesNulls ? [] : unique.Columns,
                $"the unique index {unique.Rule.Name}"
            )
            {
                IsDeferrable = unique.Rule.IsDeferrable,
            };
    }

    private IEnumerable<Wait> WaitsUnder(ForeignKey key)
    {
        if (In(key.Parent) is not [_, ..] parents)
            yield break;

        string rule = $"the foreign key of {key.Child.Name}.{key.ChildColumns[0]}";
        ILookup<string?, RowChange> before = By(parents, row => row.Before?.Likeness(key.ParentColumns));
        ILookup<string?, RowChange> after = By(parents, row => row.After?.Likeness(key.ParentColumns));

        // A deleted row's children stay valid only if the row that takes over its value is inserted by the same statement.
        // That row may have the same key in another letter case, which no unique rule here accounts for.
        bool isCheckedAtOnce = key is { ActsOnDelete: false, IsDeferrable: false };
        foreach (RowChange parent in parents.Where(row => isCheckedAtOnce && row.Wanted is null))
        {
            string? value = parent.Before?.Likeness(key.ParentColumns);
            foreach (RowChange successor in after[value].Where(row => !before[value].Contains(row)))
            {
                yield return new(parent, successor, Need.Parent, [], rule);
                yield return new(successor, parent, Need.Value, [], rule);
            }
        }

        foreach (RowChange child in In(key.Child))
        {
            string? wanted = child.After?.Likeness(key.ChildColumns);
            foreach (RowChange parent in child.IsEvicted || !before.Contains(wanted) ? after[wanted] : [])
                yield return new(child, parent, Need.Parent, key.ChildColumns, rule)
                {
                    IsDeferrable = key.IsDeferrable && !child.IsEvicted,
                };

            string? had = child.Before?.Likeness(key.ChildColumns);
            foreach (RowChange parent in after.Contains(had) ? [] : before[had])
                yield return new(parent, child, Need.Release, key.ChildColumns, rule)
                {
                    IsDeferrable = key is { IsDeferrable: true, Cascades: false },
                };
        }
    }
}
