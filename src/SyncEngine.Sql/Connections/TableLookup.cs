using SyncEngine.Catalog;
using SyncEngine.Configuration;

namespace SyncEngine.Sql.Connections;

/// <summary>
/// Resolves the table names of one domain. It reads the catalog once for each schema, and not once for each table. It
/// lasts only while the domain is being bound.
/// </summary>
internal sealed class TableLookup(SqlDatabase database, IReadOnlyDictionary<TableName, TableInfo> found)
{
    public IEnumerable<TableInfo> Found => found.Values;

    public static async Task<TableLookup> ReadAsync(
        SqlDatabase database,
        IEnumerable<TableName> names,
        CancellationToken cancel
    ) => new(database, await FindAsync(database, names, cancel));

    /// <inheritdoc cref="ICatalog.DescribeTablesAsync"/>
    public static async Task<IReadOnlyDictionary<TableName, TableInfo>> FindAsync(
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
                session => FindInSchemaAsync(session, inSchema, cancel),
                cancel
            );
            ILookup<string, TableInfo> byName = tables.ToLookup(NameOf, StringComparer.OrdinalIgnoreCase);
            foreach (TableName name in inSchema)
            {
                List<TableInfo> matches = Problems.Matches(name.Name, byName[name.Name], NameOf);
                if (matches.Count > 1 && name.Schema is not null)
                    matches = Problems.Matches(name.Schema, matches, table => table.Schema!);
                if (matches is [var only])
                    found[name] = only;
            }
        }

        return found;

        static string NameOf(TableInfo table) => table.Synonym ?? table.Name;
    }

    /// <summary>A name that is unknown or ambiguous is looked up again by itself, which reports the problem.</summary>
    public async Task<TableInfo?> ResolveAsync(
        TableName name,
        Place place,
        Problems problems,
        CancellationToken cancel
    ) => found.GetValueOrDefault(name) ?? await database.ResolveTableAsync(name, place, problems, cancel);

    private static async Task<IReadOnlyList<TableInfo>> FindInSchemaAsync(
        SqlSession session,
        IGrouping<string?, TableName> names,
        CancellationToken cancel
    )
    {
        ISqlCatalog catalog = session.Database.Catalog;
        if (catalog.FindManyAsync(session, names.Key, [.. names.Select(name => name.Name)], cancel) is { } atOnce)
            return await atOnce;

        List<TableInfo> tables = [];
        foreach (TableName name in names.DistinctBy(name => name.Name, StringComparer.OrdinalIgnoreCase))
            tables.AddRange(await catalog.FindTablesAsync(session, name, cancel));
        return tables;
    }
}
