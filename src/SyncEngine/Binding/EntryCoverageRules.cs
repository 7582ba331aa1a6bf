using SyncEngine.Catalog;
using SyncEngine.Domains;
using SyncEngine.Sources;

namespace SyncEngine.Binding;

/// <summary>Says whether following a table for one purpose also finds the entities that one entry reads it for. In doubt it does not.</summary>
/// <param name="isLookedUp">Whether a transform may look up any of the entry's rows, whatever the document joins.</param>
internal sealed class EntryCoverageRules(IEntitySource keyed, EntryDependencies dependencies, bool isLookedUp)
{
    private SourceTable Entry => dependencies.Entry;

    /// <summary>Whether its rows affect those of other entities, as under a window over all of them.</summary>
    public bool CrossesEntities =>
        dependencies.CrossRowClauses.Any(crossRowClause => !crossRowClause.StaysWithin(KeyColumns()));

    /// <summary>Whether a row limit can leave out whole entities.</summary>
    public bool LimitsEntities =>
        dependencies.CrossRowClauses.Any(crossRowClause =>
            crossRowClause.IsRowLimit && !crossRowClause.StaysWithin(KeyColumns())
        );

    /// <summary>Whether a row can move to another entity and stay the same row.</summary>
    public bool MayMove =>
        Entry != keyed.Tables[0]
        && (Entry.PrimaryKey.Count == 0 || FoundBy(Entry).Except(Lower(Entry.PrimaryKey)).Any());

    public static bool IsListOfChanges(FollowedTable followedTable) =>
        followedTable.Entry.Entry.Type == QueryType.Changes;

    public bool Serves(FollowedTable followedTable, BaseTable table)
    {
        if (IsListOfChanges(followedTable))
            return true;
        if (dependencies.Repeated.Contains(table.Name))
            return IsWatchedInEveryRole(followedTable, table);
        return followedTable.Entry == Entry ? !isLookedUp : IsForSameEntity(followedTable.Entry, table);
    }

    /// <summary>The same for a table that a function reads.</summary>
    public bool ServesFunction(FollowedTable followedTable, BaseTable table) =>
        IsListOfChanges(followedTable)
        || (
            dependencies.Tables.Any(read => read.Name == table.Name)
                ? IsWatchedInEveryRole(followedTable, table)
                : IsOwnWatch(followedTable)
        );

    private static bool CarriesKey(SourceTable table) => table.Entry is { HoldsRows: true, Link: null };

    private static List<string> Lower(IEnumerable<string> names) => [.. names.Select(name => name.ToLowerInvariant())];

    private bool IsOwnWatch(FollowedTable followedTable) =>
        followedTable.Entry == Entry && followedTable is { By: DetectionMethod.Log, IsInferred: false };

    private bool IsWatchedInEveryRole(FollowedTable followedTable, BaseTable table)
    {
        List<WatchedTable> watches =
        [
            .. Entry.Entry.Watch.Where(watch =>
                TableName.Parse(watch.Table.Text).Name.Equals(table.ShortName, StringComparison.OrdinalIgnoreCase)
            ),
        ];
        return IsOwnWatch(followedTable) && (watches.Count > 1 || watches is [{ Keys: not null }]);
    }

    /// <summary>Whether this entry reaches the table by the very columns that give another entry its key.</summary>
    private bool IsForSameEntity(SourceTable other, BaseTable table)
    {
        if (!CarriesKey(Entry) || !CarriesKey(other))
            return false;

        List<string> theirs = FoundBy(other, table);
        if (dependencies.Tables is [_] || KeyResolversOf(Entry, table).Any())
            return FoundBy(Entry, table).SequenceEqual(theirs);

        return FoundBy(Entry).Zip(theirs).All(pair => dependencies.Equalities.Contains(pair));
    }

    private IEnumerable<IRowKeyResolver> KeyResolversOf(SourceTable entry, BaseTable? table) =>
        keyed.KeyResolvers.Where(keyResolver =>
            keyResolver.Entry == entry && (table is null || keyResolver.Table.FullName == table.Name)
        );

    /// <summary>The base columns that an entry's rows are found by, or else the names that it gives them.</summary>
    private List<string> FoundBy(SourceTable entry, BaseTable? table = null) =>
        Lower(
            (KeyResolversOf(entry, table).LastOrDefault()?.Columns ?? entry.Link?.Own ?? keyed.Key.Columns).Select(
                column => column.Name
            )
        );

    /// <summary>The columns that the entry's rows are found by. A lookup has them only where a document joins it.</summary>
    private List<string> KeyColumns()
    {
        if (Entry.Entry.Type == QueryType.Lookup)
            return KeyResolversOf(Entry, null).Any() ? FoundBy(Entry) : [];

        return Lower((Entry.Link?.Own ?? keyed.Key.Columns).Select(column => column.Name));
    }
}
