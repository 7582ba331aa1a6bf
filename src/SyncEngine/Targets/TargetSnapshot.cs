using System.Text.Json.Serialization;
using SyncEngine.Catalog;

namespace SyncEngine.Targets;

/// <summary>What one feed's target is, and how it is filled. These shapes are stored.</summary>
/// <param name="Shape">A digest of the columns or fields that are written, with their sources and types.</param>
internal sealed record TargetSnapshot(
    [property: JsonPropertyName("server")] CatalogSnapshot Server,
    [property: JsonPropertyName("stores")] IReadOnlyList<TargetStore> Stores,
    [property: JsonPropertyName("shape")] string Shape
)
{
    /// <summary>A digest of what the target makes of its input that no comparison shows, such as an index's mappings.</summary>
    [JsonPropertyName("form")]
    public string? Form { get; init; }

    /// <summary>The tables that take their columns by name.</summary>
    [JsonPropertyName("matches")]
    public IReadOnlyList<ColumnMatch>? Matches { get; init; }
}

/// <summary>A table or an index that a feed writes.</summary>
/// <param name="Id">That of its <see cref="Relation"/>.</param>
/// <param name="KeyedBy">Where it holds an entity's key. Two domains' keys mean the same only if this does.</param>
internal sealed record TargetStore(
    [property: JsonPropertyName("id")] string Id,
    [property: JsonPropertyName("name")] string Name,
    [property: JsonPropertyName("keyed_by")] string KeyedBy
)
{
    /// <summary>What a restored copy of it still has, if its id does not survive that.</summary>
    [JsonPropertyName("lineage")]
    public string? Lineage { get; init; }

    /// <summary>The other names through which some of it can be written: aliases, views, partitions, and what it is a partition of.</summary>
    [JsonIgnore]
    public IReadOnlyList<string>? OtherNames { get; init; }

    /// <summary>The oldest part of a store that drops its old parts by design, as a data stream does. Null for any other store.</summary>
    [JsonPropertyName("oldest_part")]
    public StorePart? OldestPart { get; init; }

    /// <summary>Whether it was deleted and made again since an earlier survey, though its id is the same.</summary>
    public bool Replaces(TargetStore earlier) => Id == earlier.Id && OldestPart?.Replaces(earlier.OldestPart) == true;

    public bool Overlaps(TargetStore other) =>
        Id == other.Id || (OtherNames?.Contains(other.Name) == true && other.OtherNames?.Contains(Name) == true);
}

/// <param name="Number">Parts are numbered from 1, in the order in which they were made.</param>
internal sealed record StorePart(
    [property: JsonPropertyName("number")] int Number,
    [property: JsonPropertyName("id")] string Id
)
{
    /// <summary>Dropping old parts only raises the number of the oldest. A lower one, or another id for the same, is of a new store.</summary>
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
