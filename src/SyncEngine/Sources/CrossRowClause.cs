namespace SyncEngine.Sources;

/// <summary>
/// A window function, a DISTINCT ON, a GROUP BY or a row limit. Under such a clause, a change to one row can change
/// what a query returns for another row.
/// </summary>
/// <param name="EqualColumns">The entry's columns in which two such rows are proved equal, in lower case.</param>
internal sealed record CrossRowClause(IReadOnlyList<string> EqualColumns)
{
    /// <summary>A clause under which any row may affect any other.</summary>
    public static readonly CrossRowClause None = new([]);

    public bool IsRowLimit { get; init; }

    /// <summary>
    /// For a GROUP BY, the entry's columns that its SELECT returns. A group can merge the rows of two entities only if
    /// the key is among them. Null for any other clause, and if a <c>*</c> hides the names.
    /// </summary>
    public IReadOnlyList<string>? GroupOutputs { get; init; }

    /// <summary>Whether rows affect each other only if they are equal in every column of a key.</summary>
    public bool StaysWithin(IReadOnlyList<string> key) =>
        GroupOutputs is null
            ? key.Count > 0 && key.All(EqualColumns.Contains)
            : key.Intersect(GroupOutputs).All(EqualColumns.Contains);
}
