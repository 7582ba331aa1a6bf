using System.Text.Json;
using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Legacy;
using SyncEngine.Sql.Statements;
using SyncEngine.Telemetry;
using SyncEngine.Values;
using ErrorRow = (string? Id, long? Run, string? Message, long Attempts, object? First, object? Last);

namespace SyncEngine.Sql.Control;

/// <summary>
/// The control store of one domain in a relational database: its state, runs, errors, queues and locks.
/// </summary>
/// <param name="inherited">
/// SPAR's state, which a read-only store returns as long as the tables have not been converted.
/// </param>
internal sealed class SqlControlStore(
    SqlDatabase database,
    ControlConnection connection,
    string domain,
    SparControlState? inherited = null
) : IControlStore
{
    private readonly ControlSql _sql = new(database.Dialect);
    private readonly StateTable _state = new(new(database.Dialect), domain);

    public CodedMessage? Warning { get; init; }

    private SqlSession? Session => connection.Session;

    private RunTable? Runs => Session is null ? null : new(Session, _sql, domain);

    private DateTime Now => database.Context.Time.GetUtcNow().UtcDateTime;

    public IControlReader ReaderOf(string owner) =>
        new SqlControlStore(database, connection, database.Context.Settings.Qualify(owner));

    public async Task<IReadOnlyList<string>> ListDomainsAsync(CancellationToken cancel)
    {
        if (Session is null)
            return [];

        List<string> all = await connection.RunAloneAsync(
            () => Session.QueryAsync<string>(Statement.Of(_sql.ListDomains), cancel),
            cancel
        );
        string deployment = database.Context.Settings.Qualify("");
        return
        [
            .. from name in all
            where name.StartsWith(deployment, StringComparison.Ordinal) && !name.AsSpan(deployment.Length).Contains('/')
            select name[deployment.Length..],
        ];
    }

    public Task<bool> TryLockAsync(string name, bool shared, CancellationToken cancel) =>
        connection.TryLockAsync(this, $"{domain}/{name}", shared, cancel);

    public Task UnlockAsync(string name, CancellationToken cancel) =>
        connection.UnlockAsync(this, $"{domain}/{name}", cancel);

    public Task ReleaseLocksIfSilentAsync(TimeSpan silence, CancellationToken cancel) =>
        database.EndSessionIfIdle(silence) is { } statement
            ? connection.RunAloneAsync(() => Session!.ExecuteAsync(statement, cancel), cancel)
            : Task.CompletedTask;

    public Task EnsureLocksHeldAsync(CancellationToken cancel) => connection.ConfirmLocksAsync(cancel);

    public async Task<IReadOnlyDictionary<string, string>> ReadStateAsync(CancellationToken cancel)
    {
        if (inherited?.Start is { } start)
            return new Dictionary<string, string> { [StateEntries.InheritedName] = start };

        return Session is null ? [] : await connection.RunAloneAsync(() => _state.ReadAsync(Session, cancel), cancel);
    }

    public async Task WriteStateAsync(string name, string? value, CancellationToken cancel)
    {
        try
        {
            await connection.RunAloneAsync(() => _state.WriteAsync(Session!, name, value, cancel), cancel);
        }
        catch (SyncException error) when (error.Fault == Fault.Conflict)
        {
            // Another process inserted the entry between this process's UPDATE and its INSERT. A second try updates
            // that row.
            await connection.RunAloneAsync(() => _state.WriteAsync(Session!, name, value, cancel), cancel);
        }
    }

    public Task<RunStart> ReadRunStartAsync(CancellationToken cancel) =>
        connection.RunAloneAsync(() => Runs!.ReadStartAsync(_state, cancel), cancel);

    public Task<long> BeginRunAsync(string kind, string lockName, CancellationToken cancel) =>
        database.SendsBatches
            ? connection.RunAloneAsync(() => Runs!.BeginAsync(kind, lockName, cancel), cancel)
            : connection.InTransactionAsync(() => Runs!.BeginAsync(kind, lockName, cancel), cancel);

    public async Task<bool> UpdateRunAsync(long run, RunCounts counts, CancellationToken cancel) =>
        await ExecuteAsync(_sql.UpdateRun, [run, counts.Written, counts.Deleted, counts.Failed], cancel) > 0;

    public Task<(long Open, long Failed)> EndRunAsync(
        long run,
        RunStatus status,
        RunCounts counts,
        string? message,
        DateTime? pruneBefore,
        CancellationToken cancel
    ) => connection.RunAloneAsync(() => Runs!.EndAsync(run, status, counts, message, pruneBefore, cancel), cancel);

    public Task FailRunAsync(long run, string message, CancellationToken cancel) =>
        connection.RunAloneAsync(() => Runs!.FailAsync(run, message, cancel), cancel);

    public async Task<IReadOnlyList<RunRecord>> ListRunsAsync(
        int limit,
        int offset,
        string? status,
        CancellationToken cancel
    ) =>
        Runs is null ? [] : await connection.RunAloneAsync(() => Runs.ListAsync(limit, offset, status, cancel), cancel);

    public Task ForgetAsync(string? kept, CancellationToken cancel)
    {
        List<object?[]> row =
        [
            [domain],
        ];
        return ExecuteManyAsync(
            [
                (_sql.ForgetRuns, row),
                (_sql.ForgetErrors, row),
                kept is null
                    ? (_sql.ForgetState, row)
                    : (
                        _sql.ForgetStateExcept,
                        [
                            [domain, $"{kept}%"],
                        ]
                    ),
                (_sql.ForgetQueues, row),
            ],
            cancel
        );
    }

    public Task RecordErrorsAsync(
        long run,
        IReadOnlyList<(string EntityId, string Message)> errors,
        CancellationToken cancel
    )
    {
        List<object?[]> rows =
        [
            .. errors.Select(error => new object?[] { domain, Escape(error.EntityId), run, error.Message, Now }),
        ];
        return ExecuteManyAsync([(_sql.UpdateError, rows), (_sql.InsertError, rows)], cancel);
    }

    public Task<int> ClearErrorsAsync(IReadOnlyList<string> entityIds, CancellationToken cancel) =>
        ExecuteManyAsync(
            [(_sql.DeleteError, [.. entityIds.Select(id => new object?[] { domain, Escape(id) })])],
            cancel
        );

    public Task RenameErrorsAsync(IReadOnlyList<(string From, string To)> ids, CancellationToken cancel)
    {
        List<object?[]> rows =
        [
            .. from id in ids let to = Escape(id.To) where to != id.From select new object?[] { domain, id.From, to },
        ];
        return ExecuteManyAsync(
            [(_sql.RenameError, rows), (_sql.DeleteError, rows.ConvertAll(row => row[..2]))],
            cancel
        );
    }

    public Task ScanErrorsAsync(Action<string, long?> visitIdAndRun, CancellationToken cancel)
    {
        foreach (ErrorRecord error in inherited?.Errors[domain] ?? [])
            visitIdAndRun(error.EntityId, error.RunId);
        if (Session is null)
            return Task.CompletedTask;

        var query = Statement.Of(_sql.ScanErrors, domain);
        return connection.RunAloneAsync(
            () =>
                Session.VisitAsync<(string Id, long? Run)>(query, error => visitIdAndRun(error.Id, error.Run), cancel),
            cancel
        );
    }

    public async Task<IReadOnlyList<ErrorRecord>> ListErrorsAsync(int limit, int offset, CancellationToken cancel)
    {
        if (inherited is not null)
            return [.. inherited.Errors[domain].Skip(offset).Take(limit)];

        List<ErrorRow> rows = await QueryAsync<ErrorRow>(
            database.Dialect.Page(_sql.ListErrors, limit, offset),
            [],
            cancel
        );
        return rows.ConvertAll(error => new ErrorRecord(
            error.Id ?? "",
            error.Run,
            error.Message,
            error.Attempts,
            StoredTimeParser.Utc(error.First),
            StoredTimeParser.Utc(error.Last)
        ));
    }

    public async Task<long> CountErrorsAsync(CancellationToken cancel) =>
        inherited?.Errors[domain].Count() ?? (await QueryAsync<long>(_sql.CountErrors, [], cancel)).Sum();

    public Task EnqueueAsync(string queue, QueueItem item, CancellationToken cancel) =>
        item.Selectors.Count == 0 ? Task.CompletedTask : ExecuteAsync(_sql.Enqueue, RowOf(queue, item), cancel);

    public Task EnqueueAllAsync(string queue, IReadOnlyList<QueueItem> items, CancellationToken cancel) =>
        connection.InTransactionAsync(
            () =>
                Session!.ExecuteManyAsync(
                    _sql.Enqueue,
                    [ColumnType.Text, ColumnType.Text, ColumnType.Text, database.Dialect.Ddl.LongText],
                    [.. items.Select(item => new object?[] { domain, queue, item.Id, ToJson(item) })],
                    cancel
                ),
            cancel
        );

    public async Task<IReadOnlyList<string>> ListQueuedIdsAsync(string queue, CancellationToken cancel) =>
        await QueryAsync<string>(_sql.ListQueuedIds, [queue], cancel);

    public Task ScanQueueAsync(
        string queue,
        string? id,
        Action<string, IReadOnlyList<string>> visitIdAndContent,
        CancellationToken cancel
    )
    {
        if (Session is null)
            return Task.CompletedTask;

        Statement query = id is null
            ? Statement.Of(_sql.ScanQueue, domain, queue)
            : Statement.Of(_sql.ReadQueued, domain, queue, id);
        return connection.RunAloneAsync(
            () =>
                Session.VisitAsync<(string Id, string Json)>(
                    query,
                    item => visitIdAndContent(item.Id, FromJson(item.Json)),
                    cancel
                ),
            cancel
        );
    }

    public async Task<bool> ReplaceAsync(string queue, QueueItem item, CancellationToken cancel) =>
        await ExecuteAsync(_sql.ReplaceQueued, RowOf(queue, item), cancel) > 0;

    public async Task<bool> IsQueuedAsync(string queue, string id, CancellationToken cancel) =>
        (await QueryAsync<long>(_sql.CountQueued, [queue, id], cancel)).Sum() > 0;

    public async Task<IReadOnlyList<QueueItem>> PeekAsync(string queue, int limit, int offset, CancellationToken cancel)
    {
        string page = database.Dialect.Page(_sql.Peek, limit, offset);
        var items = await QueryAsync<(string Id, string Json)>(page, [queue], cancel);
        return items.ConvertAll(item => new QueueItem(item.Id, FromJson(item.Json)));
    }

    public Task DequeueAsync(string queue, IReadOnlyList<string>? ids, CancellationToken cancel) =>
        ids is null
            ? ExecuteAsync(_sql.EmptyQueue, [queue], cancel)
            : ExecuteManyAsync([(_sql.Dequeue, [.. ids.Select(id => new object?[] { domain, queue, id })])], cancel);

    public ValueTask DisposeAsync() => connection.ReleaseAsync(this);

    private static string ToJson(QueueItem item) =>
        JsonSerializer.Serialize(item.Selectors, StateJsonContext.Default.IReadOnlyListString);

    private static IReadOnlyList<string> FromJson(string json) =>
        JsonSerializer.Deserialize(json, StateJsonContext.Default.IReadOnlyListString)!;

    private object?[] RowOf(string queue, QueueItem item) =>
        [queue, item.Id, new BoundValue(ToJson(item), database.Dialect.Ddl.LongText)];

    private string Escape(string entityId) => database.EscapeJson(Session!, entityId);

    private Task<List<T>> QueryAsync<T>(string text, object?[] values, CancellationToken cancel) =>
        Session is null
            ? Task.FromResult<List<T>>([])
            : connection.RunAloneAsync(
                () => Session.QueryAsync<T>(Statement.Of(text, [domain, .. values]), cancel),
                cancel
            );

    private Task<int> ExecuteAsync(string text, object?[] values, CancellationToken cancel) =>
        connection.RunAloneAsync(() => Session!.ExecuteAsync(Statement.Of(text, [domain, .. values]), cancel), cancel);

    private Task<int> ExecuteManyAsync((string Text, List<object?[]> Rows)[] statements, CancellationToken cancel) =>
        statements[0].Rows.Count == 0
            ? Task.FromResult(0)
            : connection.InTransactionAsync(
                async () =>
                {
                    int affected = 0;
                    foreach ((string text, List<object?[]> rows) in statements)
                        affected += await Session!.ExecuteManyAsync(
                            text,
                            [.. rows[0].Select(value => BoundValue.Of(value).Type)],
                            rows,
                            cancel
                        );
                    return affected;
                },
                cancel
            );
}
