using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Sql.Statements;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Connections;

// Describing and altering users' tables.
internal abstract partial class SqlDatabase
{
    public Task<TableInfo?> ResolveTableAsync(
        TableName table,
        Place place,
        Problems problems,
        CancellationToken cancel
    ) =>
        WithSessionAsync(
            async session =>
            {
                List<TableInfo> found = Problems.Matches(
                    table.Name,
                    await Catalog.FindTablesAsync(session, table, cancel),
                    candidate => candidate.Synonym ?? candidate.Name
                );
                if (found.Count > 1 && table.Schema is not null)
                    found = Problems.Matches(table.Schema, found, candidate => candidate.Schema!);
                if (found.Count == 0)
                    problems.Error(
                        MessageCode.UnknownName,
                        place,
                        $"\"{table}\" is not a table of the connection {Name}.",
                        Problems.Suggest(table.Name, await Catalog.ListTablesAsync(session, table.Schema, cancel))
                    );
                else if (found.Count > 1)
                    problems.Error(
                        MessageCode.UnknownName,
                        place,
                        $"\"{table}\" is ambiguous: {string.Join(", ", found.Select(candidate => candidate.Sql))}.",
                        "Spell it exactly, with its schema."
                    );
                return found is [var only] ? only : null;
            },
            cancel
        );

    public Task<IReadOnlyList<ForeignKey>> ListForeignKeysAsync(CancellationToken cancel) =>
        WithSessionAsync(session => Catalog.ListForeignKeysAsync(session, cancel), cancel);

    public async Task<IReadOnlyList<UserTable>> ListUserTablesAsync(string? schema, CancellationToken cancel)
    {
        var tables = await QueryAsync<(string? Schema, string Name, string? TopSchema, string? Top)>(
            Catalog.OwnTables(schema),
            cancel
        );
        return tables.ConvertAll(table => new UserTable(
            new(table.Schema, table.Name),
            table.Top is null ? null : new(table.TopSchema, table.Top)
        ));
    }

    public async Task<IReadOnlyList<UserTable>> ListAllTablesAsync(CancellationToken cancel) =>
        (await QueryAsync<(string? Schema, string Name, string? Id)>(Catalog.AllTables, cancel)).ConvertAll(
            table => new UserTable(new(table.Schema, table.Name)) { Id = table.Id }
        );

    public Task<IReadOnlyDictionary<TableName, TableInfo>> DescribeTablesAsync(
        IEnumerable<TableName> names,
        CancellationToken cancel
    ) => TableLookup.FindAsync(this, names, cancel);

    public async Task<DatabaseLocation> ReadLocationAsync(CancellationToken cancel)
    {
        if (!Exists)
            return new(new("", ""), Schema: null);

        (string? schema, string? complete) = await QueryOneAsync<(string?, string?)>(Catalog.Schemas, cancel);
        return new((await MonitorCatalogAsync([], cancel)).Snapshot.Origin, schema) { OnlyCompleteSchema = complete };
    }

    public async Task<bool> IsEmptyAsync(TableInfo table, CancellationToken cancel) =>
        !await WithSessionAsync(
            session => session.ExistsAsync(Statement.Of(Dialect.Page($"select 1 from {table.Sql}", 1)), cancel),
            cancel
        );

    public IReadOnlyList<string>? RenameTable(TableInfo table, TableName name) =>
        GeneratedNames.Fits(Dialect, name.Name)
            ? Dialect.Ddl.RenameTable(table, name.Schema, QuoteNew(name.Name, table))
            : null;

    public string? RenameColumn(TableInfo table, string column, string name) =>
        GeneratedNames.Fits(Dialect, name)
            ? $"alter table {table.Sql} rename column {Quote(column)} to {QuoteNew(name, table)}"
            : null;

    public async Task<IReadOnlyList<long>> SampleFanOutAsync(
        TableInfo parent,
        TableInfo child,
        ForeignKey link,
        CancellationToken cancel
    ) => await QueryAsync<long>(FanOutQuery.Sample(Dialect, parent, child, link), cancel);

    public Task<IReadOnlyList<long>> SampleValueSizesAsync(
        TableInfo table,
        IReadOnlyList<Column> columns,
        CancellationToken cancel
    ) => WithSessionAsync(session => ValueSizeSampler.SampleAsync(session, Dialect, table, columns, cancel), cancel);

    /// <summary>
    /// Whether ALTER TABLE locks just that table until the commit. If so, each ALTER is committed separately. SQLite
    /// locks the whole file, and needs several statements in one transaction to widen a column.
    /// </summary>
    protected virtual bool LocksTablesUntilCommit => false;

    public async Task AlterAsync(IReadOnlyList<string> statements, CancellationToken cancel)
    {
        // A Data session also works through a pooler in transaction mode. Only a Control session creates a missing
        // SQLite file.
        await using SqlSession session = await OpenAsync(Exists ? SessionPurpose.Data : SessionPurpose.Control, cancel);

        // Autovacuum gives up its lock on a table only for a session that has waited for deadlock_timeout.
        session.WaitsForLocks = true;
        await session.BeginAsync(snapshot: false, cancel);
        try
        {
            foreach (string statement in statements)
            {
                await session.ExecuteAsync(statement, cancel);

                // If this transaction kept one table locked while it waited for the next, it could deadlock with a
                // query that reads both.
                if (LocksTablesUntilCommit && statement.StartsWith("alter ", StringComparison.Ordinal))
                {
                    await session.CommitAsync(cancel);
                    await session.BeginAsync(snapshot: false, cancel);
                }
            }
        }
        catch (SyncException error) when (error.Fault == Fault.Conflict)
        {
            // Another domain has just created the same schema or table. The retry finds it in the catalog.
            throw new SyncException(Fault.Transient, error.Message, error.InnerException);
        }

        await session.CommitAsync(cancel);
    }

    /// <summary>A name in capitals is folded if the table's name is folded, as it is when the engine creates the table.</summary>
    private string QuoteNew(string name, TableInfo table) =>
        Quote(
            Dialect.Capabilities.FoldsNewNames || (!name.Any(char.IsLower) && table.Name == Dialect.Fold(table.Name))
                ? Dialect.Fold(name)
                : name
        );
}
