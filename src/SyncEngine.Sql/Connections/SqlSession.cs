using System.Collections;
using System.Data;
using System.Data.Common;
using Dapper;
using SyncEngine.Faults;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Connections;

/// <summary>Reads the non-NULL value of one column from a reader's current row.</summary>
internal delegate object? ValueReader(DbDataReader reader, int ordinal);

/// <summary>
/// One open connection and its current transaction. Every exception of the ADO.NET provider is rethrown as a
/// <see cref="SyncException"/>. The class is the same for all drivers, which supply their part through
/// <see cref="SqlDatabase"/>.
/// </summary>
internal sealed class SqlSession(SqlDatabase database, DbConnection connection) : IAsyncDisposable
{
    private Task? _opening;
    private bool _wasOpened;

    public DbConnection Connection => connection;

    public SqlDatabase Database => database;

    public DbTransaction? Transaction { get; private set; }

    /// <summary>Other sessions that are closed together with this one, such as those that hold its row locks.</summary>
    public List<SqlSession> DependentSessions => field ??= [];

    /// <summary>
    /// Statements that prepare the session for writes, such as one that creates a staging table. A rollback undoes them, so a
    /// caller that expects many rollbacks runs them once outside a transaction.
    /// </summary>
    public HashSet<string> Preparations => field ??= [];

    /// <summary>
    /// The statement that restores the normal lock timeout for one transaction, if the driver has shortened it.
    /// </summary>
    public Statement? RestoreLockTimeout { get; set; }

    /// <summary>
    /// Whether this session's transactions wait for locks with the normal timeout, instead of backing off early.
    /// </summary>
    public bool WaitsForLocks { get; set; }

    /// <summary>
    /// Runs provider calls and translates their exceptions. If the engine's settings last only for a transaction, as
    /// behind a pooler, the calls are wrapped in one.
    /// </summary>
    public Task<T> GuardAsync<T>(Func<Task<T>> action, CancellationToken cancel) =>
        Transaction is null && database.TransactionSetup is not null
            ? InTransactionAsync(action, cancel)
            : TranslateAsync(action, cancel);

    /// <summary>
    /// Opens the connection. Cancellation is awaited separately, because a provider may ignore the token during the
    /// handshake with a server that hangs.
    /// </summary>
    public async Task OpenAsync(CancellationToken cancel) =>
        _wasOpened = await TranslateAsync(
            () => AsTrue((_opening = connection.OpenAsync(cancel)).WaitAsync(cancel)),
            cancel
        );

    /// <param name="snapshot">Whether the transaction only reads, and sees the database at one moment.</param>
    public async Task BeginAsync(bool snapshot, CancellationToken cancel)
    {
        Transaction = await TranslateAsync(() => database.BeginAsync(connection, snapshot, cancel), cancel);
        if (database.TransactionSetup is { } setup)
            await ExecuteAsync(setup, cancel);
        if (WaitsForLocks && RestoreLockTimeout is { } restore)
            await ExecuteAsync(restore, cancel);
    }

    public async Task CommitAsync(CancellationToken cancel)
    {
        await GuardAsync(() => AsTrue(Transaction!.CommitAsync(cancel)), cancel);
        await EndAsync();
    }

    /// <summary>Ends the transaction, rolling back whatever is not committed.</summary>
    public async Task EndAsync()
    {
        DbTransaction? transaction = Transaction;
        Transaction = null;
        if (transaction is not null)
            await DisposeQuietlyAsync(transaction);
    }

    public Task<int> ExecuteAsync(Statement statement, CancellationToken cancel) =>
        RunAsync(
            () => connection.ExecuteAsync(Define(statement, CommandFlags.NoCache, cancel)),
            cancel,
            mayRepeat: () => !statement.HasOwnLockTimeout
        );

    public Task<int> ExecuteAsync(string text, CancellationToken cancel) => ExecuteAsync(Statement.Of(text), cancel);

