using SyncEngine.Configuration;
using SyncEngine.Control;
using SyncEngine.Domains;

namespace SyncEngine.Connections;

/// <summary>Finds the database that holds a domain's control tables, and opens them.</summary>
/// <param name="connection">
/// The value of <c>Sync:Control</c>. If null, the control tables are in each domain's source.
/// </param>
internal sealed class ControlStoreFactory(ConnectorRegistry connectors, string? connection)
{
    private static readonly Place Setting = new("Sync:Control");

    public IDatabase? Find(SourceDefinition source, Problems problems) =>
        connectors.FindDatabase(NameOf(source), problems);

    /// <returns>Null if <c>Sync:Control</c> is not set.</returns>
    public IDatabase? FindConfigured() =>
        connection is null ? null : connectors.Require<IDatabase>(new(connection, Setting), "a database");

    public IDatabase Require(Domain domain) => connectors.Require<IDatabase>(NameOf(domain.Source!), "a database");

    public Task<IControlStore> OpenAsync(Domain domain, ControlAccess access, CancellationToken cancel) =>
        Require(domain).OpenControlAsync(domain.Name, access, cancel);

    /// <inheritdoc cref="IDatabase.WaitForSignalsAsync"/>
    public Task<DomainSignals> WaitForSignalsAsync(Domain domain, CancellationToken cancel) =>
        Require(domain).WaitForSignalsAsync(domain.Name, cancel);

    private LocatedName NameOf(SourceDefinition source) =>
        connection is null ? source.Connection : new(connection, Setting);
}
