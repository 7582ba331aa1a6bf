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

    private readonly List<Problem> _refused = [];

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
            attempt = await bind(_refused);

            // The state is stored before each round's statements. After a kill, the next plan can then tell which of them have run.
            if (attempt.Plan is { IsStored: false } plan)
                await control.WriteStateAsync(DiscoveryState.Name, plan.State.ToJson(), cancel);
            if (attempt.Bound is not null || roundsLeft == 0)
                return attempt;

            // Each new table of a new schema asks for that schema, which is created once.
            HashSet<string> done = [];
            foreach (
                IGrouping<string?, DdlStatement> ofTable in attempt.Problems.Ddl.GroupBy(statement => statement.Table)
            )
            {
                List<DdlStatement> statements = [.. ofTable.Where(statement => !done.Contains(statement.Sql))];
                if (await TryRunAsync(statements, cancel))
                    done.UnionWith(statements.Select(statement => statement.Sql));
            }
        }
    }

    /// <returns>False if the target has refused the statements of one discovered table.</returns>
    private async Task<bool> TryRunAsync(List<DdlStatement> statements, CancellationToken cancel)
    {
        try
        {
            await connectors
                .Require<IDatabase>(domain.Target.Connection, "a database")
                .AlterAsync(statements.ConvertAll(statement => statement.Sql), cancel);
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
            _refused.Add(
                new(Severity.Error, MessageCode.CannotCreateTable, domain.Target.Place, message, fix) { Table = table }
            );
            return false;
        }
    }
}
