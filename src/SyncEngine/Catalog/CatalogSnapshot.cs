using System.Text.Json.Serialization;

namespace SyncEngine.Catalog;

/// <summary>
/// A database's identity and the tables and views that a domain uses there, as read from its catalog at one moment. The
/// records in this file are stored as JSON.
/// </summary>
internal sealed record CatalogSnapshot(
    [property: JsonPropertyName("origin")] ServerIdentity Origin,
    [property: JsonPropertyName("relations")] IReadOnlyList<Relation> Relations
);

/// <summary>Identifies a database, so that a run notices when a connection leads to another one.</summary>
/// <param name="Name">The server and the database. A copy of the server's files has the same name.</param>
/// <param name="History">Changes with a restore or a failover.</param>
internal sealed record ServerIdentity(
    [property: JsonPropertyName("name")] string Name,
    [property: JsonPropertyName("history")] string History
)
{
    /// <summary>
    /// The network addresses at which the server was reached. Only these tell two clones of a server apart.
    /// </summary>
    [JsonPropertyName("addresses")]
    public IReadOnlyList<string>? Addresses { get; init; }

    /// <summary>
    /// Identifies the running server process, so that one server is recognized under several addresses.
    /// </summary>
    [JsonPropertyName("instance")]
    public string? Instance { get; init; }

    /// <summary>
    /// A digest of the connection's session options, such as the search path, which may change what a query returns.
    /// Null if unknown.
    /// </summary>
    [JsonPropertyName("options")]
    public string? Options { get; init; }

    public bool IsAt(ServerIdentity other) =>
        Name == other.Name
        && (
            Addresses is null
            || Addresses.Intersect(other.Addresses ?? [], StringComparer.OrdinalIgnoreCase).Any()
            || (Instance is not null && Instance == other.Instance)
        );
}

/// <summary>A table, a view or an index.</summary>
/// <param name="Id">Changes if the relation is dropped and created again.</param>
internal sealed record Relation(
    [property: JsonPropertyName("id")] string Id,
    [property: JsonPropertyName("name")] string Name
)
{
    /// <summary>The name without a schema, if the search path resolves that name to this relation.</summary>
    [JsonPropertyName("unqualified_name")]
    public string? UnqualifiedName { get; init; }

    /// <summary>
    /// Identifies the table's files. It changes on a truncate or a rewrite, neither of which updates a stamp.
    /// </summary>
    [JsonPropertyName("storage")]
    public string? Storage { get; init; }

    /// <summary>A digest of a view's query.</summary>
    [JsonPropertyName("definition")]
    public string? Definition { get; init; }

    /// <summary>A digest of the row policies that apply to the role; null if none does.</summary>
    [JsonPropertyName("policy")]
    public string? Policy { get; init; }

    /// <summary>
    /// The column names by position, in a database where a column's position never changes. A dropped column has an
    /// empty name.
    /// </summary>
    [JsonPropertyName("columns")]
    public IReadOnlyList<string>? Columns { get; init; }

    /// <summary>
    /// The column names in order, for a relation that has no <see cref="Columns"/>. Dropped columns may be left out.
    /// </summary>
    [JsonPropertyName("column_order")]
    public IReadOnlyList<string>? ColumnOrder { get; init; }

    /// <summary>
    /// A digest of each enum label and composite type that its columns use. Altering one changes rows without updating
    /// them.
    /// </summary>
    [JsonPropertyName("labels")]
    public IReadOnlyList<string>? Labels { get; init; }

    /// <summary>
    /// A digest of each virtual column's expression, and of the remote table of a foreign table. These decide the
    /// values when rows are read. Null if the relation has none, or if they were not recorded.
    /// </summary>
    [JsonPropertyName("value_sources")]
    public IReadOnlyList<string>? ValueSources { get; init; }

    /// <summary>Whether the relation is known to be empty, or to be receiving its first rows.</summary>
    [JsonPropertyName("is_unfilled")]
    public bool IsUnfilled { get; init; }

    /// <summary>
    /// Whether the table was created as a partition, and so began empty. A table that is attached later brings rows
    /// with it.
    /// </summary>
    [JsonPropertyName("is_born_partition")]
    public bool WasCreatedAsPartition { get; init; }

    /// <summary>
    /// Whether a query or a view uses its whole row as one value, as <c>to_jsonb(t)</c> does. This is not stored, because
    /// only the present queries matter.
    /// </summary>
    [JsonIgnore]
    public bool IsUsedAsWholeRow { get; init; }

    /// <summary>The ids of the tables that it is a partition of, or inherits from. This is not stored.</summary>
    [JsonIgnore]
    public IReadOnlyList<string> ParentIds { get; init; } = [];
}

/// <summary>
/// Holds the catalog snapshot that was taken when a domain was bound, and detects a schema change since then.
/// </summary>
internal interface ICatalogMonitor
{
    CatalogSnapshot Snapshot { get; }

    /// <summary>Changes with every migration of the relations, even one that does not affect the domain.</summary>
    string Version { get; }

    /// <summary>The full names of the tables that keep some or all of their rows in another database.</summary>
    IReadOnlyList<string> ForeignTables { get; }

    /// <exception cref="Faults.SyncException">With <see cref="Faults.Fault.Outdated"/>, if the version has changed.</exception>
    Task EnsureUnchangedAsync(CancellationToken cancel);
}
