using System.Data.Common;
using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Sql.Control;
using SyncEngine.Sql.Source;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target;
using SyncEngine.Sql.Target.Binding;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Connections;

/// <summary>
/// Receives a row, the position of its key, and its approximate size in bytes. Returning false stops the read.
/// </summary>
internal delegate bool RowSink(int position, Row row, long bytes);

/// <summary>
/// A sequence whose next value already exists in its column, so that the application's next insert would fail.
/// </summary>
/// <param name="Advance">The statement that advances the sequence past the column's largest value.</param>
internal sealed record LaggingSequence(string Name, string Column, string Advance);

/// <summary>What a session is opened for.</summary>
internal enum SessionPurpose
{
    /// <summary>Users' tables, which must already exist.</summary>
    Data,

    /// <summary>The control tables.</summary>
    Control,

    /// <summary>
    /// The control tables, on a connection that is never pooled, because its locks must end when it closes.
    /// </summary>
    Lock,
}

/// <summary>
/// A relational database as a source, a target and a control store. A driver implements the abstract members, which
/// include every duty that protects data: consistent snapshots, exact values, open transactions, locks and migrations.
/// The virtual members are optional features and optimizations, and their defaults are safe.
/// </summary>
internal abstract class SqlDatabase(string name, DriverContext context, SessionSettings sessionSettings) : IDatabase
{
    private long _roundTrip = long.MaxValue;

    /// <summary>The connection's name, which begins every error's message.</summary>
    public string Name => name;

    public DriverContext Context => context;

    public SessionSettings Session => sessionSettings;

    public abstract SqlDialect Dialect { get; }

    public abstract ISqlCatalog Catalog { get; }

    public abstract ITableWriter Writer { get; }

    public virtual SharedDatabase? Shared => null;

    public virtual ISequenceStore? Sequences => null;

    /// <summary>
    /// The connection's <c>Schema</c>, if the database looks in other schemas for a table that this schema lacks.
    /// </summary>
    public virtual string? HomeSchema => null;

    /// <summary>
    /// The statement that applies the engine's session settings at the start of each transaction. It is needed if a
    /// pooler hands the session to other clients between transactions, and null otherwise.
    /// </summary>
    public abstract Statement? TransactionSetup { get; }

    /// <summary>Whether a prepared statement is still available in the session's next transaction.</summary>
    public virtual bool KeepsPlans => false;

    public IReadOnlyList<string> OnConnect => Session.OnConnect;

    public TimeSpan RoundTrip => _roundTrip == long.MaxValue ? TimeSpan.Zero : new(_roundTrip);

    /// <summary>Whether several statements can be sent in one round trip, and then succeed or fail together.</summary>
    public virtual bool SendsBatches => false;

    /// <summary>Whether one session can hold the locks of several domains, with no further session or open transaction for each.</summary>
    public virtual bool SharesLockSessions => false;

    public int TimeoutSeconds => (int)context.Settings.Timeout.TotalSeconds;

    /// <summary>The database that has the control tables of the domains which read this one.</summary>
    public IDatabase ControlHome => context.FindControlHome() ?? this;

    private SignalPoller Signals => LazyInitializer.EnsureInitialized(ref field, () => new(this));

    private ControlStoreOpener ControlStores => LazyInitializer.EnsureInitialized(ref field, () => new(this));

    /// <summary>Binds a command's parameters, and sets the driver's command options.</summary>
    public abstract void SetUp(DbCommand command, IReadOnlyList<BoundValue> binds);

    public DbCommand CreateCommand(SqlSession session, Statement statement)
    {
        DbCommand command = session.Connection.CreateCommand();
        command.CommandText = statement.Text;
        command.Transaction = session.Transaction;
        SetUp(command, statement.Binds);
        return command;
    }

    public DbBatch CreateBatch(SqlSession session, IReadOnlyList<BatchedQuery> queries)
    {
        DbBatch batch = session.Connection.CreateBatch();
        foreach (BatchedQuery query in queries)
            batch.BatchCommands.Add(CreateBatchCommand(query.Statement));
        return batch;
    }

    public void NoteRoundTrip(TimeSpan took) => Volatile.Write(ref _roundTrip, Math.Min(_roundTrip, took.Ticks));

    /// <summary>
    /// Begins a transaction. With <c>snapshot</c>, all of its queries must see the database at one moment.
    /// </summary>
    public abstract Task<DbTransaction> BeginAsync(DbConnection connection, bool snapshot, CancellationToken cancel);

