using System.Globalization;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>
/// A slot with its publication, and the note that names their unbroken stretch of log. The name has three parts: a random
/// one, the position at which it was given, and the tables at that time. The note goes on with the publication's optionsVersion
/// and, if the engine has altered them since, the present tables. It is written last, so a half-made slot has none.
/// </summary>
/// <param name="Id">The publication's.</param>
/// <param name="Tables">A digest of the catalog rows that publish the tables. One that was taken out and put back has a new row, and a gap in its log.</param>
/// <param name="Members">The ids of the publication's tables, with commas.</param>
/// <param name="OptionsVersion">Changes with the publication's options. One that was turned off and on again has left a gap.</param>
internal sealed record PublicationState(
    string? Note,
    string Id,
    long? Position,
    string Tables,
    string Members,
    string OptionsVersion,
    bool IsOwned
)
{
    private const int NameParts = 3;

    public string? Name => Note is null ? null : string.Join(' ', Parts.Take(NameParts));

    /// <summary>The position at which the log got its name; null if the publication has been altered since.</summary>
    public long? NamedAt =>
        Parts is [_, var position, var tables, ..]
        && (Parts.ElementAtOrDefault(NameParts + 1) ?? tables) == Tables
        && (Parts.ElementAtOrDefault(NameParts) ?? OptionsVersion) == OptionsVersion
        && long.TryParse(position, NumberStyles.None, CultureInfo.InvariantCulture, out long namedAt)
            ? namedAt
            : null;

    /// <summary>Whether the name was given under the publication as it is. The slot cannot decode a time when that was missing, or had another name.</summary>
    public bool IsOfThisPublication =>
        Parts is [var first, _, _, var optionsVersion, ..]
        && first.EndsWith($"-{Id}", StringComparison.Ordinal)
        && optionsVersion == OptionsVersion;

    public string[] MemberIds => Members.Split(',', StringSplitOptions.RemoveEmptyEntries);

    private string[] Parts => Note?.Split(' ') ?? [];

    public bool HasAll(IEnumerable<CapturedTable> tables) => !tables.ExceptBy(MemberIds, table => table.Id).Any();

    public string NewName() =>
        string.Create(CultureInfo.InvariantCulture, $"{Guid.NewGuid():N}-{Id} {Position} {Tables}");

    public string NoteFor(string name) =>
        name.EndsWith($" {Tables}", StringComparison.Ordinal)
            ? $"{name} {OptionsVersion}"
            : $"{name} {OptionsVersion} {Tables}";
}
