using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Sources;
using SyncEngine.Telemetry;

namespace SyncEngine.Sql.Connections;

// Log capture. The defaults are those of a database that has none.
internal abstract partial class SqlDatabase
{
    public virtual IChangeLogAdmin? LogOf(string domain) => null;

    public virtual Task CheckLogCapacityAsync(
        LogUser domain,
        IEnumerable<LogUser> all,
        Place place,
        Problems problems,
        CancellationToken cancel
    ) => Task.CompletedTask;

    public virtual bool SharesLog => false;

    public virtual Task<bool> HasDiscardedChangesAsync(
        LogUser domain,
        IControlStore control,
        CancellationToken cancel
    ) => Task.FromResult(false);

    public virtual Task AdvanceSharedLogsAsync(CancellationToken cancel) => Task.CompletedTask;

    public virtual Task<IReadOnlyList<string>> ListSubscribersAsync(
        string log,
        IControlStore control,
        CancellationToken cancel
    ) => Task.FromResult<IReadOnlyList<string>>([]);

    public virtual Task<IReadOnlyList<OrphanCandidate>> ListOrphanCandidatesAsync(CancellationToken cancel) =>
        Task.FromResult<IReadOnlyList<OrphanCandidate>>([]);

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
}
