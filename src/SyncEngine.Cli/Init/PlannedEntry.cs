using SyncEngine.Catalog;
using SyncEngine.Values;

namespace SyncEngine.Cli.Init;

/// <summary>How a planned entry's table relates to the table of its parent entry.</summary>
internal enum EntryRole
{
    Root,

    /// <summary>Rows that belong to the parent row, one to many.</summary>
    Child,

    /// <summary>A row that belongs to the parent row, one to one.</summary>
    OnlyChild,

    /// <summary>The row that the parent's foreign key refers to.</summary>
    Reference,

    /// <summary>A many-to-many link table. A document skips it, and lists the rows on its far side instead.</summary>
    Junction,
}

/// <summary>
/// One table in the tree that <c>init</c> plans for an entity. It becomes an entry of <c>source.json</c>.
/// </summary>
internal sealed class PlannedEntry(EntryRole role, string name, TableInfo table, ForeignKey? link, PlannedEntry? parent)
{
    public EntryRole Role => role;

    /// <summary>The name of the entry's field in a document.</summary>
    public string Field => name;

    public TableInfo Table => table;

    /// <summary>The foreign key between this table and the parent entry's, or null for the root.</summary>
    public ForeignKey? Link => link;

    public PlannedEntry? Parent => parent;

    /// <summary>The entry's name in <c>source.json</c>.</summary>
    public string Name { get; set; } = table.Name;

    public List<Column> ShownColumns { get; } = [];

    /// <summary>The columns that a guess left out, for the report to name.</summary>
    public List<(Column Column, OmissionReason Reason)> OmittedColumns { get; } = [];

    /// <summary>The estimated number of this entry's rows in one entity.</summary>
    public double Rows { get; init; } = 1;

    public List<PlannedEntry> Children { get; } = [];

    public IEnumerable<PlannedEntry> Ancestry => Parent is null ? [this] : Parent.Ancestry.Prepend(this);

    public IEnumerable<PlannedEntry> WithDescendants => Children.SelectMany(part => part.WithDescendants).Prepend(this);

    /// <summary>How deeply the entry is nested in a document. Junction tables do not count.</summary>
    public int Depth => Ancestry.Count(part => part.Role is not (EntryRole.Root or EntryRole.Junction));

    /// <summary>The join to the parent entry, as pairs of this table's column and the parent's.</summary>
    public IEnumerable<(string Own, string Theirs)> On =>
        Role == EntryRole.Reference
            ? Link!.ParentColumns.Zip(Link.ChildColumns)
            : Link!.ChildColumns.Zip(Link.ParentColumns);
}
