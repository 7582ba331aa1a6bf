using System.Data.Common;
using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Sql.Source;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target;
using SyncEngine.Sql.Target.Binding;
using SyncEngine.Targets;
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
internal abstract partial class SqlDatabase(string name, DriverContext context, SessionSettings sessionSettings)
    : IDatabase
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

    public int TimeoutSeconds => (int)context.Settings.Timeout.TotalSeconds;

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
    /// Whether the database exists yet. This keeps a read of the control tables from creating a SQLite file.
    /// </summary>
    public virtual bool Exists => true;

    public virtual Task<int> CountFreeConnectionsAsync(CancellationToken cancel) => Task.FromResult(0);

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

    public string Quote(string identifier) => Dialect.Quote(identifier);

    /// <summary>Finds the sequences of some columns whose next value already exists in the table.</summary>
    public abstract Task<IReadOnlyList<LaggingSequence>> FindLaggingSequencesAsync(
        IReadOnlyList<(TableInfo Table, Column Column)> columns,
        CancellationToken cancel
    );

    public virtual ValueTask DisposeAsync() => ValueTask.CompletedTask;

    protected virtual DbBatchCommand CreateBatchCommand(Statement statement) => throw new NotSupportedException();

    protected abstract DbConnection CreateConnection(SessionPurpose purpose);

    protected abstract Task InitializeAsync(SqlSession session, SessionPurpose purpose, CancellationToken cancel);
}