    /// <summary>Runs one statement for each row of values.</summary>
    /// <returns>How many rows were affected.</returns>
    /// <param name="onChanged">Gets the position of each row of values that may have changed the table.</param>
    public abstract Task<int> ExecuteManyAsync(
        SqlSession session,
        string text,
        IReadOnlyList<ColumnType> types,
        IReadOnlyList<object?[]> rows,
        Action<int>? onChanged,
        CancellationToken cancel
    );

    /// <summary>Runs a query. A driver can override this to choose how the columns are fetched.</summary>
    /// <param name="types">The column types, if the values will be read through <see cref="ReaderFor"/>.</param>
    public virtual Task<DbDataReader> ExecuteReaderAsync(
        DbCommand command,
        IReadOnlyList<ColumnType>? types,
        CancellationToken cancel
    ) => command.ExecuteReaderAsync(cancel);

    /// <summary>
    /// Returns a function that reads a non-NULL value of a type. It must never round or replace anything.
    /// </summary>
    public abstract ValueReader ReaderFor(ColumnType type);

    /// <summary>Reads rows into a compact buffer, without allocating an object for each value.</summary>
    /// <returns>
    /// Null if the driver cannot do so for these types. Otherwise the result is false if the sink stopped the read.
    /// </returns>
    public virtual Task<bool>? ReadPackedAsync(
        SqlSession session,
        PackedRead read,
        NameList shape,
        RowSink take,
        CancellationToken cancel
    ) => null;

    /// <summary>Classifies an exception of the ADO.NET provider; null for any other exception.</summary>
    public abstract SyncException? Translate(Exception error);

    /// <summary>
    /// Reads the server's time and its oldest open transaction, which hold the watermark back. If open transactions
    /// cannot be seen, the result must carry a warning.
    /// </summary>
    public abstract Task<SourceClock> ReadClockAsync(SqlSession session, CancellationToken cancel);

    public Task<SourceClock> ReadClockAsync(CancellationToken cancel) =>
        WithSessionAsync(session => ReadClockAsync(session, cancel), cancel);

    /// <summary>Takes a catalog snapshot of the server and of every relation that the probes read.</summary>
    public abstract Task<SqlCatalogMonitor> MonitorCatalogAsync(
        IReadOnlyList<RelationProbe> probes,
        CancellationToken cancel
    );

    /// <summary>
    /// Takes a named lock without waiting. The lock must be released when the process or the session ends.
    /// </summary>
    /// <returns>A function that releases the lock, or null if another session holds it.</returns>
    public abstract Task<Func<Task>?> TryLockAsync(
        SqlSession session,
        string lockName,
        bool shared,
        CancellationToken cancel
    );

    /// <summary>
    /// Throws unless the session still holds its locks. A successful query is no proof, because a provider or a pooler
    /// may have reconnected.
    /// </summary>
    public abstract Task ConfirmLocksAsync(SqlSession session, CancellationToken cancel);

    /// <summary>Creates the schema of the control tables, if the engine can.</summary>
    public virtual Task PrepareControlHomeAsync(SqlSession session, CancellationToken cancel) => Task.CompletedTask;

    /// <summary>
    /// Escapes the characters of a JSON entity id that the database would otherwise replace when it stores the id.
    /// </summary>
    public abstract string EscapeJson(SqlSession session, string json);

    /// <summary>The statements that switch a DBA's session to the schema of the control tables.</summary>
    public virtual IEnumerable<string> EnterControlHome() => [];

    public virtual IEnumerable<string> GrantControl(IEnumerable<string> tables) => [];

    public Task<ControlScript> ScriptControlAsync(CancellationToken cancel) =>
        ControlScriptWriter.WriteAsync(this, cancel);

    /// <summary>
    /// Whether the database exists yet. This keeps a read of the control tables from creating a SQLite file.
    /// </summary>
    public virtual bool Exists => true;

    public virtual Task CheckControlAsync(Place place, Problems problems, CancellationToken cancel) =>
        Task.CompletedTask;

    public virtual Task<int> CountFreeConnectionsAsync(CancellationToken cancel) => Task.FromResult(0);

    public virtual IChangeLogAdmin? LogOf(string domain) => null;

    public virtual Task CheckLogCapacityAsync(
        LogUser domain,
        IEnumerable<LogUser> all,
        Place place,
        Problems problems,
        CancellationToken cancel
    ) => Task.CompletedTask;

    public virtual bool SharesLog => false;

    public virtual Task AdvanceSharedLogsAsync(CancellationToken cancel) => Task.CompletedTask;

