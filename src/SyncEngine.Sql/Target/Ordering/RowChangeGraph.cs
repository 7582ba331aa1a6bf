using SyncEngine.Catalog;

namespace SyncEngine.Sql.Target.Ordering;

/// <summary>Why one row's change has to wait for another's.</summary>
internal enum PrerequisiteKind
{
    /// <summary>The parent row that the row refers to has to exist.</summary>
    ParentExists,

    /// <summary>A child row has to stop referring to the row.</summary>
    ChildReleases,

    /// <summary>Another row has to give up the unique value that the row needs.</summary>
    ValueIsFree,
}

/// <summary>States that one row's change cannot be made before another row's.</summary>
/// <param name="Columns">
/// The columns that would end the wait if they were NULL: those of the waiting row if it waits for a parent, and
/// otherwise those of the other row.
/// </param>
/// <param name="Rule">The constraint, as an error message names it.</param>
internal sealed record RowPrerequisite(
    RowChange Row,
    RowChange Requires,
    PrerequisiteKind Kind,
    IReadOnlyList<string> Columns,
    string Rule
)
{
    /// <summary>
    /// Whether the constraint is deferrable, so that it is enough for both changes to be in one transaction.
    /// </summary>
    public bool IsDeferrable { get; init; }
}

/// <summary>A row's value under one constraint before and after a write, as <see cref="ConstraintValues.MatchKey"/> gives it.</summary>
internal readonly record struct ValueChange(RowChange Row, string? From, string? To);

/// <summary>The rows that a write changes, and how the target's constraints make them wait for each other.</summary>
internal sealed class RowChangeGraph(IReadOnlyList<ForeignKey> foreignKeys)
{
    private readonly Dictionary<TableName, List<RowChange>> _byTable = [];

    /// <summary>The changed rows, in loading order.</summary>
    public List<RowChange> Rows { get; } = [];

    public IReadOnlyList<ForeignKey> ForeignKeys => foreignKeys;

    public List<UniqueConstraint> Uniques { get; } = [];

    public void Add(TableName table, List<RowChange> rows)
    {
        Rows.AddRange(rows);
        _byTable[table] = [.. RowsIn(table), .. rows];
    }

    public List<RowChange> RowsIn(TableName table) => _byTable.GetValueOrDefault(table) ?? [];

    /// <summary>
    /// Lists the prerequisites that follow from the rows' present <c>Before</c> and <c>After</c> values.
    /// </summary>
    /// <param name="releasesChildren">
    /// Whether the children of a value that passes from one parent row to another have to let go of it meanwhile. If not,
    /// both parents have to change in one statement.
    /// </param>
    public List<RowPrerequisite> ListWaits(bool releasesChildren = false) =>
        [
            .. foreignKeys
                .SelectMany(key => WaitsUnder(key, releasesChildren))
                .Concat(Uniques.SelectMany(WaitsUnder))
                .Where(wait => wait.Row != wait.Requires),
        ];

    /// <summary>Whether a value that a foreign key refers to passes from one parent row to another.</summary>
    public bool HasHandover =>
        foreignKeys.Any(key =>
            ChangesIn(key.Parent, key.ParentColumns).ToList() is var changes
            && changes
                .Select(change => change.From)
                .Intersect(changes.Select(change => change.To))
                .Any(value => value is not null)
        );

    /// <summary>The rows of a table whose values in some columns change.</summary>
    public IEnumerable<ValueChange> ChangesIn(TableName table, IReadOnlyList<string> columns) =>
        ChangesIn(table, state => state?.MatchKey(columns));

    public IEnumerable<ValueChange> ChangesIn(TableName table, Func<ConstraintValues?, string?> valueOf) =>
        RowsIn(table)
            .Select(row => new ValueChange(row, valueOf(row.Before), valueOf(row.After)))
            .Where(change => change.From != change.To);

