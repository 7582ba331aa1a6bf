using System.Text.Json.Serialization;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Binding;

/// <summary>
/// A column that source and target both had, and that only one of them still has, usually after a rename. It is no
/// longer synced and <c>verify</c> cannot see that, so every run warns of it.
/// </summary>
/// <param name="Successors">
/// The columns that the other side gained at the same time. One of them may be the new name.
/// </param>
internal sealed record UnpairedColumn(
    [property: JsonPropertyName("table")] string Table,
    [property: JsonPropertyName("column")] string Column,
    [property: JsonPropertyName("is_in_target")] bool IsInTarget,
    [property: JsonPropertyName("successors")] IReadOnlyList<string> Successors
)
{
    /// <summary>
    /// The columns that have become unpaired since the last binding, and the known ones that are still unpaired.
    /// </summary>
    public static IReadOnlyList<UnpairedColumn> Follow(
        IReadOnlyList<UnpairedColumn> known,
        DomainBinding was,
        DomainBinding now
    )
    {
        IEnumerable<UnpairedColumn> found =
            from after in Matches(now)
            join before in Matches(was) on after.Table equals before.Table
            from column in before.Paired
            let rename = Find(column, before, after)
            where rename is not null
            select rename;
        IEnumerable<UnpairedColumn> open = known.Concat(found).Where(column => Matches(now).Any(column.StillAppliesTo));
        return [.. open.DistinctBy(column => (column.Table, column.Column))];
    }

    public CodedMessage Warning()
    {
        (string has, string lacks) = IsInTarget ? ("target", "source") : ("source", "target");
        string guess =
            Successors.Count == 0 ? "" : $" It has gained {string.Join(", ", Successors)}, which the {has} lacks.";
        return new(
            MessageCode.ColumnNoLongerSynced,
            $"{Table}.{Column} is no longer synced, since the {lacks} has lost that column{(IsInTarget ? ", or leaves it out. Its old values stay until you drop it" : "")}.{guess} "
                + "Give both sides the same name, or list the table's \"columns\" in target.json."
        );
    }

    private static IEnumerable<ColumnMatch> Matches(DomainBinding binding) =>
        binding.Targets.SelectMany(target => target.Matches ?? []);

    private static bool Has(IEnumerable<string> columns, string column) =>
        columns.Contains(column, StringComparer.OrdinalIgnoreCase);

    private static UnpairedColumn? Find(string column, ColumnMatch before, ColumnMatch after)
    {
        if (Has(after.OnlyInTarget, column))
            return new(after.Table, column, IsInTarget: true, [.. after.OnlyInSource.Except(before.OnlyInSource)]);

        // If the target dropped the column and gained none, the user no longer wants the column, so there is nothing to
        // warn of.
        string[] gained = [.. after.OnlyInTarget.Except(before.OnlyInTarget)];
        return Has(after.OnlyInSource, column) && gained.Length > 0
            ? new(after.Table, column, IsInTarget: false, gained)
            : null;
    }

    private bool StillAppliesTo(ColumnMatch match) =>
        match.Table == Table
        && (
            IsInTarget
                ? Has(match.OnlyInTarget, Column)
                : Has(match.OnlyInSource, Column) && Successors.Intersect(match.OnlyInTarget).Any()
        );
}
