using System.Text.Json.Serialization;
using SyncEngine.Values;

namespace SyncEngine.Sql.LogCapture;

/// <summary>
/// What a domain needs from the log about one table. With this, a reader serves a domain whose files it has never read.
/// This record is stored as JSON.
/// </summary>
/// <param name="Id">The table's id in the source's catalog.</param>
/// <param name="Columns">The columns that lead to entity keys. No other value is kept.</param>
internal sealed record WatchedTable(
    [property: JsonPropertyName("id")] string Id,
    [property: JsonPropertyName("columns")] IReadOnlyList<string> Columns
)
{
    /// <inheritdoc cref="LogWatch.RelevantColumns"/>
    [JsonPropertyName("relevant")]
    public IReadOnlyList<string>? Relevant { get; init; }

    /// <summary>
    /// The log may hold changes to a table that has been dropped since, and the catalog no longer says which table that was.
    /// If this is true, such a change counts as a change to this table, because the dropped one may have been its partition.
    /// </summary>
    [JsonPropertyName("may_lose_parts")]
    public bool MayLoseParts { get; init; }

    /// <summary>The table's id, a digest of <see cref="Relevant"/> and the columns as one text, which identifies a kind of <see cref="LoggedRows"/>.</summary>
    [JsonIgnore]
    public string Layout => field ??= LoggedRows.Join([Id, Relevant is null ? null : Digest.Of(Relevant), .. Columns]);
}
