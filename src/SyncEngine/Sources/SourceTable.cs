using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Values;

namespace SyncEngine.Sources;

/// <summary>An entry of <c>source.json</c>, as the database describes it.</summary>
/// <param name="Ordinal">The entry's position, which is also where an entity keeps its rows.</param>
/// <param name="Columns">Those that its rows show. Empty if the entry could not be described.</param>
internal sealed record SourceTable(
    SourceEntry Entry,
    int Ordinal,
    IReadOnlyList<Column> Columns,
    IReadOnlyList<string> PrimaryKey
)
{
    public string Name => Entry.Name;

    public NameList Shape { get; } = new(Columns.Select(column => column.Name));

    /// <summary>Null unless the entry has a link, and that holds.</summary>
    public TableLink? Link { get; init; }

    /// <summary>The entry at the top of its links.</summary>
    public SourceTable Root => Link?.Parent.Root ?? this;

    public bool IsDescribed => Columns.Count > 0;

    public bool Has(string column) => Problems.Matches(column, Columns, known => known.Name).Count > 0;

    /// <summary>The type of a column as it was read; a column that a transform adds has none.</summary>
    public ColumnType TypeOf(string column) =>
        Problems.Matches(column, Columns, known => known.Name) is [var found] ? found.Type : ColumnType.Any;

    /// <summary>The linked entries from just below another down to this one; null if that is not above it.</summary>
    public List<SourceTable>? PathFrom(SourceTable above) =>
        Link is null ? null
        : Link.Parent.Ordinal == above.Ordinal ? [this]
        : Link.Parent.PathFrom(above) is { } upper ? [.. upper, this]
        : null;

    /// <summary>Its column that its links make equal to one of its root's; null if there is none.</summary>
    public string? Carrying(string rootColumn)
    {
        if (Link is null)
            return rootColumn;

        string? above = Link.Parent.Carrying(rootColumn);
        int pair = Link
            .Theirs.ToList()
            .FindIndex(column => column.Name.Equals(above, StringComparison.OrdinalIgnoreCase));
        return pair < 0 ? null : Link.Own[pair].Name;
    }
}

/// <summary>The columns by which an entry's rows are found, and their parent's that they equal.</summary>
/// <param name="HasOneParent">Whether the parent's columns are known to be unique, so that no two parents share a row.</param>
internal sealed record TableLink(
    SourceTable Parent,
    IReadOnlyList<Column> Own,
    IReadOnlyList<Column> Theirs,
    bool HasOneParent
);
