using SyncEngine.Catalog;
using SyncEngine.Domains;
using SyncEngine.Sources;
using SyncEngine.Values;

namespace SyncEngine.Binding;

/// <summary>
/// Decides whether the changes of a table that one entry reads are detected for that entry. A table may be followed on
/// behalf of another entry, and its changes may then mark the wrong entities. In doubt the answer is no.
/// </summary>
/// <param name="isLookedUp">
/// Whether a transform may look up any row of the entry, in addition to the rows that a document joins.
/// </param>
internal sealed class EntryCoverageRules(IEntitySource source, EntryDependencies dependencies, bool isLookedUp)
{
    private SourceTable Entry => dependencies.Entry;

    private List<string> PrimaryKey => [.. Entry.PrimaryKey.Select(name => name.ToLowerInvariant())];

    /// <summary>
    /// Whether a change to one entity's rows can change another entity's, as under a window function over the whole
    /// table.
    /// </summary>
    public bool CrossesEntities => dependencies.CrossRowClauses.Any(clause => !clause.StaysWithin(KeyColumns()));

    /// <summary>Whether a row limit can leave out whole entities.</summary>
    public bool LimitsEntities =>
        dependencies.CrossRowClauses.Any(clause => clause.IsRowLimit && !clause.StaysWithin(KeyColumns()));

    /// <summary>Whether an update can move a row to another entity without changing the row's primary key.</summary>
    public bool MayMove =>
        Entry != source.Tables[0] && (PrimaryKey.Count == 0 || KeyColumnNames(Entry).Except(PrimaryKey).Any());

    public static bool IsListOfChanges(FollowedTable followed) => followed.Entry.Entry.Type == QueryType.Changes;

    public bool Serves(FollowedTable followed, BaseTable table)
    {
        if (IsListOfChanges(followed))
            return true;
        if (dependencies.Repeated.Contains(table.Name))
            return IsWatchedInEveryRole(followed, table);
        return followed.Entry == Entry ? !isLookedUp : IsForSameEntity(followed.Entry, table);
    }

    /// <summary>Like <see cref="Serves"/>, for a table that the entry reads through a SQL function.</summary>
    public bool ServesFunction(FollowedTable followed, BaseTable table)
    {
        bool isAlsoReadDirectly = dependencies.Tables.Any(read => read.Name == table.Name);
        return IsListOfChanges(followed)
            || (isAlsoReadDirectly ? IsWatchedInEveryRole(followed, table) : IsOwnWatch(followed));
    }

    private static bool CarriesKey(SourceTable table) => table.Entry is { HoldsRows: true, Link: null };

    private static List<string> NamesOf(IEnumerable<Column> columns) =>
        [.. columns.Select(column => column.Name.ToLowerInvariant())];

    private bool IsOwnWatch(FollowedTable followed) =>
        followed.Entry == Entry && followed is { By: DetectionMethod.Log, IsInferred: false };

    private bool IsWatchedInEveryRole(FollowedTable followed, BaseTable table)
    {
        WatchedTable[] watches = [.. Entry.Entry.Watch.Where(IsOfTable)];
        return IsOwnWatch(followed) && (watches.Length > 1 || watches is [{ Keys: not null }]);

        bool IsOfTable(WatchedTable watch) =>
            TableName.Parse(watch.Table.Text).Name.Equals(table.ShortName, StringComparison.OrdinalIgnoreCase);
    }

    /// <summary>
    /// Whether this entry and another one find the table's rows by the same key columns, so that a change marks the
    /// same entity for both.
    /// </summary>
    private bool IsForSameEntity(SourceTable other, BaseTable table)
    {
        if (!CarriesKey(Entry) || !CarriesKey(other))
            return false;

        List<string> theirs = KeyColumnNames(other, table);
        if (dependencies.Tables is [_] || KeyResolversOf(Entry, table).Any())
            return KeyColumnNames(Entry, table).SequenceEqual(theirs);

        return KeyColumnNames(Entry).Zip(theirs).All(pair => dependencies.Equalities.Contains(pair));
    }

    private IEnumerable<IRowKeyResolver> KeyResolversOf(SourceTable entry, BaseTable? table) =>
        source.KeyResolvers.Where(resolver =>
            resolver.Entry == entry && (table is null || resolver.Table.FullName == table.Name)
        );

    /// <summary>
    /// The names of the table columns by which an entry's rows are found. If those are unknown, the names that the
    /// entry's query gives them.
    /// </summary>
    private List<string> KeyColumnNames(SourceTable entry, BaseTable? table = null) =>
        NamesOf(KeyResolversOf(entry, table).LastOrDefault()?.Columns ?? entry.Link?.Own ?? source.Key.Columns);

    /// <summary>
    /// The columns by which the entry's rows are found. A lookup has such columns only where a document joins it.
    /// </summary>
    private List<string> KeyColumns() =>
        Entry.Entry.Type == QueryType.Lookup
            ? NamesOf(KeyResolversOf(Entry, null).LastOrDefault()?.EntryColumns ?? [])
            : NamesOf(Entry.Link?.Own ?? source.Key.Columns);
}
