using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Telemetry;

namespace SyncEngine.Discovery;

/// <summary>A discovered table, as the entry and the target table that a user would otherwise have written.</summary>
/// <param name="HasNewSettings">Whether the files have settings for it that no run has used yet.</param>
internal sealed record PlannedTable(SourceEntry Entry, TargetTable Target, bool HasNewSettings);

/// <summary>The tables that a domain copies now, and the state to store before any of them is written.</summary>
/// <param name="Stopped">The problems that keep single tables from being synced.</param>
internal sealed record DiscoveryPlan(
    DiscoveryState State,
    IReadOnlyList<PlannedTable> Tables,
    IReadOnlyList<Problem> Stopped
)
{
    /// <summary>Whether <see cref="State"/> is what the control tables hold already.</summary>
    public bool IsStored { get; init; }

    /// <summary>The statements that rename tables or columns of the target. The plan has to be made again after them.</summary>
    public IReadOnlyList<DdlStatement> Renames { get; init; } = [];

    /// <summary>Returns whether the source's list of tables has changed since this plan was made.</summary>
    public Func<CancellationToken, Task<bool>> IsOutdatedAsync { get; init; } = _ => Task.FromResult(false);

    /// <summary>Null unless both databases have sequences.</summary>
    public SequenceCopier? Sequences { get; init; }

    public IReadOnlyList<StoppedTable> StoppedTables =>
        [
            .. Stopped
                .GroupBy(problem => problem.Table!)
                .Select(table => new StoppedTable(table.Key, table.First().ToString())),
        ];

    public static SyncException Outdated() => new(Fault.Outdated, "The source has gained, lost or renamed a table.");

    /// <summary>A plan in which the tables of these problems are stopped too.</summary>
    public DiscoveryPlan Stop(IReadOnlyList<Problem> problems) =>
        this with
        {
            Tables = [.. Tables.ExceptBy(problems.Select(problem => problem.Table), table => table.Entry.Name)],
            Stopped = [.. Stopped, .. problems],
            Renames = [.. Renames.Where(statement => !problems.Any(problem => problem.Table == statement.Table))],
        };

    /// <summary>The domain as it would be if its files listed the planned tables.</summary>
    public Domain Expand(Domain domain) =>
        domain with
        {
            Source = domain.Source! with { Entries = [.. Tables.Select(table => table.Entry)] },
            Target = (TableTargetDefinition)domain.Target with { Tables = [.. Tables.Select(table => table.Target)] },
        };

    /// <summary>Fails a command at its end, after it has done its work for the other tables.</summary>
    public void ThrowIfAnyStopped()
    {
        if (StoppedTables is [var first, ..] all)
            throw new SyncException(
                Fault.Fatal,
                MessageCode.TableStopped,
                $"{Plural.Of(all.Count, "table")} not synced: {string.Join(", ", all.Take(10).Select(table => table.Table))}{(all.Count > 10 ? " and more" : "")}. "
                    + $"The other tables are not affected. For {first.Table}: {first.Reason}"
            );
    }
}
