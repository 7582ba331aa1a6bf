using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Values;

namespace SyncEngine.Discovery;

/// <summary>Decides whether a column that discovery sees for the first time is held back. It contacts no server.</summary>
internal sealed class NewColumnPolicy(Domain domain, TableMatcher match)
{
    private readonly ILookup<string, KnownTable> _byName = (match.Stored?.Tables ?? []).ToLookup(table =>
        table.Source.Name
    );

    /// <summary>The known tables for which the files have settings, with those settings.</summary>
    private readonly List<(KnownTable Table, TableSettings Settings)> _listed =
    [
        .. from table in match.Stored?.Tables ?? []
        where table.ListedAs is not null
        select (table, TableSettings.Of(domain, table.Source, table)),
    ];

    /// <param name="target">Null if the target does not have the table.</param>
    public bool Holds(MatchedTable table, TableInfo source, TableInfo? target, Column column)
    {
        bool holdsAdded =
            domain.Source!.Discovery!.NewColumns == NewColumns.Hold || SecretColumns.IsSecret(source, column);
        if (table.Known is not null)
            return holdsAdded;

        // The first run copies whole tables. If the target has the table, as after `reset`, what it lacks counts as added.
        if (match.Stored is null)
            return holdsAdded && target is not null && !Has(target, column.Name);

        // A new tenant's table is treated like the same table of the other tenants.
        List<CopyState> elsewhere =
        [
            .. from other in _byName[source.Name]
            from known in other.Columns
            where known.Name == column.Name
            select known.State,
        ];
        return elsewhere.Contains(CopyState.Held)
            || _listed.Exists(other => other.Settings.Protects(column.Name) && MayHaveRowsOf(source, other.Table))
            || (SecretColumns.IsSecret(source, column) && !elsewhere.Contains(CopyState.Copied));
    }

    private static bool Has(TableInfo table, string column) =>
        Problems.Matches(column, table.Columns, known => known.Name).Count > 0;

    /// <summary>Whether a new table may be a backup of a known one, or its successor in a rename that the catalog does not show.</summary>
    private bool MayHaveRowsOf(TableInfo table, KnownTable other) =>
        match.Missing.Any(missing => missing.Id == other.Id)
        || other.Columns.All(column => column.State == CopyState.Dropped || Has(table, column.Name));
}
