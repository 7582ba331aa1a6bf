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
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Connections;

/// <summary>Takes a row, the position of its key, and about how much memory it can take. Returning false ends the reading.</summary>
internal delegate bool RowSink(int position, Row row, long bytes);

/// <param name="Advance">The statement that moves it past the column's values.</param>
internal sealed record LaggingSequence(string Name, string Column, string Advance);

internal enum Purpose
{
    /// <summary>Users' tables, which must already exist.</summary>
    Data,

    /// <summary>The control tables.</summary>
    Control,

    /// <summary>The control tables, on a connection that is never pooled, since locks live and die with it.</summary>
    Lock,
}

/// <summary>The relational source, target and control store. A driver fills in how to reach its database.</summary>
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

    /// <summary>The connection's <c>Schema</c>, where a name that is not found there is looked for elsewhere.</summary>
    public virtual string? HomeSchema => null;

    /// <summary>Where a session is shared with others between transactions: the settings that each has to begin with.</summary>
    public virtual Statement? TransactionSetup => null;

    /// <summary>Whether a statement that a session has prepared is still there in its next transaction.</summary>
    public virtual bool KeepsPlans => false;

    public TimeSpan RoundTrip => _roundTrip == long.MaxValue ? TimeSpan.Zero : new(_roundTrip);

    /// <summary>Whether several statements can go in one round trip, to take effect all or none.</summary>
    public virtual bool SendsBatches => false;

    public int TimeoutSeconds => (int)context.Settings.Timeout.TotalSeconds;

    /// <summary>Gives a command its values, and whatever else the driver needs.</summary>
    public abstract void SetUp(DbCommand command, IReadOnlyList<Bind> binds);

    public DbCommand CreateCommand(SqlSession session, Statement statement)
    {
        DbCommand command = session.Connection.CreateCommand();
        command.CommandText = statement.Text;
        command.Transaction = session.Transaction;
        SetUp(command, statement.Binds);
        return command;
    }

    public DbBatch CreateBatch(SqlSession session, IReadOnlyList<Query> queries)
    {
        DbBatch batch = session.Connection.CreateBatch();
        foreach (Query query in queries)
            batch.BatchCommands.Add(CreateBatchCommand(query.Statement));
        return batch;
    }

    public void NoteRoundTrip(TimeSpan took) => Volatile.Write(ref _roundTrip, Math.Min(_roundTrip, took.Ticks));

    public abstract Task<DbTransaction> BeginAsync(DbConnection connection, bool snapshot, CancellationToken cancel);

    /// <returns>How many rows were affected.</returns>
    public abstract Task<int> ExecuteManyAsync(
        SqlSession session,
        string text,
        IReadOnlyList<ColumnType> types,
        IReadOnlyList<object?[]> rows,
        CancellationToken cancel
    );

    /// <param name="types">Given if the values will be read through <see cref="ReaderFor"/>.</param>
    public virtual Task<DbDataReader> ExecuteReaderAsync(
        DbCommand command,
        IReadOnlyList<ColumnType>? types,
        CancellationToken cancel
    ) => command.ExecuteReaderAsync(cancel);

    /// <summary>Reads a value that is not NULL, losing nothing.</summary>
    public abstract ValueReader ReaderFor(ColumnType type);

    /// <summary>Reads rows without making objects of their values.</summary>
    /// <returns>Null if the driver has no such way for these types; otherwise false if the sink ended the reading.</returns>
    public virtual Task<bool>? ReadPackedAsync(
        SqlSession session,
        PackedRead read,
        NameList shape,
        RowSink take,
        CancellationToken cancel
    ) => null;

    /// <summary>What a driver's exception means; null for any other exception.</summary>
    public abstract SyncException? Translate(Exception error);

    public abstract Task<SourceClock> ReadClockAsync(SqlSession session, CancellationToken cancel);

    /// <summary>Surveys the server, and every relation that the probes read.</summary>
    public abstract Task<SqlCatalogMonitor> SurveyAsync(IReadOnlyList<Probe> probes, CancellationToken cancel);

    /// <returns>What frees the lock, or null if it is taken. It frees itself when the process or the session ends.</returns>
    public abstract Task<Func<Task>?> TryLockAsync(
        SqlSession session,
        string lockName,
        bool shared,
        CancellationToken cancel
    );

    /// <summary>Fails unless the session still holds its locks. That it answers is no proof, since a driver or a pooler may have reconnected.</summary>
    public abstract Task ConfirmLocksAsync(SqlSession session, CancellationToken cancel);

    /// <summary>Makes the control tables' home, where the engine may.</summary>
    public virtual Task PrepareControlHomeAsync(SqlSession session, CancellationToken cancel) => Task.CompletedTask;

    /// <summary>JSON in a spelling that the database stores unchanged.</summary>
    public virtual string SpellJson(SqlSession session, string json) => json;

    /// <summary>The statements that take a DBA's session to that home.</summary>
    public virtual IEnumerable<string> EnterControlHome() => [];

    public virtual IEnumerable<string> GrantControl(IEnumerable<string> tables) => [];

    public Task<ControlScript> ScriptControlAsync(CancellationToken cancel) => ControlDdl.WriteAsync(this, cancel);

    /// <summary>Whether there is anything to connect to yet, so that reading the control tables never creates a file.</summary>
    public virtual bool Exists => true;

    public virtual Task CheckControlAsync(Place place, Problems problems, CancellationToken cancel) =>
        Task.CompletedTask;

    public virtual Task<int> CountFreeConnectionsAsync(CancellationToken cancel) => Task.FromResult(0);

    public virtual IChangeLogAdmin? LogOf(string domain) => null;

    public virtual Task<IReadOnlyList<IdleLog>> ListIdleLogsAsync(CancellationToken cancel) =>
        Task.FromResult<IReadOnlyList<IdleLog>>([]);

    /// <summary>What a new table in the connection's schema would do to others.</summary>
    public virtual Task<NewTableRisk?> FindRiskAsync(SqlSession session, CancellationToken cancel) =>
        Task.FromResult<NewTableRisk?>(null);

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
        IReadOnlyList<SqlEntitySource> pipelines,
        Problems problems,
        CancellationToken cancel
    )
    {
        problems.Error(
            domain.Source!.Place,
            "Log capture needs a PostgreSQL source.",
            "Remove \"capture\", and give entries a \"changed_column\"."
        );
        return Task.FromResult<IChangeLog?>(null);
    }

    public async Task<SqlSession> OpenAsync(Purpose purpose, CancellationToken cancel)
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
        await using SqlSession session = await OpenAsync(Purpose.Data, cancel);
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
        SqlControl.OpenAsync(this, context.Settings.Qualify(domain), access, cancel);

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
                        place,
                        $"\"{table}\" is not a table of the connection {Name}.",
                        Problems.Suggest(table.Name, await Catalog.ListTablesAsync(session, table.Schema, cancel))
                    );
                else if (found.Count > 1)
                    problems.Error(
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

    public async Task<IReadOnlyList<long>> SampleFanOutAsync(
        TableInfo parent,
        TableInfo child,
        ForeignKey link,
        CancellationToken cancel
    ) => await QueryAsync<long>(FanOut.Sample(Dialect, parent, child, link), cancel);

    /// <summary>Whether ALTER TABLE holds that table's lock until the commit. SQLite locks its whole file, and widens a column by several statements.</summary>
    protected virtual bool LocksTablesUntilCommit => false;

    public async Task AlterAsync(IReadOnlyList<string> statements, CancellationToken cancel)
    {
        // One transaction needs no session of its own, so a pooler may pass it. Only a control session creates a missing file.
        await using SqlSession session = await OpenAsync(Exists ? Purpose.Data : Purpose.Control, cancel);

        // Autovacuum yields a table only to a session that has waited for deadlock_timeout.
        session.WaitsForLocks = true;
        await session.BeginAsync(snapshot: false, cancel);
        try
        {
            foreach (string statement in statements)
            {
                await session.ExecuteAsync(statement, cancel);

                // Holding one existing table while it waits for another would deadlock with a reader of both.
                if (LocksTablesUntilCommit && statement.StartsWith("alter ", StringComparison.Ordinal))
                {
                    await session.CommitAsync(cancel);
                    await session.EndAsync();
                    await session.BeginAsync(snapshot: false, cancel);
                }
            }
        }
        catch (SyncException error) when (error.Fault == Fault.Conflict)
        {
            // Another domain has just created the same schema or table, which the next look at the catalog will find.
            throw new SyncException(Fault.Transient, error.Message, error.InnerException);
        }

        await session.CommitAsync(cancel);
    }

    /// <summary>The sequences behind some of a table's columns that would give a value which the table already has.</summary>
    public virtual Task<IReadOnlyList<LaggingSequence>> FindLaggingSequencesAsync(
        TableInfo table,
        IReadOnlyList<Column> columns,
        CancellationToken cancel
    ) => Task.FromResult<IReadOnlyList<LaggingSequence>>([]);

    public virtual ValueTask DisposeAsync() => ValueTask.CompletedTask;

    protected virtual DbBatchCommand CreateBatchCommand(Statement statement) => throw new NotSupportedException();

    protected abstract DbConnection CreateConnection(Purpose purpose);

    protected abstract Task InitializeAsync(SqlSession session, Purpose purpose, CancellationToken cancel);
}