    /// <summary>The pairs of stored rows that a foreign key joined when they were read.</summary>
    public IEnumerable<(RowChange Parent, RowChange Child)> PairsOf(ForeignKey key)
    {
        ILookup<string?, RowChange> parents = ByMatchKey(RowsIn(key.Parent), row =>
            row.Original?.MatchKey(key.ParentColumns)
        );
        return RowsIn(key.Child)
            .SelectMany(
                child => parents[child.Original?.MatchKey(key.ChildColumns)],
                (child, parent) => (parent, child)
            );
    }

    private static ILookup<string?, RowChange> ByMatchKey(
        IEnumerable<RowChange> rows,
        Func<RowChange, string?> matchKey
    ) =>
        rows.Select(row => (Row: row, Text: matchKey(row)))
            .Where(item => item.Text is not null)
            .ToLookup(item => item.Text, item => item.Row);

    private IEnumerable<RowPrerequisite> WaitsUnder(UniqueConstraint unique)
    {
        List<ValueChange> changes = [.. ChangesIn(unique.Table, unique.ValueOf)];
        ILookup<string?, RowChange> holders = changes.ToLookup(change => change.From, change => change.Row);
        List<string> columns = unique.MatchesNulls ? [] : unique.Columns;
        string rule = $"the unique index {unique.Rule.Name}";
        foreach (ValueChange change in changes.Where(change => change.To is not null))
        {
            foreach (RowChange holder in holders[change.To])
                yield return new(change.Row, holder, PrerequisiteKind.ValueIsFree, columns, rule)
                {
                    IsDeferrable = unique.Rule.IsDeferrable,
                };
        }
    }

    private IEnumerable<RowPrerequisite> WaitsUnder(ForeignKey key, bool releasesChildren)
    {
        if (RowsIn(key.Parent) is not [_, ..] parents)
            yield break;

        string rule = $"the foreign key of {key.Child.Name}.{key.ChildColumns[0]}";
        ILookup<string?, RowChange> before = ByMatchKey(parents, row => row.Before?.MatchKey(key.ParentColumns));
        ILookup<string?, RowChange> after = ByMatchKey(parents, row => row.After?.MatchKey(key.ParentColumns));

        // A deleted row's children stay valid only if the row that takes over its value is inserted by the same statement.
        // That row may have the same key in another letter case, which no unique rule here accounts for.
        bool isCheckedAtOnce = key is { ActsOnDelete: false, IsDeferrable: false } && !releasesChildren;
        foreach (RowChange parent in parents.Where(row => isCheckedAtOnce && row.Wanted is null))
        {
            string? value = parent.Before?.MatchKey(key.ParentColumns);
            foreach (RowChange successor in after[value].Where(row => !before[value].Contains(row)))
            {
                yield return new(parent, successor, PrerequisiteKind.ParentExists, [], rule);
                yield return new(successor, parent, PrerequisiteKind.ValueIsFree, [], rule);
            }
        }

        foreach (RowChange child in RowsIn(key.Child))
        {
            string? wanted = child.After?.MatchKey(key.ChildColumns);
            foreach (
                RowChange parent in child.IsDeletedEarly || !before.Contains(wanted) || IsInterrupted(wanted)
                    ? after[wanted]
                    : []
            )
                yield return new(child, parent, PrerequisiteKind.ParentExists, key.ChildColumns, rule)
                {
                    IsDeferrable =
                        key.IsDeferrable && !child.IsDeletedEarly && !(key.Cascades && IsInterrupted(wanted)),
                };

            string? had = child.Before?.MatchKey(key.ChildColumns);
            foreach (RowChange parent in after.Contains(had) && !IsInterrupted(had) ? [] : before[had])
                yield return new(parent, child, PrerequisiteKind.ChildReleases, key.ChildColumns, rule)
                {
                    IsDeferrable = key is { IsDeferrable: true, Cascades: false },
                };
        }

        // Whether no parent has the value for a moment, as it passes from one to another. No single statement can hide
        // that moment from ON DELETE CASCADE.
        bool IsInterrupted(string? value) =>
            before[value].Except(after[value]).Any(giver => releasesChildren || (key.Cascades && giver.Wanted is null))
            && after[value].Except(before[value]).Any();
    }
}
