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
    /// <param name="parent">The parent's link values.</param>
    private static bool Matches(Row? child, object?[] parent, TableLink link)
    {
        foreach ((Column own, object? theirs) in link.Own.Zip(parent))
        {
            if (child is null || (child.Ties is null && !child.Contains(own.Name)))
                continue;
            object? value = Lookup.JoinValue(theirs);
            if (value is null || !value.Equals(Lookup.JoinValue(DocumentLayout.ValueOf(child, own.Name))))
                return false;
        }

        return true;
    }

    private static object?[] LinkValuesOf(Row parent, TableLink link) =>
        [.. link.Theirs.Select(column => DocumentLayout.ValueOf(parent, column.Name))];

    private List<Row> ChildrenOf(Row parent, SourceTable linked)
    {
        TableLink link = linked.Link!;
        if (link.ArrayAt is null)
            return Find(linked, TieOf(parent, linked), child => Matches(child, LinkValuesOf(parent, link), link));

        // The rows follow the order of the array, and a repeated element gives its rows once.
        List<object?[]> elements = [.. link.Expand(LinkValuesOf(parent, link))];
        IEnumerable<Row> joined = (parent.ElementTies?[linked.Ordinal] ?? []).SelectMany(tie =>
            Find(linked, tie, _ => false)
        );
        List<Row> others = (_entity.RowsAt(linked.Ordinal) ?? []).FindAll(row =>
            parent.ElementTies is null || TieOf(row, linked) == 0
        );
        return [.. joined.Union(elements.SelectMany(element => others.Where(child => Matches(child, element, link))))];
    }

    /// <param name="matches">Decides for a row if either it or the parent was created by a transform.</param>
    private List<Row> Find(SourceTable linked, int tie, Func<Row, bool> matches)
    {
        List<Row> rows = _entity.RowsAt(linked.Ordinal) ?? [];
        if (tie != 0 && rows.Count > FewRows)
        {
            if (!_byTie.TryGetValue(linked.Ordinal, out ILookup<int, Row>? index))
                _byTie[linked.Ordinal] = index = rows.ToLookup(row => TieOf(row, linked));
            if (!index.Contains(0))
                return [.. index[tie]];
        }

        return rows.FindAll(row => tie != 0 && TieOf(row, linked) is not 0 and int own ? own == tie : matches(row));
    }
}
