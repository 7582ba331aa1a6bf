using System.Text.Json;
using System.Text.Json.Serialization;
using SyncEngine.Catalog;
using SyncEngine.Control;

namespace SyncEngine.Discovery;

/// <summary>
/// The tables and columns that discovery has seen, from which it tells a rename from a new table. The records in this
/// file are stored as JSON.
/// </summary>
/// <param name="Origin">A digest of the source's identity. The catalog's ids mean nothing in another source.</param>
/// <param name="Accepted">
/// A digest of each pattern and each entry that has fitted the source once. If one stops fitting, a migration is the cause, and not a typo.
/// </param>
internal sealed record DiscoveryState(
    [property: JsonPropertyName("origin")] string Origin,
    [property: JsonPropertyName("next_id")] int NextId,
    [property: JsonPropertyName("tables")] IReadOnlyList<KnownTable> Tables,
    [property: JsonPropertyName("accepted")] IReadOnlyList<string> Accepted
)
{
    public const string Name = "discovery";

    /// <summary>The tables that <c>except</c> names in full, so that a rename does not get them copied.</summary>
    [JsonPropertyName("excepted")]
    public IReadOnlyList<ExceptedTable>? Excepted { get; init; }

    public static DiscoveryState? Of(StateEntries entries) =>
        entries.Read(Name, DiscoveryJsonContext.Default.DiscoveryState);

    public string ToJson() => JsonSerializer.Serialize(this, DiscoveryJsonContext.Default.DiscoveryState);
}

/// <summary>Whether a table or a column is copied, and if not, why not.</summary>
internal enum CopyState
{
    [JsonStringEnumMemberName("copied")]
    Copied,

    /// <summary>A new column that waits until the domain's files name it.</summary>
    [JsonStringEnumMemberName("held")]
    Held,

    /// <summary>The domain's files leave it out.</summary>
    [JsonStringEnumMemberName("excluded")]
    Excluded,

    /// <summary>The source no longer has it, and the target does.</summary>
    [JsonStringEnumMemberName("dropped")]
    Dropped,
}

/// <summary>A source table that discovery has seen, and its copy in the target.</summary>
/// <param name="Name">The name for messages. It has no schema if that is the connection's own.</param>
/// <param name="Target">The name that the copy has now. It lags behind the source's name until the copy is renamed.</param>
internal sealed record KnownTable(
    [property: JsonPropertyName("id")] int Id,
    [property: JsonPropertyName("name")] string Name,
    [property: JsonPropertyName("source")] TableName Source,
    [property: JsonPropertyName("target")] TableName Target,
    [property: JsonPropertyName("columns")] IReadOnlyList<KnownColumn> Columns
)
{
    /// <inheritdoc cref="UserTable.Id"/>
    [JsonPropertyName("source_id")]
    public string? SourceId { get; init; }

    [JsonPropertyName("state")]
    public CopyState State { get; init; }

    /// <inheritdoc cref="Domains.DiscoveredTable.Revision"/>
    [JsonPropertyName("revision")]
    public int Revision { get; init; }

    /// <summary>The patterns under which the domain's files have settings for it. They still apply after a rename.</summary>
    [JsonPropertyName("listed_as")]
    public IReadOnlyList<string>? ListedAs { get; init; }

    /// <summary>
    /// For a table with no key: a digest of the target table that the engine has seen empty. Only there may it replace all rows.
    /// </summary>
    [JsonPropertyName("owned_target")]
    public string? OwnedTarget { get; init; }
}

/// <summary>A source table, by the catalog's id, and the item of <c>except</c> that names it or has named it.</summary>
internal sealed record ExceptedTable(
    [property: JsonPropertyName("source_id")] string SourceId,
    [property: JsonPropertyName("pattern")] string Pattern
);

/// <summary>A source column that discovery has seen.</summary>
/// <param name="Name">For a copied column, the name that it has in the target now.</param>
/// <param name="Id">See <see cref="TableInfo.ColumnIds"/>.</param>
internal sealed record KnownColumn(
    [property: JsonPropertyName("name")] string Name,
    [property: JsonPropertyName("id")] string? Id,
    [property: JsonPropertyName("state")] CopyState State
)
{
    /// <summary>The name that the engine is about to give it in the target.</summary>
    [JsonPropertyName("renaming_to")]
    public string? RenamingTo { get; init; }

    [JsonPropertyName("is_masked")]
    public bool IsMasked { get; init; }

    /// <summary>Whether it is no longer copied, and the target still has its earlier values.</summary>
    [JsonPropertyName("is_left_over")]
    public bool IsLeftOver { get; init; }

    /// <summary>Whether its clear values are kept out of the target.</summary>
    [JsonIgnore]
    public bool IsProtected => IsMasked || State is CopyState.Excluded or CopyState.Held;
}

/// <summary>A discovered table that is not synced, because of a problem that concerns only that table.</summary>
internal sealed record StoppedTable(
    [property: JsonPropertyName("table")] string Table,
    [property: JsonPropertyName("reason")] string Reason
)
{
    /// <summary>The state entry that lists the tables which the last run left out.</summary>
    public const string ListName = "stopped_tables";

    public static IReadOnlyList<StoppedTable> ListOf(StateEntries entries) =>
        entries.Read(ListName, DiscoveryJsonContext.Default.IReadOnlyListStoppedTable) ?? [];

    public static string? ToJson(IReadOnlyList<StoppedTable> tables) =>
        tables.Count == 0
            ? null
            : JsonSerializer.Serialize(tables, DiscoveryJsonContext.Default.IReadOnlyListStoppedTable);
}

[JsonSourceGenerationOptions(
    PropertyNamingPolicy = JsonKnownNamingPolicy.SnakeCaseLower,
    DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingDefault,
    UseStringEnumConverter = true
)]
[JsonSerializable(typeof(DiscoveryState))]
[JsonSerializable(typeof(IReadOnlyList<StoppedTable>))]
internal sealed partial class DiscoveryJsonContext : JsonSerializerContext;
