using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Values;

namespace SyncEngine.Discovery;

/// <summary>A copied column whose name in the target is no longer its name in the source.</summary>
internal sealed record ColumnRename(string From, string To, bool IsBlocked);

/// <summary>Decides which columns of one table are copied, held back or renamed. It contacts no server.</summary>
internal sealed class ColumnPlan
{
    private readonly TableInfo? _target;
    private readonly IReadOnlyList<KnownColumn> _before;
    private readonly List<(Column Column, KnownColumn? Known)> _pairs;

    /// <param name="target">Null if the target does not have the table.</param>
    /// <param name="key">These columns are never held back.</param>
    /// <param name="holdsNew">Whether a column that has not been seen before is held back.</param>
    public ColumnPlan(
        MatchedTable table,
        TableInfo source,
        TableInfo? target,
        IReadOnlyList<string> key,
        Func<Column, bool> holdsNew
    )
    {
        TableSettings settings = table.Settings;
        (_target, _before) = (settings.PairsByName ? target : null, table.Known?.Columns ?? []);
        _pairs = Pair(source, _before, hasSameIds: table.Known?.SourceId is not null);
        List<KnownColumn> lost = [.. _before.Except(_pairs.Select(pair => pair.Known).OfType<KnownColumn>())];

        // Where the catalog cannot tell a rename, a new column may be an excluded or held one under another name.
        bool mayBeRenamed =
            (source.ColumnIds.Count == 0 || table.Known?.SourceId is null) && lost.Exists(column => column.IsProtected);

        // Removing a setting lifts its protection only if the setting named the table as it is called now.
        bool keepsProtection =
            table.Known?.ListedAs?.Any(pattern => !TablePattern.Matches(pattern, table.Source.Name)) == true;
        Present = _pairs.ConvertAll(pair => Describe(pair.Column, pair.Known, StateOf(pair.Column, pair.Known)));
        Dropped =
        [
            .. from column in lost
            where column.State is CopyState.Copied or CopyState.Dropped && IsInTarget(column.Name)
            select new KnownColumn(column.Name, null, CopyState.Dropped),
        ];
        Renames =
        [
            .. _pairs
                .Where((pair, i) => IsRenamed(pair) && Present[i].State == CopyState.Copied)
                .Select(RenameOf)
                .OfType<ColumnRename>(),
        ];
        NeedsFilling =
            table.Known is not null
            && _pairs.Zip(Present).Any(pair => pair.Second.State == CopyState.Copied && !IsFilled(pair.First));

        KnownColumn Describe(Column column, KnownColumn? known, CopyState state) =>
            new(column.Name, source.ColumnIds.GetValueOrDefault(column.Name), state)
            {
                IsMasked = state == CopyState.Copied && settings.Protects(column.Name),
                IsLeftOver =
                    state != CopyState.Copied
                    && known is { State: CopyState.Copied } or { IsLeftOver: true }
                    && IsInTarget(column.Name),
            };

        CopyState StateOf(Column column, KnownColumn? known)
        {
            if (settings.Excludes(column.Name))
                return CopyState.Excluded;
            if (settings.Protects(column.Name) || settings.Includes(column.Name) || key.Contains(column.Name))
                return CopyState.Copied;

            bool isHeld = known is null or { State: CopyState.Dropped }
                ? !settings.Names(column.Name) && (mayBeRenamed || holdsNew(column))
                : known.State == CopyState.Held
                    || (known.IsProtected && (known.Name != column.Name || keepsProtection));
            return isHeld ? CopyState.Held : CopyState.Copied;
        }
    }

    /// <summary>The source's columns, under their present names.</summary>
    public IReadOnlyList<KnownColumn> Present { get; }

    public IReadOnlyList<KnownColumn> Dropped { get; }

    public IReadOnlyList<ColumnRename> Renames { get; }

    /// <summary>Whether the target lacks the values of a copied column, so that the table has to be compared.</summary>
    public bool NeedsFilling { get; }

    /// <summary>
    /// The columns to store while renames are left to do. Each has the name that it has in the target now, so the next
    /// plan is right whether or not a rename has been done. A column that neither side has gives up its name.
    /// </summary>
    public IReadOnlyList<KnownColumn> WhileRenaming =>
        [
            .. from known in _before
            let pair = _pairs.Find(pair => pair.Known == known)
            where
                pair.Known is not null || known.State is CopyState.Excluded or CopyState.Held || IsInTarget(known.Name)
            let rename = Renames.FirstOrDefault(rename => rename.From == known.Name)
            select rename is { IsBlocked: false } ? known with { RenamingTo = rename.To }
            : rename is null && IsRenamed(pair) && Present[_pairs.IndexOf(pair)].State == CopyState.Copied
                ? known with
                {
                    Name = pair.Column.Name,
                    RenamingTo = null,
                }
            : known,
        ];

    private static List<(Column, KnownColumn?)> Pair(
        TableInfo source,
        IReadOnlyList<KnownColumn> before,
        bool hasSameIds
    )
    {
        KnownColumn? ById(Column column) =>
            hasSameIds && source.ColumnIds.GetValueOrDefault(column.Name) is { } id
                ? before.FirstOrDefault(known => known.Id == id)
                : null;
        List<KnownColumn> others = [.. before.Except(source.Columns.Select(ById).OfType<KnownColumn>())];
        return
        [
            .. source.Columns.Select(column =>
                (column, ById(column) ?? others.Find(known => known.Name == column.Name))
            ),
        ];
    }

    private static bool IsRenamed((Column Column, KnownColumn? Known) pair) =>
        pair.Known is { State: CopyState.Copied } known && !TargetNames.AreSame(known.Name, pair.Column.Name);

    private bool IsInTarget(string name) =>
        Problems.Matches(name, _target?.Columns ?? [], column => column.Name).Count > 0;

    /// <summary>A column of the right name counts only if the engine has filled it, or has itself given it that name.</summary>
    private bool IsFilled((Column Column, KnownColumn? Known) pair) =>
        pair.Known is { State: CopyState.Copied } known
        && (
            _target is null
            || (
                IsRenamed(pair)
                    ? IsInTarget(known.Name) || (known.RenamingTo == pair.Column.Name && IsInTarget(pair.Column.Name))
                    : IsInTarget(pair.Column.Name)
            )
        );

    private ColumnRename? RenameOf((Column Column, KnownColumn? Known) pair)
    {
        (string from, string to) = (pair.Known!.Name, pair.Column.Name);
        bool isClaimed = _before.Any(other =>
            other.State is CopyState.Copied or CopyState.Dropped && TargetNames.AreSame(other.Name, to)
        );
        NameStep step = TargetNames.StepFor(IsInTarget(from), IsInTarget(to), isClaimed);
        return step == NameStep.None ? null : new(from, to, IsBlocked: step == NameStep.Blocked);
    }
}
