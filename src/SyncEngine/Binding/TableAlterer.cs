using System.Collections.Concurrent;
using Microsoft.Extensions.Logging;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Discovery;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Telemetry;

namespace SyncEngine.Binding;

/// <summary>Runs the DDL that managed tables need, and stores what discovery has found.</summary>
internal sealed class TableAlterer(
    Domain domain,
    ConnectorRegistry connectors,
    ControlStoreFactory controls,
    TimeProvider time,
    ILogger logger
)
{
    /// <summary>
    /// Discovered tables may need several rounds: a rename may free the name for another, and columns are renamed and added
    /// after their table is.
    /// </summary>
    private const int MaxDiscoveryRounds = 20;

    private const int ManyTables = 20;
    private const int TablesAtOnce = 4;

    private readonly ConcurrentQueue<Problem> _refused = [];

    private IDatabase Target => connectors.Require<IDatabase>(domain.Target.Connection, "a database");

    /// <summary>Takes a lock and then works the statements out again, so that two processes do not both run them.</summary>
    /// <param name="bind">Binds the domain again, without the tables whose DDL has been refused.</param>
    public async Task<BindAttempt> AlterAsync(
        BindAttempt attempt,
        Func<IReadOnlyList<Problem>, Task<BindAttempt>> bind,
        CancellationToken cancel
    )
    {
        await using IControlStore control = await controls.OpenAsync(domain, ControlAccess.Lock, cancel);
        while (!await control.TryLockAsync("tables", shared: false, cancel))
            await Task.Delay(TimeSpan.FromMilliseconds(100), time, cancel);
        if ((await StateEntries.ReadAsync(control, cancel)).Commands.PausedAt is not null)
            throw new SyncException(Fault.Paused, OperatorCommands.PausedText);

        for (int roundsLeft = attempt.Plan is null ? 1 : MaxDiscoveryRounds; ; roundsLeft--)
        {
            attempt = await bind([.. _refused]);

            // The state is stored before each round's statements. After a kill, the next plan can then tell which of them have run.
            if (attempt.Plan is { IsStored: false } plan)
                await control.WriteStateAsync(DiscoveryState.Name, plan.State.ToJson(), cancel);
            if (attempt.Bound is not null || roundsLeft == 0)
                return attempt;

            await RunAsync(attempt.Problems.Ddl, cancel);
        }
    }

    private async Task RunAsync(IEnumerable<DdlStatement> statements, CancellationToken cancel)
    {
        // Each new table of a new schema asks for that schema, which is created once.
        HashSet<string> done = [];
        List<List<DdlStatement>> independent = [];
        foreach (IGrouping<string?, DdlStatement> ofTable in statements.GroupBy(statement => statement.Table))
        {
            List<DdlStatement> due = [.. ofTable.Where(statement => !done.Contains(statement.Sql))];
            if (due is [{ Table: not null } only] && only.Sql.StartsWith("create table ", StringComparison.Ordinal))
                independent.Add(due);
            else if (await TryRunAsync(due, cancel))
                done.UnionWith(due.Select(statement => statement.Sql));
        }

        // Creating a table mostly waits for the disk, so a few at a time are faster, if the database takes several writers.
        int atOnce = Target.Shared is null || independent.Count < ManyTables ? 1 : TablesAtOnce;
        await Parallel.ForEachAsync(
            independent,
            new ParallelOptions { MaxDegreeOfParallelism = atOnce, CancellationToken = cancel },
            async (due, token) => await TryRunAsync(due, token)
        );
    }

    /// <returns>False if the target has refused the statements of one discovered table.</returns>
    private async Task<bool> TryRunAsync(List<DdlStatement> statements, CancellationToken cancel)
    {
        try
        {
            await Target.AlterAsync(statements.ConvertAll(statement => statement.Sql), cancel);
            statements.ForEach(statement => logger.Step(domain.Name, $"ran {statement.FirstLine}."));
            return true;
        }
        catch (SyncException error)
            when (statements[0].Table is { } table
                && error.Fault is Fault.Invalid or Fault.Denied or Fault.Data or Fault.Fatal
                && error.IsRefusal
            )
        {
            string message = $"The target has refused the change that {table} needs. {error.Message}";
            string fix =
                $"Remove the obstacle, or run it yourself: {string.Join("; ", statements.Select(statement => statement.FirstLine))}.";
            _refused.Enqueue(
                new(Severity.Error, MessageCode.CannotCreateTable, domain.Target.Place, message, fix) { Table = table }
            );
            return false;
        }
    }
}
