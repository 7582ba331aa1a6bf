using Microsoft.Extensions.Logging;
using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Targets;

namespace SyncEngine.Connections;

/// <summary>One named connection, shared by all domains. Every method throws <see cref="SyncException"/> for what its server reports.</summary>
internal interface IConnector : IAsyncDisposable
{
    /// <summary>Checks the definition against the server, writing nothing. Null if it reported an error.</summary>
    Task<ITarget?> BindTargetAsync(TargetContext binding, CancellationToken cancel);
}

/// <summary>A connection that can also be a source, and hold the control tables.</summary>
internal interface IDatabase : IConnector, ICatalog
{
    /// <summary>How a library can reach this database by itself; null if processes on other machines cannot share it.</summary>
    SharedDatabase? Shared { get; }

    /// <summary>The least time that a query has taken so far.</summary>
    TimeSpan RoundTrip { get; }

    /// <summary>Describes every entry, writing nothing. An entry with a problem is reported, and left undescribed.</summary>
    Task<ISource> BindSourceAsync(Domain domain, Problems problems, CancellationToken cancel);

    /// <summary>A domain's log whatever its files now say, to inspect or drop it; null if the database has none.</summary>
    IChangeLogAdmin? LogOf(string domain);

    /// <summary>The logs that the server keeps for some engine, and that none is reading now.</summary>
    Task<IReadOnlyList<IdleLog>> ListIdleLogsAsync(CancellationToken cancel);

    /// <summary>What creating the engine's tables would do to others; null if nothing, or if this one of them exists.</summary>
    Task<NewTableRisk?> FindRiskAsync(string table, CancellationToken cancel);

    Task<IControlStore> OpenControlAsync(string domain, ControlAccess access, CancellationToken cancel);

    /// <summary>Runs the statements of <see cref="Problems.Ddl"/>, in one transaction where the database has those for DDL.</summary>
    Task AlterAsync(IReadOnlyList<string> statements, CancellationToken cancel);

    /// <summary>How many more connections the server would take from this role; 0 if that cannot be told.</summary>
    Task<int> CountFreeConnectionsAsync(CancellationToken cancel);

    /// <summary>The statements by which a DBA makes the control tables, and lets the role use them.</summary>
    Task<ControlScript> ScriptControlAsync(CancellationToken cancel);

    /// <summary>Reports a right that the control tables need and the role lacks.</summary>
    Task CheckControlAsync(Place place, Problems problems, CancellationToken cancel);
}

internal sealed record ControlScript(string Connection, IReadOnlyList<string> Statements, string? Warning);

/// <summary>A publication that takes in every new table.</summary>
/// <param name="Subscriber">One that would stop at a table which it lacks; null if none is known.</param>
internal sealed record NewTableRisk(string Connection, string Publication, string? Subscriber)
{
    public bool HaltsSubscriber => Subscriber is not null;

    /// <param name="setting">The one that puts the tables elsewhere.</param>
    public string Describe(string tables, string setting) =>
        $"{Connection}: the publication {Publication} takes in every new table, "
        + (
            HaltsSubscriber
                ? $"and its subscriber {Subscriber} would halt at {tables}, so they are not created here. "
                : $"so whatever reads it gets {tables} too, and a subscriber that lacks them halts. "
        )
        + $"Name another connection in {setting}.";
}

/// <param name="Provider">The name of its ADO.NET provider.</param>
/// <param name="ConnectionString">With its password.</param>
internal sealed record SharedDatabase(string Provider, string ConnectionString)
{
    /// <summary>What goes before a table's name, where the connection string cannot name the schema.</summary>
    public string Qualifier { get; init; } = "";

    /// <summary>Whether one of the provider's exceptions means that the database is down or takes no writes, where the exception does not say so itself.</summary>
    public Func<Exception, bool> IsOutage { get; init; } = _ => false;
}

/// <summary>What the engine hands to a driver.</summary>
/// <param name="Domains">Lists the domains that are present, for taking over another engine's control tables.</param>
internal sealed record DriverContext(
    SyncSettings Settings,
    FaultPolicy Policy,
    TimeProvider Time,
    ILogger Logger,
    Func<IReadOnlyList<DomainFolder>> Domains,
    IReadOnlyList<IDomainExtension> Extensions
);

/// <summary>Marks an assembly as a driver, and makes its connectors.</summary>
[AttributeUsage(AttributeTargets.Assembly)]
internal abstract class DriverAttribute : Attribute
{
    /// <summary>Reads the connection's settings and reports what is wrong with them. Contacts no server.</summary>
    public abstract IConnector? Connect(SettingsSection connection, DriverContext context);

    /// <summary>A connection string that is safe to store, and the password that was taken out of it.</summary>
    /// <exception cref="ArgumentException">The string is not valid.</exception>
    public virtual (string ConnectionString, string? Password) SplitPassword(string connectionString) =>
        (connectionString, null);
}
