using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Values;

namespace SyncEngine.Sources;

/// <summary>
/// An entry of <c>source.json</c>, with the columns and the primary key that the database reports for it.
/// </summary>
/// <param name="Ordinal">The entry's position in the file, which is also the index of its rows in an entity.</param>
/// <param name="Columns">
/// The columns that appear in an entity's rows. Empty if the entry could not be described.
/// </param>
internal sealed record SourceTable(
    SourceEntry Entry,
    int Ordinal,
    IReadOnlyList<Column> Columns,
    IReadOnlyList<string> PrimaryKey
)
{
    public string Name => Entry.Name;

    public NameList Shape { get; } = new(Columns.Select(column => column.Name));

    /// <summary>The link to the entry's <c>parent</c>; null if it has none, or if the link has an error.</summary>
    public TableLink? Link { get; init; }

    /// <summary>
    /// The entry that is reached by following the links up to the top; this entry itself if it has no link.
    /// </summary>
    public SourceTable Root => Link?.Parent.Root ?? this;

    /// <summary>The catalog's id of the entry's table; null for a query or a view.</summary>
    public string? TableId { get; init; }

    /// <summary>The indexes of the entry's table; none for a query.</summary>
    public IReadOnlyList<TableIndex> Indexes { get; init; } = [];

    /// <summary>Null if the entry masks no column.</summary>
    public RowMasker? Masker { get; init; }

    public bool IsDescribed => Columns.Count > 0;

    public bool Has(string column) => Problems.Matches(column, Columns, known => known.Name).Count > 0;

    /// <summary>
    /// The source's type for a column. An unknown column, such as one that a transform adds, has the type Any.
    /// </summary>
    public ColumnType TypeOf(string column) =>
        Problems.Matches(column, Columns, known => known.Name) is [var found] ? found.Type : ColumnType.Any;

    /// <summary>
    /// The chain of linked entries from a child of <paramref name="above"/> down to this entry; null if that is not an
    /// ancestor.
    /// </summary>
    public List<SourceTable>? PathFrom(SourceTable above) =>
        Link is null ? null
        : Link.Parent.Ordinal == above.Ordinal ? [this]
        : Link.Parent.PathFrom(above) is { } upper ? [.. upper, this]
        : null;

    /// <summary>
    /// The column of this entry that the links make equal to a column of the <see cref="Root"/> entry; null if there is
    /// none.
    /// </summary>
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

/// <summary>
/// Joins a child entry to its parent: a child row belongs to each parent row whose link columns have the same values.
/// </summary>
/// <param name="Own">The child's link columns.</param>
/// <param name="Theirs">The parent's link columns, in the same order.</param>
/// <param name="HasOneParent">
/// Whether the parent's columns are known to be unique, so that no two parents share a row.
/// </param>
internal sealed record TableLink(
    SourceTable Parent,
    IReadOnlyList<Column> Own,
    IReadOnlyList<Column> Theirs,
    bool HasOneParent
)
{
    /// <summary>
    /// The position in <see cref="Theirs"/> of an array column, any of whose elements the child's column may equal. Null if
    /// the link has none.
    /// </summary>
    public int? ArrayAt { get; init; }

    /// <summary>The link values of a parent row: its own, or one set for each element of its array. None has a NULL.</summary>
    /// <param name="parent">The row's values for <see cref="Theirs"/>.</param>
    public IEnumerable<object?[]> Expand(object?[] parent) =>
        from element in ArrayAt is int at ? Flatten(parent[at]) : [null]
        let values = parent.Select((value, i) => i == ArrayAt ? element : value).ToArray()
        where !values.Contains(null)
        select values;

    private static IEnumerable<object?> Flatten(object? value) =>
        (value is null ? null : JsonValues.Normalize(value)) is object?[] items ? items.SelectMany(Flatten) : [value];
}
