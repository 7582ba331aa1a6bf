using System.Globalization;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>
/// The present state of a domain's replication slot and publication, and the stored note that shows whether the log has
/// had a gap. The note is <c>random-id position tables options [tables]</c>. Its first three parts are the log's name:
/// a random id, and the slot's position and the <see cref="Tables"/> digest when the name was given. Then come the
/// <see cref="OptionsVersion"/> and, if the engine has altered the tables since, their new digest. The note is written
/// last, so a half-created slot has none.
/// </summary>
/// <param name="Id">The publication's OID.</param>
/// <param name="Position">The position that the slot has confirmed.</param>
/// <param name="Tables">
/// A digest of the catalog rows that publish the tables. A table that was dropped from the publication and added again
/// has a new row, and a gap in its log.
/// </param>
/// <param name="Members">For each table <c>table-id:membership</c>, separated by commas. A user-supplied publication lists only the watched tables.</param>
/// <param name="OptionsVersion">
/// Changes whenever the publication's options do. An option that was turned off and on again has left a gap.
/// </param>
/// <param name="IsOwned">Whether the engine's role has the privileges of the publication's owner.</param>
/// <param name="IsActive">Whether some process is reading the slot.</param>
internal sealed record PublicationState(
    string? Note,
    string Id,
    long? Position,
    string Tables,
    string Members,
    string OptionsVersion,
    bool IsOwned,
    bool IsActive
)
{
    private const int NameParts = 3;

    public string? Name => Note is null ? null : string.Join(' ', Parts.Take(NameParts));

    /// <summary>The position at which the log got its name; null if the publication has been altered since.</summary>
    public long? NamedAt =>
        (Parts.ElementAtOrDefault(NameParts + 1) ?? Parts.ElementAtOrDefault(NameParts - 1)) == Tables
            ? NamedAtIgnoringTables
            : null;

    /// <summary>Like <see cref="NamedAt"/>, but null only if the publication's options have been altered.</summary>
    public long? NamedAtIgnoringTables =>
        Parts is [_, var position, _, ..]
        && (Parts.ElementAtOrDefault(NameParts) ?? OptionsVersion) == OptionsVersion
        && long.TryParse(position, NumberStyles.None, CultureInfo.InvariantCulture, out long namedAt)
            ? namedAt
            : null;

    /// <summary>
    /// Whether the log was named under this publication, with its present name and options. If not, the slot is
    /// useless: it cannot decode changes from a time when the publication was missing or had another name.
    /// </summary>
    public bool IsOfThisPublication =>
        Parts is [var first, _, _, var optionsVersion, ..]
        && first.EndsWith($"-{Id}", StringComparison.Ordinal)
        && optionsVersion == OptionsVersion;

    /// <summary>The id or a digest of the catalog rows that publish each table, by the table's id.</summary>
    public IReadOnlyDictionary<string, string> Memberships { get; } =
        Members
            .Split(',', StringSplitOptions.RemoveEmptyEntries)
            .Select(member => member.Split(':'))
            .ToDictionary(pair => pair[0], pair => pair[^1]);

    private string[] Parts => Note?.Split(' ') ?? [];

    public bool HasAll(IEnumerable<CapturedTable> tables) => tables.All(table => Memberships.ContainsKey(table.Id));

    public string NewName() =>
        string.Create(CultureInfo.InvariantCulture, $"{Guid.NewGuid():N}-{Id} {Position} {Tables}");

    public string NoteFor(string name) =>
        name.EndsWith($" {Tables}", StringComparison.Ordinal)
            ? $"{name} {OptionsVersion}"
            : $"{name} {OptionsVersion} {Tables}";
}
