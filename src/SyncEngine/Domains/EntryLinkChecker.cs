using SyncEngine.Configuration;
using SyncEngine.Telemetry;

namespace SyncEngine.Domains;

/// <summary>Checks that the <c>parent</c> of each entry exists, and that the chain of parents has no cycle.</summary>
internal static class EntryLinkChecker
{
    /// <returns>
    /// The entry, with its parent's name in the parent's own letter case. If the parent is unknown, an error is
    /// reported and the entry becomes its own parent.
    /// </returns>
    public static SourceEntry Check(SourceEntry entry, IReadOnlyList<SourceEntry> entries, Problems problems)
    {
        if (entry.Link is not { } link)
            return entry;

        SourceEntry? parent = problems.Resolve(
            link.Parent,
            entries.Where(other => other.HoldsRows),
            other => other.Name,
            "an extract or staging entry of source.json"
        );
        if (parent is not null && IsCircular(entry, entries))
            problems.Error(
                MessageCode.InvalidLink,
                link.Parent.Place,
                $"The parents of {entry.Name} form a cycle.",
                "To read a table in a second role, give it another entry with a \"name\" of its own."
            );
        return entry with { Link = link with { Parent = link.Parent with { Text = (parent ?? entry).Name } } };
    }

    private static bool IsCircular(SourceEntry entry, IReadOnlyList<SourceEntry> entries)
    {
        SourceEntry? above = entry;
        for (int depth = 0; depth < entries.Count && above?.Link is { } link; depth++)
            above = Problems.Matches(link.Parent.Text, entries, other => other.Name).FirstOrDefault();
        return above?.Link is not null;
    }
}
