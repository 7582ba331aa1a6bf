using SyncEngine.Control;
using SyncEngine.Discovery;
using SyncEngine.Keys;
using SyncEngine.Telemetry;

namespace SyncEngine.Hosting;

/// <summary>Something that an operator should know about one table of a copy. A table may have several such items.</summary>
/// <param name="State">One of <c>stopped</c>, <c>errors</c>, <c>stale</c>, <c>held</c> and <c>dropped</c>.</param>
internal sealed record TableStatus(string Table, string State, string Detail)
{
    /// <summary>Lists the tables that are not simply in step, the most serious states first.</summary>
    /// <param name="failed">The ids of the entities in the error table.</param>
    public static List<TableStatus> ListOf(StateEntries entries, DomainStatus domain, IEnumerable<string> failed)
    {
        IReadOnlyList<KnownTable> known = DiscoveryState.Of(entries)?.Tables ?? [];
        IEnumerable<TableStatus>[] byState =
        [
            StoppedTable.ListOf(entries).Select(table => new TableStatus(table.Table, "stopped", table.Reason)),
            from count in failed
                .Select(id => EntityKeyJson.Parse(id)?.GetValueOrDefault(EntityKeyJson.TableProperty))
                .OfType<string>()
                .CountBy(table => table)
            select new TableStatus(count.Key, "errors", $"{Plural.Entities(count.Value)} in the error table."),
            domain.StaleTables.Select(table => new TableStatus(
                table,
                "stale",
                $"It has to be compared or loaded, since {domain.StaleBecause}."
            )),
            WithColumns(known, CopyState.Held, "held", "Held back from the target"),
            WithColumns(known, CopyState.Dropped, "dropped", "Dropped in the source and kept in the target")
                .Concat(
                    from table in known
                    where table.State == CopyState.Dropped
                    select new TableStatus(
                        table.Name,
                        "dropped",
                        "The table was dropped in the source, and the target keeps its copy."
                    )
                ),
        ];
        return [.. byState.SelectMany(tables => tables.OrderBy(table => table.Table, StringComparer.Ordinal))];
    }

    private static IEnumerable<TableStatus> WithColumns(
        IReadOnlyList<KnownTable> tables,
        CopyState state,
        string name,
        string text
    ) =>
        from table in tables
        where table.State == CopyState.Copied
        let columns = table.Columns.Where(column => column.State == state).Select(column => column.Name).ToList()
        where columns.Count > 0
        select new TableStatus(
            table.Name,
            name,
            $"{text}: {(columns.Count == 1 ? "the column" : "the columns")} {string.Join(", ", columns)}."
        );
}