    public virtual Task<IReadOnlyList<string>> ListSubscribersAsync(
        string log,
        IControlStore control,
        CancellationToken cancel
    ) => Task.FromResult<IReadOnlyList<string>>([]);

    public virtual Task<IReadOnlyList<IdleLog>> ListIdleLogsAsync(CancellationToken cancel) =>
        Task.FromResult<IReadOnlyList<IdleLog>>([]);

    /// <summary>
    /// Finds replication that would include a new table in the connection's schema, and might stop because of it.
    /// </summary>
    public abstract Task<NewTableRisk?> FindRiskAsync(SqlSession session, CancellationToken cancel);

    public Task<NewTableRisk?> FindRiskAsync(string table, CancellationToken cancel) =>
        WithSessionAsync(
            async session =>
                await Catalog.FindTablesAsync(session, new(null, table), cancel) is []
                    ? await FindRiskAsync(session, cancel)
                    : null,
            cancel
        );

    public virtual Task<IChangeLog?> BindLogAsync(
        Domain domain,
        IReadOnlyList<IEntitySource> pipelines,
        Problems problems,
        CancellationToken cancel
    )
    {
        problems.Error(
            MessageCode.WrongConnectionType,
            domain.Source!.Place,
            "Log capture needs a PostgreSQL source.",
            "Remove \"capture\", and give entries a \"changed_column\"."
        );
        return Task.FromResult<IChangeLog?>(null);
    }

    public async Task<SqlSession> OpenAsync(SessionPurpose purpose, CancellationToken cancel)
    {
        var session = new SqlSession(this, CreateConnection(purpose));
        try
        {
            await session.OpenAsync(cancel);
            await InitializeAsync(session, purpose, cancel);
            return session;
        }
        catch
        {
            await session.DisposeAsync();
            throw;
        }
    }

    public async Task<T> WithSessionAsync<T>(Func<SqlSession, Task<T>> work, CancellationToken cancel)
    {
        await using SqlSession session = await OpenAsync(SessionPurpose.Data, cancel);
        return await work(session);
    }

    public Task<List<T>> QueryAsync<T>(Statement statement, CancellationToken cancel) =>
        WithSessionAsync(session => session.QueryAsync<T>(statement, cancel), cancel);

    public Task<T> QueryOneAsync<T>(Statement statement, CancellationToken cancel) =>
        WithSessionAsync(session => session.QueryOneAsync<T>(statement, cancel), cancel);

    public Task<ISource> BindSourceAsync(Domain domain, Problems problems, CancellationToken cancel) =>
        SqlSource.BindAsync(this, domain, problems, cancel);

    public Task<ITarget?> BindTargetAsync(TargetContext binding, CancellationToken cancel) =>
        TableBinder.BindAsync(this, binding, cancel);

    public Task<IControlStore> OpenControlAsync(string domain, ControlAccess access, CancellationToken cancel) =>
        ControlStores.OpenAsync(context.Settings.Qualify(domain), access, cancel);

    public Task<IControlStore?> OpenExistingControlAsync(string domain, CancellationToken cancel) =>
        ControlStores.OpenExistingAsync(context.Settings.Qualify(domain), cancel);

    public Task<DomainSignals> WaitForSignalsAsync(string domain, CancellationToken cancel) =>
        Signals.WaitAsync(context.Settings.Qualify(domain), cancel);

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

    public string Quote(string identifier) => Dialect.Quote(identifier);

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

    /// <summary>Finds the sequences of some columns whose next value already exists in the table.</summary>
    public abstract Task<IReadOnlyList<LaggingSequence>> FindLaggingSequencesAsync(
        IReadOnlyList<(TableInfo Table, Column Column)> columns,
        CancellationToken cancel
    );

    public virtual ValueTask DisposeAsync() => ValueTask.CompletedTask;

    protected virtual DbBatchCommand CreateBatchCommand(Statement statement) => throw new NotSupportedException();

    protected abstract DbConnection CreateConnection(SessionPurpose purpose);

    protected abstract Task InitializeAsync(SqlSession session, SessionPurpose purpose, CancellationToken cancel);

    /// <summary>A name in capitals is folded if the table's name is folded, as it is when the engine creates the table.</summary>
    private string QuoteNew(string name, TableInfo table) =>
        Quote(
            Dialect.Capabilities.FoldsNewNames || (!name.Any(char.IsLower) && table.Name == Dialect.Fold(table.Name))
                ? Dialect.Fold(name)
                : name
        );
}
