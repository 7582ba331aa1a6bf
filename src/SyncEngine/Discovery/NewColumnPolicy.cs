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

    /// <summary>Maps a column name to the tables of earlier runs that mask, exclude or hold a column with that name.</summary>
    private readonly ILookup<string, KnownTable> _protecting = (
        from table in match.Stored?.Tables ?? []
        from column in table.Columns
        where column.IsProtected
        select (column.Name, Table: table)
    ).ToLookup(pair => pair.Name, pair => pair.Table, StringComparer.OrdinalIgnoreCase);

    /// <param name="target">Null if the target does not have the table.</param>
    public bool Holds(MatchedTable table, TableInfo source, TableInfo? target, Column column)
    {
        // A generated column may be computed from a protected one.
        if (column.IsGenerated && source.Columns.Any(other => table.Settings.Protects(other.Name)))
            return true;

        bool holdsAdded =
            domain.Source!.Discovery!.NewColumns == NewColumns.Hold || SecretColumns.IsSecret(source, column);
        if (table.Known is not null)
            return holdsAdded;

        // The first run copies whole tables. If the target has the table, what it lacks counts as added.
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
            || _protecting[column.Name].Any(other => MayHaveRowsOf(source, other))
            || (SecretColumns.IsSecret(source, column) && !elsewhere.Contains(CopyState.Copied));
    }

    private static bool Has(TableInfo table, string column) =>
        Problems.Matches(column, table.Columns, known => known.Name).Count > 0;

    /// <summary>Whether a new table may be a backup of a known one, or its successor in a rename that the catalog does not show.</summary>
    private bool MayHaveRowsOf(TableInfo table, KnownTable other) =>
        match.Missing.Any(missing => missing.Id == other.Id)
        || other.Columns.All(column => column.State == CopyState.Dropped || Has(table, column.Name))
        || table.Columns.All(column => other.Columns.Any(known => known.Name == column.Name));
}
