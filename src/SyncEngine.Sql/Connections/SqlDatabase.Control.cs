using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Sql.Control;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Sql.Connections;

// The database as the home of the control tables and their locks.
internal abstract partial class SqlDatabase
{
    /// <summary>Whether one session can hold the locks of several domains, with no further session or open transaction for each.</summary>
    public virtual bool SharesLockSessions => false;

    /// <summary>The database that has the control tables of the domains which read this one.</summary>
    public IDatabase ControlHome => context.FindControlHome() ?? this;

    private SignalPoller Signals => LazyInitializer.EnsureInitialized(ref field, () => new(this));

    private ControlStoreOpener ControlStores => LazyInitializer.EnsureInitialized(ref field, () => new(this));

    /// <summary>
    /// Takes a named lock without waiting. The lock must be released when the process or the session ends.
    /// </summary>
    /// <returns>A function that releases the lock, or null if another session holds it.</returns>
    public abstract Task<Func<Task>?> TryLockAsync(
        SqlSession session,
        string lockName,
        bool shared,
        CancellationToken cancel
    );

    /// <summary>
    /// Throws unless the session still holds its locks. A successful query is no proof, because a provider or a pooler
    /// may have reconnected.
    /// </summary>
    public abstract Task ConfirmLocksAsync(SqlSession session, CancellationToken cancel);

    /// <summary>The statement that has the server end a session which is idle for so long; null if there is none.</summary>
    public virtual Statement? EndSessionIfIdle(TimeSpan idle) => null;

    /// <summary>Creates the schema of the control tables, if the engine can.</summary>
    public virtual Task PrepareControlHomeAsync(SqlSession session, CancellationToken cancel) => Task.CompletedTask;

    /// <summary>
    /// Escapes the characters of a JSON entity id that the database would otherwise replace when it stores the id.
    /// </summary>
    public abstract string EscapeJson(SqlSession session, string json);

    /// <summary>The statements that switch a DBA's session to the schema of the control tables.</summary>
    public virtual IEnumerable<string> EnterControlHome() => [];

    public virtual IEnumerable<string> GrantControl(IEnumerable<string> tables) => [];

    public Task<ControlScript> ScriptControlAsync(CancellationToken cancel) =>
        ControlScriptWriter.WriteAsync(this, cancel);

    public virtual Task CheckControlAsync(Place place, Problems problems, CancellationToken cancel) =>
        Task.CompletedTask;

    /// <summary>
    /// Finds replication that would include a new table in the connection's schema, and might stop because of it.
    /// </summary>
    public abstract Task<NewTableRisk?> FindRiskAsync(SqlSession session, CancellationToken cancel);

    public Task<NewTableRisk?> FindRiskAsync(string table, CancellationToken cancel) =>
        WithSessionAsync(
            async session =>
                await Catalog.FindTablesAsync(session, new(null, table), cancel) is []
                    ? await FindRiskAsync(session, cancel)
                    : null,
            cancel
        );

    public Task<IControlStore> OpenControlAsync(string domain, ControlAccess access, CancellationToken cancel) =>
        ControlStores.OpenAsync(context.Settings.Qualify(domain), access, cancel);

    public Task<IControlStore?> OpenExistingControlAsync(string domain, CancellationToken cancel) =>
        ControlStores.OpenExistingAsync(context.Settings.Qualify(domain), cancel);

    public Task<DomainSignals> WaitForSignalsAsync(string domain, CancellationToken cancel) =>
        Signals.WaitAsync(context.Settings.Qualify(domain), cancel);
}
