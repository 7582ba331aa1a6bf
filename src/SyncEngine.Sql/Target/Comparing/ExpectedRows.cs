using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Comparing;

/// <summary>
/// The rows that one table should hold of a batch. Nearly every stored row is plainly equal to one of them. It is
/// settled as it arrives, since keeping it until the end would cost more in collection than the comparison does.
/// </summary>
internal sealed class ExpectedRows
{
    /// <summary>Stands for the position of a row that several entities have.</summary>
    private const int Shared = -1;

    private readonly TableMapping _table;
    private readonly List<TargetRow> _rows;
    private readonly bool[] _matched;
    private readonly Dictionary<object?[], int> _positions;
    private readonly Dictionary<RowLayout, (int Wanted, int Stored)[]> _pairs = new(ReferenceEqualityComparer.Instance);

    public ExpectedRows(TableMapping table, List<TargetRow> rows)
    {
        _table = table;
        _rows = rows;
        _matched = new bool[rows.Count];
        _positions = new(rows.Count, table.KeyComparer);
        for (int i = 0; i < rows.Count; i++)
        {
            if (!_positions.TryAdd(rows[i].Values, i))
                _positions[rows[i].Values] = Shared;
        }

        RowLayout[] layouts =
        [
            .. rows.Select(row => row.Layout).Distinct<RowLayout>(ReferenceEqualityComparer.Instance),
        ];
        Columns = [.. table.IdentifyingColumns.Union(layouts.SelectMany(layout => layout.Updated))];
        foreach (RowLayout layout in layouts)
            _pairs[layout] =
            [
                .. layout.Updated.Select(column =>
                    (Array.IndexOf(layout.Columns, column), Array.IndexOf(Columns, column))
                ),
            ];
    }

    /// <summary>Those that a stored row has to be read with.</summary>
    public Column[] Columns { get; }

    public IEnumerable<TargetRow> Unmatched => _rows.Where((_, i) => !_matched[i]);

    /// <summary>Where each column that is compared lies, in this row and in a stored one.</summary>
    public (int Wanted, int Stored)[] PairsOf(TargetRow row) => _pairs[row.Layout];

    /// <returns>False if the row needs a closer look.</returns>
    public bool TryMatch(int entity, object?[] stored)
    {
        int position = _positions.GetValueOrDefault(stored, Shared);
        if (position == Shared || _rows[position].Entity != entity)
            return false;

        object?[] wanted = _rows[position].Unpack();
        foreach ((int from, int to) in PairsOf(_rows[position]))
        {
            if (ValueOrder.Compare(wanted[from], stored[to]) != 0 || !_table.IsStoredAlike(wanted[from], stored[to]))
                return false;
        }

        _matched[position] = true;
        return true;
    }
}
