using Microsoft.Extensions.Logging;
using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Embeddings;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Connections;

/// <summary>
/// A driver's client for one named connection, shared by all domains. Every method turns a server's error into a
/// <see cref="SyncException"/>.
/// </summary>
internal interface IConnector : IAsyncDisposable
{
    /// <summary>
    /// Checks a target's definition against the server, without writing. Returns null if it reported an error.
    /// </summary>
    Task<ITarget?> BindTargetAsync(TargetContext binding, CancellationToken cancel);
}

/// <summary>A connector to a service that turns texts into vectors.</summary>
internal interface IEmbeddingConnector : IConnector
{
    EmbeddingService Service { get; }
}

/// <summary>A connector to a relational database, which can also be a source and hold the control tables.</summary>
internal interface IDatabase : IConnector, ICatalog
{
    /// <summary>
    /// The connection details with which Quartz can reach this database. Null if several machines cannot share the
    /// database, as with SQLite.
    /// </summary>
    SharedDatabase? Shared { get; }

    /// <summary>The shortest time that a query has taken so far, as an estimate of the network latency.</summary>
    TimeSpan RoundTrip { get; }

    /// <summary>Null if the driver does not copy sequences.</summary>
    ISequenceStore? Sequences { get; }

    /// <inheritdoc cref="ISource.OnConnect"/>
    IReadOnlyList<string> OnConnect { get; }

    /// <summary>Reads the server's clock and its oldest open transaction.</summary>
    Task<SourceClock> ReadClockAsync(CancellationToken cancel);

    /// <summary>
    /// Finds the columns of every entry in <c>source.json</c>, without writing. An entry with a problem is reported,
    /// and gets no columns.
    /// </summary>
    Task<ISource> BindSourceAsync(Domain domain, Problems problems, CancellationToken cancel);

    /// <summary>
    /// Gives access to a domain's replication slot, to inspect or drop it, even if the domain now polls. Null if the
    /// database has no log capture.
    /// </summary>
    IChangeLogAdmin? LogOf(string domain);

    /// <summary>Reports if the server cannot keep and send its log for all of a project's domains, or keeps it with no limit.</summary>
    Task CheckLogCapacityAsync(
        LogUser domain,
        IEnumerable<LogUser> all,
        Place place,
        Problems problems,
        CancellationToken cancel
    );

    /// <summary>Whether the domains that capture from this database's log share one reader.</summary>
    bool SharesLog { get; }

    /// <summary>
    /// Reads each shared log that no process is reading to its end, and stores the rows for its subscribers. The server
    /// can then discard its log, even if no domain is able to run.
    /// </summary>
    Task AdvanceSharedLogsAsync(CancellationToken cancel);

    /// <summary>Whether the changes that a shared log had stored for a domain have been discarded. It reads only the control tables.</summary>
    Task<bool> HasDiscardedChangesAsync(LogUser domain, IControlStore control, CancellationToken cancel);

    /// <summary>The domains of this deployment that subscribe to a shared log.</summary>
    Task<IReadOnlyList<string>> ListSubscribersAsync(string log, IControlStore control, CancellationToken cancel);

    /// <summary>
    /// Lists the replication slots that no process is reading now. It also lists every slot whose name looks like a shared one,
    /// because a slot that is being read may still have a subscriber that was removed.
    /// </summary>
    Task<IReadOnlyList<OrphanCandidate>> ListOrphanCandidatesAsync(CancellationToken cancel);

    /// <summary>
    /// Checks whether creating the engine's tables would disturb logical replication. Returns null if it would not, or
    /// if the given table already exists.
    /// </summary>
    Task<NewTableRisk?> FindRiskAsync(string table, CancellationToken cancel);

    Task<IControlStore> OpenControlAsync(string domain, ControlAccess access, CancellationToken cancel);

    /// <summary>Opens a store that can hold locks, and creates nothing.</summary>
    /// <returns>Null if the control tables are missing or not up to date.</returns>
    Task<IControlStore?> OpenExistingControlAsync(string domain, CancellationToken cancel);

    /// <summary>Waits up to about a second for the next poll of the control tables, which serves all domains at once.</summary>
    Task<DomainSignals> WaitForSignalsAsync(string domain, CancellationToken cancel);

