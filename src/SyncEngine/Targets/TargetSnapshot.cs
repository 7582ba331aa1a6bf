using System.Text.Json.Serialization;
using SyncEngine.Catalog;

namespace SyncEngine.Targets;

/// <summary>
/// The identity and structure of one pipeline's target at one moment. The records in this file are stored as JSON.
/// </summary>
/// <param name="Shape">A digest of the columns or fields that are written, with their sources and types.</param>
internal sealed record TargetSnapshot(
    [property: JsonPropertyName("server")] CatalogSnapshot Server,
    [property: JsonPropertyName("stores")] IReadOnlyList<TargetStore> Stores,
    [property: JsonPropertyName("shape")] string Shape
)
{
    /// <summary>
    /// A digest of the settings that change how the target processes a write and that no comparison shows, such as an
    /// index's mappings.
    /// </summary>
    [JsonPropertyName("form")]
    public string? MappingDigest { get; init; }

    /// <summary>
    /// How the columns were paired, for each table whose columns are paired with the source's by name.
    /// </summary>
    [JsonPropertyName("matches")]
    public IReadOnlyList<ColumnMatch>? Matches { get; init; }
}

/// <summary>A table or an index that a pipeline writes.</summary>
/// <param name="Id">The id of its <see cref="Relation"/>.</param>
/// <param name="KeyedBy">
/// The columns or the field that hold an entity's key. Two domains' keys are comparable only if this is equal.
/// </param>
internal sealed record TargetStore(
    [property: JsonPropertyName("id")] string Id,
    [property: JsonPropertyName("name")] string Name,
    [property: JsonPropertyName("keyed_by")] string KeyedBy
)
{
    /// <summary>
    /// An id that a restored copy of the store keeps, for a store whose <see cref="Id"/> changes on a restore.
    /// </summary>
    [JsonPropertyName("lineage")]
    public string? Lineage { get; init; }

    /// <summary>
    /// The other names through which some of its data can be written: aliases, views, partitions, and a partitioned
    /// parent.
    /// </summary>
    [JsonIgnore]
    public IReadOnlyList<string>? OtherNames { get; init; }

    /// <summary>False if <see cref="Id"/> is only the name, and so changes with a rename.</summary>
    [JsonIgnore]
    public bool HasOwnId { get; init; } = true;

    /// <summary>For a data stream, its oldest backing index. Null for any other store.</summary>
    [JsonPropertyName("oldest_part")]
    public StorePart? OldestPart { get; init; }

    /// <summary>
    /// Whether the store was deleted and created again since an earlier snapshot, although its id is the same.
    /// </summary>
    public bool Replaces(TargetStore earlier) => Id == earlier.Id && OldestPart?.Replaces(earlier.OldestPart) == true;

    public bool Overlaps(TargetStore other) =>
        Id == other.Id || (OtherNames?.Contains(other.Name) == true && other.OtherNames?.Contains(Name) == true);
}

/// <summary>One backing index of a data stream.</summary>
/// <param name="Number">Backing indexes are numbered from 1, in the order of their creation.</param>
internal sealed record StorePart(
    [property: JsonPropertyName("number")] int Number,
    [property: JsonPropertyName("id")] string Id
)
{
    /// <summary>
    /// Whether the data stream was created again. Expiring old indexes only raises the oldest number, so a lower
    /// number, or the same number with another id, shows a new data stream.
    /// </summary>
    public bool Replaces(StorePart? earlier) =>
        earlier is not null && (Number < earlier.Number || (Number == earlier.Number && Id != earlier.Id));
}

/// <summary>How the columns of a source entry and a target table pair up by name.</summary>
internal sealed record ColumnMatch(
    [property: JsonPropertyName("table")] string Table,
    [property: JsonPropertyName("paired")] IReadOnlyList<string> Paired,
    [property: JsonPropertyName("only_in_source")] IReadOnlyList<string> OnlyInSource,
    [property: JsonPropertyName("only_in_target")] IReadOnlyList<string> OnlyInTarget
);
