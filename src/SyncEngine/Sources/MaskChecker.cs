using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sources;

/// <summary>Checks that masks fit their columns, and that the settings have a key for them.</summary>
internal static class MaskChecker
{
    private const int MinKeyLength = 32;

    public static void RequireKey(SourceDefinition source, SyncSettings settings, Problems problems)
    {
        ColumnMask? keyed = source.Entries.SelectMany(entry => entry.Masks).FirstOrDefault(mask => mask.NeedsKey);
        if (keyed is not null && !(settings.MaskKey?.Length >= MinKeyLength))
            problems.Error(
                MessageCode.InvalidMask,
                keyed.Column.Place,
                $"This mask needs Sync:MaskKey, which is {(settings.MaskKey is null ? "not set" : "too short")}.",
                $"Set it to a secret of at least {MinKeyLength} random characters, and keep it the same from run to run."
            );
    }

    /// <param name="entry">The entry's name, for messages.</param>
    /// <param name="needed">The names of the columns that a key, a link or a stamp needs.</param>
    /// <returns>The masks that have no error.</returns>
    public static Dictionary<Column, MaskKind> Resolve(
        string entry,
        IEnumerable<ColumnMask> masks,
        IReadOnlyList<Column> columns,
        IEnumerable<string> needed,
        Problems problems
    )
    {
        Dictionary<Column, MaskKind> resolved = [];
        foreach ((LocatedName name, MaskKind kind) in masks)
        {
            if (problems.Resolve(name, columns, known => known.Name, $"a column of {entry}") is not { } column)
                continue;

            if (needed.Contains(column.Name, StringComparer.OrdinalIgnoreCase))
                ReportKey(name.Place, $"{entry}.{column.Name}", problems);
            else if (Fits(kind, $"{entry}.{column.Name}", column.Type, name.Place, problems))
                resolved.TryAdd(column, kind);
        }

        return resolved;
    }

    public static void ReportKey(Place place, string column, Problems problems) =>
        problems.Error(
            MessageCode.InvalidMask,
            place,
            $"{column} is part of a key, a link or a stamp, so it cannot be masked.",
            "Remove the mask, or leave the table out."
        );

    /// <summary>Whether a column of this type can hold what the mask gives. If not, reports an error.</summary>
    public static bool Fits(MaskKind kind, string column, ColumnType type, Place place, Problems problems)
    {
        int length = RowMasker.LengthOf(kind);
        if (kind == MaskKind.Null || (type.Kind is ValueKind.Text or ValueKind.Any && !(type.Length < length)))
            return true;

        problems.Error(
            MessageCode.InvalidMask,
            place,
            $"{column} is {type.Name}, and this mask gives text of {length} characters.",
            "Use the mask \"null\", or leave the column out with \"exclude\"."
        );
        return false;
    }
}
