using SyncEngine.Sources;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Documents;

/// <summary>
/// Follows links among the rows of one entity. Rows that were read stay joined as the database joined them, under its
/// collation. A row that a transform made is joined by its values.
/// </summary>
internal sealed class LinkedRowFinder
{
    /// <summary>Up to this many rows are searched sooner than they are indexed.</summary>
    private const int FewRows = 16;

    private readonly Dictionary<int, ILookup<int, Row>> _byTie = [];
    private Entity _entity = new();

    public void Begin(Entity entity)
    {
        _entity = entity;
        _byTie.Clear();
    }

    /// <summary>The rows at the end of some links, each once.</summary>
    public List<Row> Below(Row parent, IReadOnlyList<SourceTable> links)
    {
        List<Row> rows = ChildrenOf(parent, links[0]);
        foreach (SourceTable next in links.Skip(1))
            rows = [.. rows.OfType<Row>().SelectMany(row => ChildrenOf(row, next)).Distinct()];
        return rows;
    }

    private static int TieOf(Row? row, SourceTable linked) => row?.Ties?[linked.Ordinal] ?? 0;

    /// <summary>A made row that lacks the link's columns belongs to every parent, as a row of an entry with no link does.</summary>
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
