using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;
using SignalRow = (string Domain, string Name, string? Value);

namespace SyncEngine.Sql.Control;

/// <summary>Reads the <see cref="DomainSignals"/> of all domains with one query a second, for as long as anybody waits for them.</summary>
internal sealed class SignalPoller(SqlDatabase database)
{
    private static readonly TimeSpan Interval = TimeSpan.FromSeconds(1);

    private readonly SharedCall<ILookup<string, SignalRow>> _polls = new(() =>
        Task.Delay(Interval, database.Context.Time)
    );
    private readonly ControlSql _sql = new(database.Dialect);
    private int _waiters;
    private bool _hasTables;

    /// <param name="domain">With the deployment's name, if it has one.</param>
    public async Task<DomainSignals> WaitAsync(string domain, CancellationToken cancel)
    {
        Interlocked.Increment(ref _waiters);
        try
        {
            ILookup<string, SignalRow> all = await _polls.JoinAsync(PollAsync).WaitAsync(cancel);
            var values = all[domain].ToDictionary(row => row.Name, row => row.Value ?? "");
            var entries = new StateEntries(values);
            return new(
                entries.Commands,
                entries.IsLockWanted,
                values.ContainsKey(QueueNames.Requested),
                values.ContainsKey(QueueNames.OpenJobs)
            );
        }
        finally
        {
            Interlocked.Decrement(ref _waiters);
        }
    }

    private async Task<ILookup<string, SignalRow>> PollAsync()
    {
        List<SignalRow> rows = [];
        try
        {
            if (Volatile.Read(ref _waiters) > 0 && database.Exists)
            {
                await using SqlSession session = await database.OpenAsync(
                    SessionPurpose.Control,
                    CancellationToken.None
                );
                _hasTables =
                    _hasTables
                    || await new ControlSchema(database, session, _sql, CancellationToken.None).IsCurrentAsync();
                if (_hasTables)
                    rows = await session.QueryAsync<SignalRow>(Statement.Of(_sql.ReadSignals), CancellationToken.None);
            }
        }
        catch (SyncException)
        {
            _hasTables = false;
            throw;
        }

        return rows.ToLookup(row => row.Domain);
    }
}
