using SyncEngine.Catalog;
using SyncEngine.Values;

namespace SyncEngine.Cli.Init;

internal enum Role
{
    Root,

    /// <summary>Rows that belong to their parent.</summary>
    Child,

    /// <summary>The one row that belongs to its parent.</summary>
    OnlyChild,

    /// <summary>The row that its parent refers to.</summary>
    Reference,

    /// <summary>A table that only pairs rows. A document shows its one part in its place.</summary>
    Junction,
}

/// <summary>One entry of a drafted entity.</summary>
internal sealed class Part(Role role, string name, TableInfo table, ForeignKey? link, Part? parent)
{
    public Role Role => role;

    /// <summary>Its name in a document.</summary>
    public string Field => name;

    public TableInfo Table => table;

    /// <summary>The foreign key between it and its parent; null for the root.</summary>
    public ForeignKey? Link => link;

    public Part? Parent => parent;

    /// <summary>Its name in <c>source.json</c>.</summary>
    public string Entry { get; set; } = table.Name;

    public List<Column> Shown { get; } = [];

    public List<Part> Parts { get; } = [];

    public IEnumerable<Part> Ancestry => Parent is null ? [this] : Parent.Ancestry.Prepend(this);

    public IEnumerable<Part> WithDescendants => Parts.SelectMany(part => part.WithDescendants).Prepend(this);

    /// <summary>How far below the root a document shows it.</summary>
    public int Depth => Ancestry.Count(part => part.Role is not (Role.Root or Role.Junction));

    /// <summary>Its own columns of the link, each with its parent's.</summary>
    public IEnumerable<(string Own, string Theirs)> On =>
        Role == Role.Reference
            ? Link!.ParentColumns.Zip(Link.ChildColumns)
            : Link!.ChildColumns.Zip(Link.ParentColumns);
}