    /// <summary>Runs one statement for many rows of values, in as few round trips as the driver allows.</summary>
    public Task<int> ExecuteManyAsync(
        string text,
        IReadOnlyList<ColumnType> types,
        IReadOnlyList<object?[]> rows,
        CancellationToken cancel,
        Action<int>? onChanged = null
    ) =>
        rows.Count == 0
            ? Task.FromResult(0)
            : GuardAsync(() => database.ExecuteManyAsync(this, text, types, rows, onChanged, cancel), cancel);

    /// <summary>
    /// Runs queries in order. If the driver sends batches, they take one round trip and succeed or fail together.
    /// </summary>
    public Task SendAsync(IReadOnlyList<BatchedQuery> queries, CancellationToken cancel)
    {
        bool hasVisitedRow = false;
        return RunAsync(SendOnceAsync, cancel, mayRepeat: () => database.SendsBatches && !hasVisitedRow);

        async Task<bool> SendOnceAsync()
        {
            if (!database.SendsBatches)
            {
                foreach (BatchedQuery query in queries)
                {
                    CommandDefinition command = Define(query.Statement, CommandFlags.None, cancel);
                    await VisitResultsAsync(await connection.ExecuteReaderAsync(command), [query], OnRow, cancel);
                }

                return true;
            }

            await using DbBatch batch = database.CreateBatch(this, queries);
            if (database.KeepsPlans && queries.Any(query => query.Statement.IsFrequent))
                await batch.PrepareAsync(cancel);
            await VisitResultsAsync(await batch.ExecuteReaderAsync(cancel), queries, OnRow, cancel);
            return true;
        }

        void OnRow() => hasVisitedRow = true;
    }

    /// <summary>
    /// Reads rows of a catalog or a control table. <typeparamref name="T"/> is a single value, or a tuple of the
    /// columns in order.
    /// </summary>
    public Task<List<T>> QueryAsync<T>(Statement statement, CancellationToken cancel) =>
        FillAsync(new List<T>(), typeof(T), statement, cancel);

    /// <summary>The row of a query that always returns one.</summary>
    public async Task<T> QueryOneAsync<T>(Statement statement, CancellationToken cancel) =>
        (await QueryAsync<T>(statement, cancel))[0];

    /// <summary>Reads a query's single value as a time, without converting between time zones.</summary>
    public Task<DateTime?> QueryTimeAsync(Statement statement, CancellationToken cancel) =>
        RunAsync(
            async () =>
                StoredTimeParser.Local(
                    await connection.ExecuteScalarAsync(Define(statement, CommandFlags.NoCache, cancel))
                ),
            cancel
        );

    public async Task<bool> ExistsAsync(Statement statement, CancellationToken cancel) =>
        (await QueryAsync<long>(statement, cancel)).Count > 0;

    /// <summary>
    /// Streams rows to a callback, for results that are too large for <see cref="QueryAsync"/> to hold.
    /// </summary>
    public Task VisitAsync<T>(Statement statement, Action<T> visit, CancellationToken cancel) =>
        GuardAsync(
            async () =>
            {
                await using DbDataReader reader = await connection.ExecuteReaderAsync(
                    Define(statement, CommandFlags.None, cancel)
                );
                Func<DbDataReader, T>? parse = null;
                while (await reader.ReadAsync(cancel))
                    visit((parse ??= reader.GetRowParser<T>())(reader));
                return true;
            },
            cancel
        );

    /// <summary>Streams rows of users' data to a callback, reading each value without loss.</summary>
    /// <param name="numbered">
    /// Whether an integer column follows the typed columns. Its value is passed to <paramref name="take"/>.
    /// </param>
    /// <returns>False if <paramref name="take"/> ended the reading.</returns>
    public Task<bool> ReadAsync(
        Statement statement,
        IReadOnlyList<ColumnType> types,
        bool numbered,
        Func<object?[], long, bool> take,
        CancellationToken cancel
    ) =>
        WithReaderAsync(
            statement,
            async reader =>
            {
                ValueReader[] readers = [.. types.Select(database.ReaderFor)];
                while (await reader.ReadAsync(cancel))
                {
                    object?[] row = ReadRow(reader, readers);
                    if (!take(row, numbered ? reader.GetInt64(readers.Length) : 0))
                        return false;
                }

                return true;
            },
            numbered ? [.. types, ColumnType.Integer] : types,
            cancel
        );

