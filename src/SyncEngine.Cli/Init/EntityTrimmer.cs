using SyncEngine.Catalog;
using SyncEngine.Cli.Init.Guessing;
using SyncEngine.Cli.Output;
using SyncEngine.Values;

namespace SyncEngine.Cli.Init;

/// <summary>Makes a planned entity small enough for a person to read, and its documents small enough to search.</summary>
internal sealed class EntityTrimmer(PlannedEntry root, TableSelection include)
{
    private const int MaxEntries = 12;
    private const long MaxDocumentSize = 100_000;

    /// <summary>A referenced row is embedded so that a reader recognizes it. A longer value than this does not help with that.</summary>
    private const long MaxDescriptionSize = 1_000;

    /// <summary>Removes the entries beyond the limit. Those nearest to the root stay, and so do all that <c>--include</c> names.</summary>
    public List<Omission> LimitEntries()
    {
        HashSet<PlannedEntry> kept =
        [
            root,
            .. root.WithDescendants.Where(IsIncluded).SelectMany(entry => entry.Ancestry.Concat(WithListedRows(entry))),
        ];
        int limit = kept.Count - 1 + MaxEntries;
        IEnumerable<PlannedEntry> candidates = root
            .WithDescendants.Where(entry => entry.Parent is { Role: not EntryRole.Junction })
            .OrderBy(entry => WithListedRows(entry).Last().Depth)
            .ThenBy(Priority);
        foreach (PlannedEntry entry in candidates)
        {
            if (kept.Contains(entry.Parent!) && kept.Union(WithListedRows(entry)).Count() <= limit)
                kept.UnionWith(WithListedRows(entry));
        }

        List<Omission> omitted =
        [
            .. from entry in root.WithDescendants
            where !kept.Contains(entry) && kept.Contains(entry.Parent!)
            select new Omission(entry.Table.Name, OmissionReason.EntryLimit),
        ];
        foreach (PlannedEntry entry in kept)
            entry.Children.RemoveAll(child => !kept.Contains(child));
        return omitted;
    }

    /// <summary>Samples the shown columns, and removes the largest until an average document is within the limit.</summary>
    public async Task<List<Omission>> RemoveLargeColumnsAsync(ICatalog catalog, CancellationToken cancel)
    {
        List<(PlannedEntry Entry, Column Column, long Size)> sampled = [];
        foreach (
            PlannedEntry entry in root.WithDescendants.Where(entry => !entry.Table.MissingRights.ContainsKey("SELECT"))
        )
        {
            if (entry.ShownColumns.FindAll(column => MayBeLarge(entry.Table, column)) is [_, ..] columns)
                sampled.AddRange(
                    columns.Zip(await catalog.SampleValueSizesAsync(entry.Table, columns, cancel), (column, size) =>
                        (entry, column, size)
                    )
                );
        }

        List<Omission> omitted = [];
        double documentSize = sampled.Sum(item => item.Size * item.Entry.Rows);
        foreach (
            (PlannedEntry entry, Column column, long size) in sampled.OrderByDescending(item =>
                item.Size * item.Entry.Rows
            )
        )
        {
            if (documentSize <= MaxDocumentSize && (entry.Role != EntryRole.Reference || size <= MaxDescriptionSize))
                continue;

            documentSize -= size * entry.Rows;
            entry.ShownColumns.Remove(column);
            omitted.Add(
                new($"{entry.Table.Name}.{column.Name}", OmissionReason.LargeColumn, $"about {SizeText.Of(size)} each")
            );
        }

        RemoveEmptyEntries(root);
        return omitted;
    }

    /// <summary>A junction table is of no use without the entry of the rows that it lists.</summary>
    private static IEnumerable<PlannedEntry> WithListedRows(PlannedEntry entry) =>
        entry.Role == EntryRole.Junction ? [entry, .. entry.Children] : [entry];

    private static int Priority(PlannedEntry entry) =>
        entry.Role switch
        {
            EntryRole.OnlyChild => 0,
            not EntryRole.Reference when TableGuesses.IsNamedAfter(entry.Table.Name, entry.Parent!.Table.Name) => 1,
            EntryRole.Reference => 2,
            _ => 3,
        };

    /// <summary>An entry that shows nothing is removed if it is a plain reference. Any other shows its link instead.</summary>
    private static void RemoveEmptyEntries(PlannedEntry entry)
    {
        entry.Children.ForEach(RemoveEmptyEntries);
        if (entry.Role != EntryRole.Junction)
            entry.Children.RemoveAll(child => child is { Role: EntryRole.Reference, ShownColumns: [], Children: [] });
        foreach (PlannedEntry child in entry.Children.Where(child => child.ShownColumns.Count == 0))
            child.ShownColumns.AddRange(child.Table.ColumnsNamed([.. child.On.Select(pair => pair.Own)]));
    }

    private bool IsIncluded(PlannedEntry entry) =>
        include.Contains(entry.Table) || entry.Table.Columns.Any(column => include.Contains(entry.Table, column));

    private bool MayBeLarge(TableInfo table, Column column) =>
        column.Type.Kind is ValueKind.Text or ValueKind.Json or ValueKind.Array or ValueKind.Other or ValueKind.Any
        && column.Type.Length is not <= (int)MaxDescriptionSize
        && !table.RowKey.Contains(column.Name)
        && !include.Contains(table, column);
}
