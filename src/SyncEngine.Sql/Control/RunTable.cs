using SyncEngine.Control;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;
using RunRow = (
    long Id,
    string? Kind,
    string Status,
    object? Start,
    object? End,
    long Written,
    long Deleted,
    long Failed,
    string? Message,
    string? Lock
);

namespace SyncEngine.Sql.Control;

/// <summary>
/// Reads and writes one domain's rows of <c>data_sync_control</c>. A run with nothing to do consists mostly of its start and
/// its end, so each of those is sent as one batch.
/// </summary>
internal sealed class RunTable(SqlSession session, ControlSql sql, string domain)
{
    private const int MostRunning = 1000;
    private const int MaxMessageLength = 1000;

    private DateTime Now => session.Database.Context.Time.UtcNow();

    public async Task<RunStart> ReadStartAsync(StateTable state, CancellationToken cancel)
    {
        (List<(string, string?)> entries, List<RunRow> running, List<long> lastRun, List<long> errors) = (
            [],
            [],
            [],
            []
        );
        await session.SendAsync(
            [
                BatchedQuery.Into(entries, state.Query),
                BatchedQuery.Into(running, ListQuery(MostRunning, 0, nameof(RunStatus.Running))),
                BatchedQuery.Into(lastRun, Statement.Of(sql.LastRunId, domain)),
                BatchedQuery.Into(errors, Statement.Of(sql.CountErrors, domain)),
            ],
            cancel
        );
        return new(
            new(state.EntriesOf(entries)),
            running.ConvertAll(RecordOf),
            HasRuns: lastRun[0] > 0,
            HasErrors: errors[0] > 0
        );
    }

    /// <summary>The statements have to be one transaction, which a batch is by itself.</summary>
    public async Task<long> BeginAsync(string kind, string lockName, CancellationToken cancel)
    {
        List<long> id = [];
        await session.SendAsync(
            [
                new(Statement.Of(sql.TouchState, ControlSchema.EngineDomain, ControlSchema.FormatName)),
                new(Statement.Of(sql.InsertRun, domain, Now, kind, lockName)),
                BatchedQuery.Into(id, Statement.Of(sql.LastRunId, domain)),
            ],
            cancel
        );
        return id[0];
    }

    /// <inheritdoc cref="IControlStore.EndRunAsync"/>
    public async Task<(long Open, long Failed)> EndAsync(
        long run,
        RunStatus status,
        RunCounts counts,
        string? message,
        DateTime? pruneBefore,
        CancellationToken cancel
    )
    {
        List<long> errors = [];
        BatchedQuery[] pruning = pruneBefore is { } before ? [new(Statement.Of(sql.PruneRuns, domain, before))] : [];
        await session.SendAsync(
            [
                .. pruning,
                new(Statement.Of(sql.UpdateRunFromErrors, domain, run, counts.Written, counts.Deleted)),
                new(EndStatement(run, status, message)),
                BatchedQuery.Into(errors, Statement.Of(sql.CountErrors, domain)),
                BatchedQuery.Into(errors, Statement.Of(sql.CountErrorsOfRun, domain, run)),
            ],
            cancel
        );
        return (errors[0], errors[1]);
    }

    public Task FailAsync(long run, string message, CancellationToken cancel) =>
        session.ExecuteAsync(EndStatement(run, RunStatus.Failed, message), cancel);

    public async Task<List<RunRecord>> ListAsync(int limit, int offset, string? status, CancellationToken cancel) =>
        (await session.QueryAsync<RunRow>(ListQuery(limit, offset, status), cancel)).ConvertAll(RecordOf);

    private static RunRecord RecordOf(RunRow run) =>
        new(
            run.Id,
            run.Kind ?? "",
            run.Status,
            StoredTimeParser.Utc(run.Start) ?? default,
            StoredTimeParser.Utc(run.End),
            run.Written,
            run.Deleted,
            run.Failed,
            run.Message,
            run.Lock
        );

    private Statement ListQuery(int limit, int offset, string? status) =>
        Statement.Of(
            session.Database.Dialect.Page(status is null ? sql.ListRuns : sql.ListRunsByStatus, limit, offset),
            status is null ? [domain] : [domain, status]
        );

    private Statement EndStatement(long run, RunStatus status, string? message) =>
        Statement.Of(
            sql.EndRun,
            domain,
            run,
            status.ToString(),
            Now,
            message is null ? null : ValueText.Abbreviate(message, MaxMessageLength)
        );
}