    /// <summary>
    /// Runs the statements of <see cref="Problems.Ddl"/>, in one transaction if the database has transactional DDL.
    /// </summary>
    Task AlterAsync(IReadOnlyList<string> statements, CancellationToken cancel);

    /// <summary>The statements that give a table another name or schema. Null if the database cannot do that.</summary>
    IReadOnlyList<string>? RenameTable(TableInfo table, TableName name);

    /// <summary>The statement that gives a column another name. Null if the database cannot take that name.</summary>
    string? RenameColumn(TableInfo table, string column, string name);

    /// <summary>How many more connections the server would accept from this role; 0 if unknown.</summary>
    Task<int> CountFreeConnectionsAsync(CancellationToken cancel);

    /// <summary>
    /// Returns the statements with which a DBA creates the control tables and grants the role access to them.
    /// </summary>
    Task<ControlScript> ScriptControlAsync(CancellationToken cancel);

    /// <summary>Reports any privilege that the control tables need and that the role lacks.</summary>
    Task CheckControlAsync(Place place, Problems problems, CancellationToken cancel);
}

/// <summary>A domain that uses log capture.</summary>
/// <param name="Publication">Null unless <c>source.json</c> names one.</param>
internal sealed record LogUser(string Domain, string? Publication);

internal sealed record ControlScript(string Connection, IReadOnlyList<string> Statements, CodedMessage? Warning);

/// <summary>
/// A PostgreSQL publication that would include any new table, so that creating the engine's tables could stop its
/// subscribers.
/// </summary>
/// <param name="Subscriber">A subscriber that would stop at a table which it lacks; null if none is known.</param>
internal sealed record NewTableRisk(string Connection, string Publication, string? Subscriber)
{
    public bool HaltsSubscriber => Subscriber is not null;

    /// <param name="setting">The setting that moves the tables to another database.</param>
    public string Describe(string tables, string setting) =>
        $"{Connection}: the publication {Publication} takes in every new table, "
        + (
            HaltsSubscriber
                ? $"and its subscriber {Subscriber} would halt at {tables}, so they are not created here. "
                : $"so whatever reads it gets {tables} too, and a subscriber that lacks them stops replicating. "
        )
        + $"Name another connection in {setting}.";
}

/// <summary>The details with which a library such as Quartz opens its own connections to a database.</summary>
/// <param name="Provider">The name of the ADO.NET provider.</param>
/// <param name="ConnectionString">It includes the password.</param>
internal sealed record SharedDatabase(string Provider, string ConnectionString)
{
    /// <summary>The prefix for table names, if the connection string cannot name the schema.</summary>
    public string Qualifier { get; init; } = "";

    /// <summary>
    /// Whether an exception of the provider means that the database is down or read-only, for exceptions that are not
    /// marked as transient.
    /// </summary>
    public Func<Exception, bool> IsOutage { get; init; } = _ => false;
}

/// <summary>The settings and services that the engine passes to a driver.</summary>
/// <param name="Domains">
/// Lists the project's domains. It is needed to take over the control tables of SPAR's engine.
/// </param>
internal sealed record DriverContext(
    SyncSettings Settings,
    FaultPolicy Policy,
    TimeProvider Time,
    ILogger Logger,
    Func<IReadOnlyList<DomainFolder>> Domains,
    IReadOnlyList<IDomainExtension> Extensions
)
{
    /// <summary>Returns the connection that <c>Sync:Control</c> names, or null if each source has its own control tables.</summary>
    public Func<IDatabase?> FindControlHome { get; init; } = () => null;

    /// <summary>Logs a warning that belongs to no run, such as one about a domain that is not running.</summary>
    public void Warn(string subject, CodedMessage warning) => Logger.DomainWarning(subject, warning);
}

/// <summary>Marks an assembly as a driver, and creates that driver's connectors.</summary>
[AttributeUsage(AttributeTargets.Assembly)]
internal abstract class DriverAttribute : Attribute
{
    /// <summary>Reads the connection's settings and reports what is wrong with them. It contacts no server.</summary>
    public abstract IConnector? Connect(SettingsSection connection, DriverContext context);

    /// <summary>
    /// Splits a connection string into a part that is safe to store and its password. Throws
    /// <see cref="ArgumentException"/> if the string is not valid.
    /// </summary>
    public virtual (string ConnectionString, string? Password) SplitPassword(string connectionString) =>
        (connectionString, null);
}
