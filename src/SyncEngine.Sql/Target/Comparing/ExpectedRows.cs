using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Comparing;

/// <summary>
/// The rows that one table should hold for a batch. Nearly every stored row equals one of them exactly, and is matched
/// as soon as it is read. Keeping all stored rows until the end would cost more in garbage collection than the
/// comparison itself.
/// </summary>
internal sealed class ExpectedRows
{
    /// <summary>Used in place of a position for a row that several entities have.</summary>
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
        Columns = [.. table.IdentifyingColumns.Union(layouts.SelectMany(Compared))];
        foreach (RowLayout layout in layouts)
            _pairs[layout] =
            [
                .. Compared(layout)
                    .Select(column => (Array.IndexOf(layout.Columns, column), Array.IndexOf(Columns, column))),
            ];

        // A vector's hash is compared in its place.
        IEnumerable<Column> Compared(RowLayout layout) =>
            layout.Updated.Except(table.Embeddings.Select(embedding => embedding.Vector));
    }

    /// <summary>The columns that have to be read from the stored rows.</summary>
    public Column[] Columns { get; }

    public IEnumerable<TargetRow> Unmatched => _rows.Where((_, i) => !_matched[i]);

    /// <summary>For each compared column, its position in this expected row and in a stored row.</summary>
    public (int Wanted, int Stored)[] PairsOf(TargetRow row) => _pairs[row.Layout];

    /// <summary>Marks a stored row as matched if it is exactly equal to its expected row.</summary>
    /// <returns>False if the row needs the slower, type-aware comparison.</returns>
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