    /// <summary>Streams rows of users' data in pages, to a callback that may use another session.</summary>
    public Task ReadPagesAsync(
        Statement statement,
        IReadOnlyList<ColumnType> types,
        (int Rows, long Bytes) pageSize,
        Func<List<object?[]>, Task> take,
        CancellationToken cancel
    ) =>
        WithReaderAsync(
            statement,
            async reader =>
            {
                ValueReader[] readers = [.. types.Select(database.ReaderFor)];
                (List<object?[]> page, long bytes) = ([], 0);
                while (await reader.ReadAsync(cancel))
                {
                    page.Add(ReadRow(reader, readers));
                    bytes += ValueSize.Of(page[^1]);
                    if (page.Count < pageSize.Rows && bytes < pageSize.Bytes)
                        continue;
                    await take(page);
                    (page, bytes) = ([], 0);
                }

                if (page.Count > 0)
                    await take(page);
                return true;
            },
            types,
            cancel
        );

    public async Task<List<object?[]>> ReadAllAsync(
        Statement statement,
        IReadOnlyList<ColumnType> types,
        CancellationToken cancel
    )
    {
        List<object?[]> rows = [];
        await ForEachAsync(statement, types, rows.Add, cancel);
        return rows;
    }

    public Task ForEachAsync(
        Statement statement,
        IReadOnlyList<ColumnType> types,
        Action<object?[]> visit,
        CancellationToken cancel
    ) =>
        ReadAsync(
            statement,
            types,
            numbered: false,
            (row, _) =>
            {
                visit(row);
                return true;
            },
            cancel
        );

    /// <summary>Runs a query in order to inspect the columns of its result. No row is read.</summary>
    public Task<T> DescribeAsync<T>(Statement query, Func<DbDataReader, T> describe, CancellationToken cancel) =>
        WithReaderAsync(query, reader => Task.FromResult(describe(reader)), types: null, cancel);

    public async ValueTask DisposeAsync()
    {
        foreach (SqlSession dependent in DependentSessions)
            await dependent.DisposeAsync();
        await EndAsync();
        bool isGivenUp = _opening?.IsCompleted == false;
        Task closing = CloseAsync();
        if (!isGivenUp)
            await closing;

        async Task CloseAsync()
        {
            await (_opening ?? Task.CompletedTask).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            await DisposeQuietlyAsync(connection);
        }
    }

    /// <summary>
    /// Reads every result of a batch, because a statement's error is thrown only when the reader reaches its result.
    /// </summary>
    private static async Task VisitResultsAsync(
        DbDataReader reader,
        IReadOnlyList<BatchedQuery> queries,
        Action onRow,
        CancellationToken cancel
    )
    {
        await using (reader)
        {
            foreach (BatchedQuery query in queries)
            {
                if (query.Visit is not { } visit)
                    continue;

                query.Describe?.Invoke(reader);
                while (await reader.ReadAsync(cancel))
                {
                    onRow();
                    visit(reader);
                }

                await reader.NextResultAsync(cancel);
            }
        }
    }

    private static async Task<bool> AsTrue(Task task)
    {
        await task;
        return true;
    }

    /// <summary>
    /// Runs a statement. Outside a transaction, a statement that timed out on a lock has changed nothing, so it is
    /// retried here. Inside a transaction, the caller has to retry the whole transaction.
    /// </summary>
    private Task<T> RunAsync<T>(Func<Task<T>> action, CancellationToken cancel, Func<bool>? mayRepeat = null) =>
        Transaction is null
            ? LockWait.RetryAsync(() => GuardAsync(action, cancel), database.Context.Time, cancel, mayRepeat)
            : GuardAsync(action, cancel);

