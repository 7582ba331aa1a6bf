namespace SyncEngine.Sources;

/// <summary>
/// A window, a DISTINCT ON or a row limit, under which a change to one row can change what is returned for another. It
/// lists the columns in which any two such rows are proved to be equal, in lower case.
/// </summary>
/// <param name="Returned">Columns of the outermost SELECT, by the names under which the entry returns them.</param>
/// <param name="Inner">Columns of a subquery or a view, by the names that they have in its FROM clause.</param>
internal sealed record CrossRowClause(IReadOnlyList<string> Returned, IReadOnlyList<string> Inner)
{
    /// <summary>Any row may affect any other.</summary>
    public static readonly CrossRowClause None = new([], []);

    public bool IsRowLimit { get; init; }

    public static CrossRowClause Union(IEnumerable<CrossRowClause> parts) =>
        parts.Aggregate(None, (all, part) => new([.. all.Returned, .. part.Returned], [.. all.Inner, .. part.Inner]));

    /// <summary>Whether rows affect each other only if they are equal in every column of a key.</summary>
    /// <param name="key">Each column by its name in the entry, and by its name in the table that it comes from.</param>
    public bool StaysWithin(IReadOnlyList<(string Name, string BaseName)> key) =>
        key.Count > 0 && key.All(column => Returned.Contains(column.Name) || Inner.Contains(column.BaseName));
}
