using SyncEngine.Sources;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Documents;

/// <summary>
/// Finds the child rows of a row within one entity, by following the links between its tables. Rows that were read from
/// the source stay joined as the database joined them, under its collation. A row that a transform created is joined by
/// comparing values.
/// </summary>
internal sealed class LinkedRowFinder
{
    /// <summary>Up to this many rows, a linear search is faster than building an index.</summary>
    private const int FewRows = 16;

    private readonly Dictionary<int, ILookup<int, Row>> _byTie = [];
    private Entity _entity = new();

    public void Begin(Entity entity)
    {
        _entity = entity;
        _byTie.Clear();
    }

    /// <summary>Returns the distinct rows that are reached from the parent row through a chain of links.</summary>
    public List<Row> Below(Row parent, IReadOnlyList<SourceTable> links)
    {
        List<Row> rows = ChildrenOf(parent, links[0]);
        foreach (SourceTable next in links.Skip(1))
            rows = [.. rows.OfType<Row>().SelectMany(row => ChildrenOf(row, next)).Distinct()];
        return rows;
    }

    private static int TieOf(Row? row, SourceTable linked) => row?.Ties?[linked.Ordinal] ?? 0;

    /// <summary>
    /// Compares the link columns of two rows. A row that a transform created without those columns matches every
    /// parent, just as the rows of an entry with no link do.
    /// </summary>
    private static bool Matches(Row? child, Row parent, TableLink link)
    {
        foreach ((Column own, Column theirs) in link.Own.Zip(link.Theirs))
        {
            if (child is null || (child.Ties is null && !child.Contains(own.Name)))
                continue;

            object? value = Lookup.JoinValue(DocumentLayout.ValueOf(parent, theirs.Name));
            if (value is null || !value.Equals(Lookup.JoinValue(DocumentLayout.ValueOf(child, own.Name))))
                return false;
        }

        return true;
    }

    private List<Row> ChildrenOf(Row parent, SourceTable linked)
    {
        List<Row> rows = _entity.RowsAt(linked.Ordinal) ?? [];
        int tie = TieOf(parent, linked);
        if (tie != 0 && rows.Count > FewRows)
        {
            if (!_byTie.TryGetValue(linked.Ordinal, out ILookup<int, Row>? index))
                _byTie[linked.Ordinal] = index = rows.ToLookup(row => TieOf(row, linked));
            if (!index.Contains(0))
                return [.. index[tie]];
        }

        return rows.FindAll(row =>
            tie != 0 && TieOf(row, linked) is not 0 and int own ? own == tie : Matches(row, parent, linked.Link!)
        );
    }
}