    private Task<T> WithReaderAsync<T>(
        Statement statement,
        Func<DbDataReader, Task<T>> read,
        IReadOnlyList<ColumnType>? types,
        CancellationToken cancel
    )
    {
        bool hasBegunReading = false;
        return RunAsync(
            async () =>
            {
                await using DbCommand command = database.CreateCommand(this, statement);
                await using DbDataReader reader = await database.ExecuteReaderAsync(command, types, cancel);
                hasBegunReading = true;
                return await read(reader);
            },
            cancel,
            mayRepeat: () => !hasBegunReading
        );
    }

    private async Task<T> InTransactionAsync<T>(Func<Task<T>> action, CancellationToken cancel)
    {
        try
        {
            await BeginAsync(snapshot: false, cancel);
            T result = await TranslateAsync(action, cancel);
            await CommitAsync(cancel);
            return result;
        }
        finally
        {
            await EndAsync();
        }
    }

    private async Task<T> TranslateAsync<T>(Func<Task<T>> action, CancellationToken cancel)
    {
        cancel.ThrowIfCancellationRequested();
        try
        {
            return await action();
        }
        catch (Exception error) when (database.Translate(error) is { } known)
        {
            cancel.ThrowIfCancellationRequested();
            throw known;
        }
        catch (InvalidOperationException error)
            when (_wasOpened && connection.State is ConnectionState.Closed or ConnectionState.Broken)
        {
            // The connection broke earlier, at a point where errors are ignored, such as a rollback.
            cancel.ThrowIfCancellationRequested();
            throw new SyncException(Fault.Transient, $"{database.Name}: the connection was lost.", error);
        }
    }

    private object?[] ReadRow(DbDataReader reader, ValueReader[] readers)
    {
        try
        {
            object?[] row = new object?[readers.Length];
            for (int i = 0; i < readers.Length; i++)
                row[i] = reader.IsDBNull(i) ? null : readers[i](reader, i);
            return row;
        }
        catch (InvalidCastException error)
        {
            throw new SyncException(
                Fault.Outdated,
                $"{database.Name}: a column is not of the type that it had as the run began.",
                error
            );
        }
    }

    /// <summary>
    /// Reads rows into a list. The row type is not a type parameter, because the JIT would then compile this method
    /// again for each tuple type at every start.
    /// </summary>
    private Task<TList> FillAsync<TList>(TList rows, Type row, Statement statement, CancellationToken cancel)
        where TList : IList =>
        RunAsync(
            async () =>
            {
                long started = database.Context.Time.GetTimestamp();
                foreach (
                    object? value in await connection.QueryAsync(row, Define(statement, CommandFlags.Buffered, cancel))
                )
                    rows.Add(BatchedQuery.Fit(value, row));
                database.NoteRoundTrip(database.Context.Time.GetElapsedTime(started));
                return rows;
            },
            cancel
        );

    private CommandDefinition Define(Statement statement, CommandFlags flags, CancellationToken cancel) =>
        new(
            statement.Text,
            new DriverParameters(database, statement),
            Transaction,
            commandType: CommandType.Text,
            flags: flags,
            cancellationToken: cancel
        );

    // A broken connection has already rolled back, and an error from disposing it must not hide the original error.
    private async Task DisposeQuietlyAsync(IAsyncDisposable resource)
    {
        try
        {
            await resource.DisposeAsync();
        }
        catch (Exception error) when (error is InvalidOperationException || database.Translate(error) is not null) { }
    }

    /// <summary>
    /// Lets the driver bind Dapper's parameters, because only the driver knows which database type each value needs.
    /// </summary>
    private sealed class DriverParameters(SqlDatabase database, Statement statement) : SqlMapper.IDynamicParameters
    {
        public void AddParameters(IDbCommand command, SqlMapper.Identity identity)
        {
            database.SetUp((DbCommand)command, statement.Binds);
            if (statement.IsFrequent && database.KeepsPlans)
                command.Prepare();
        }
    }
}
