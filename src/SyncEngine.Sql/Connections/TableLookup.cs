using SyncEngine.Catalog;
using SyncEngine.Configuration;

namespace SyncEngine.Sql.Connections;

/// <summary>
/// Resolves the table names of one domain. It reads the catalog once for each schema, and not once for each table. It
/// lasts only while the domain is being bound.
/// </summary>
internal sealed class TableLookup(SqlDatabase database, Dictionary<TableName, TableInfo> found)
{
    public IEnumerable<TableInfo> Found => found.Values;

    public static async Task<TableLookup> ReadAsync(
        SqlDatabase database,
        IEnumerable<TableName> names,
        CancellationToken cancel
    )
    {
        Dictionary<TableName, TableInfo> found = [];
        foreach (
            IGrouping<string?, TableName> inSchema in names
                .Distinct()
                .GroupBy(name => name.Schema)
                .Where(_ => database.Exists)
        )
        {
            IReadOnlyList<TableInfo> tables = await database.WithSessionAsync(
                session =>
                    database.Catalog.FindManyAsync(
                        session,
                        inSchema.Key,
                        [.. inSchema.Select(name => name.Name)],
                        cancel
                    ),
                cancel
            );
            ILookup<string, TableInfo> byName = tables.ToLookup(table => table.Name, StringComparer.OrdinalIgnoreCase);
            foreach (TableName name in inSchema)
            {
                if (byName[name.Name].ToList() is [var only])
                    found[name] = only;
            }
        }

        return new(database, found);
    }

    /// <summary>A name that is unknown or ambiguous is looked up again by itself, which reports the problem.</summary>
    public async Task<TableInfo?> ResolveAsync(
        TableName name,
        Place place,
        Problems problems,
        CancellationToken cancel
    ) => found.GetValueOrDefault(name) ?? await database.ResolveTableAsync(name, place, problems, cancel);
}
