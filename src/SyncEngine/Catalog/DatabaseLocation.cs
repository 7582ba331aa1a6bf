namespace SyncEngine.Catalog;

/// <summary>The database and the schema that a connection leads to.</summary>
/// <param name="Schema">The schema of a table that is named without one. Null in a database that has no schemas.</param>
internal sealed record DatabaseLocation(ServerIdentity Origin, string? Schema)
{
    /// <summary>
    /// Set if the catalog hides the tables that the role may not read: the one schema in which it shows them all.
    /// </summary>
    public string? OnlyCompleteSchema { get; init; }

    public bool IsOwnSchema(string? schema) => string.Equals(schema, Schema, StringComparison.OrdinalIgnoreCase);

    /// <summary>Whether the two connections use the same database. Their schemas may differ.</summary>
    public bool IsSameDatabase(DatabaseLocation other) =>
        Origin.History == other.Origin.History
        && (Origin.Instance is null ? WithoutSchema == other.WithoutSchema : Origin.Instance == other.Origin.Instance);

    private string WithoutSchema => Schema is null ? Origin.Name : Origin.Name[..(Origin.Name.LastIndexOf('/') + 1)];
}
