using System.Text.Json.Serialization;

namespace SyncEngine.Catalog;

/// <summary>What a server says of itself, and of the relations that a domain uses there. These shapes are stored.</summary>
internal sealed record CatalogSnapshot(
    [property: JsonPropertyName("origin")] ServerIdentity Origin,
    [property: JsonPropertyName("relations")] IReadOnlyList<Relation> Relations
);

/// <summary>Where data lives.</summary>
/// <param name="Name">The server and the database. A copy of the server's files has the same.</param>
/// <param name="History">Changes with a restore or a failover.</param>
internal sealed record ServerIdentity(
    [property: JsonPropertyName("name")] string Name,
    [property: JsonPropertyName("history")] string History
)
{
    /// <summary>Where it was reached, which is all that tells clones apart.</summary>
    [JsonPropertyName("addresses")]
    public IReadOnlyList<string>? Addresses { get; init; }

    /// <summary>The running process, which is the same at whatever address it answers.</summary>
    [JsonPropertyName("instance")]
    public string? Instance { get; init; }

    /// <summary>A digest of the options that its sessions start with, which may decide what they see. Null if it is not known.</summary>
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
/// <param name="Id">Changes if it is dropped and made again.</param>
internal sealed record Relation(
    [property: JsonPropertyName("id")] string Id,
    [property: JsonPropertyName("name")] string Name
)
{
    /// <summary>The name without a schema, if the search path resolves that name to this relation.</summary>
    [JsonPropertyName("unqualified_name")]
    public string? UnqualifiedName { get; init; }

    /// <summary>Changes when all its rows are written anew or thrown away, which leaves no stamp.</summary>
    [JsonPropertyName("storage")]
    public string? Storage { get; init; }

    /// <summary>A digest of what a view selects.</summary>
    [JsonPropertyName("definition")]
    public string? Definition { get; init; }

    /// <summary>A digest of the row policies that apply to the role; null if none does.</summary>
    [JsonPropertyName("policy")]
    public string? Policy { get; init; }

    /// <summary>Names by position, where a column keeps its position for life. A dropped one is empty.</summary>
    [JsonPropertyName("columns")]
    public IReadOnlyList<string>? Columns { get; init; }

    /// <summary>Names in order, for a relation that has no <see cref="Columns"/>. A dropped one may be left out.</summary>
    [JsonPropertyName("column_order")]
    public IReadOnlyList<string>? ColumnOrder { get; init; }

    /// <summary>A digest of each enum label and composite type in its columns. Altering one changes every row that has it.</summary>
    [JsonPropertyName("labels")]
    public IReadOnlyList<string>? Labels { get; init; }

    /// <summary>
    /// A digest of each thing that decides its values as they are read: a virtual column's expression, or the table that a
    /// foreign table points at. Null if it has none, or if they were not recorded.
    /// </summary>
    [JsonPropertyName("value_sources")]
    public IReadOnlyList<string>? ValueSources { get; init; }

    /// <summary>Whether it is known to have no rows, or to be getting its first ones.</summary>
    [JsonPropertyName("is_unfilled")]
    public bool IsUnfilled { get; init; }

    /// <summary>Whether it was created as a partition, and so brought no rows with it.</summary>
    [JsonPropertyName("is_born_partition")]
    public bool IsBornPartition { get; init; }

    /// <summary>
    /// Whether a query or a view uses its whole row as one value, as <c>to_jsonb(t)</c> does. This is not stored, because
    /// only the present queries matter.
    /// </summary>
    [JsonIgnore]
    public bool IsUsedAsWholeRow { get; init; }
}

/// <summary>A survey, and the means to learn that it no longer holds.</summary>
internal interface ICatalogMonitor
{
    CatalogSnapshot Snapshot { get; }

    /// <summary>Changes with any migration of the relations, even one that makes no difference.</summary>
    string Version { get; }

    /// <summary>The full names of the tables whose rows, or some of them, are in another database.</summary>
    IReadOnlyList<string> ForeignTables { get; }

    /// <exception cref="Faults.SyncException">With <see cref="Faults.Fault.Outdated"/>, if the version has changed.</exception>
    Task EnsureUnchangedAsync(CancellationToken cancel);
}
