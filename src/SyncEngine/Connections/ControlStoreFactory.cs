using SyncEngine.Configuration;
using SyncEngine.Control;
using SyncEngine.Domains;

namespace SyncEngine.Connections;

/// <summary>Says where a domain's control tables are, and opens them.</summary>
/// <param name="connection"><c>Sync:Control</c>; null for each domain's source.</param>
internal sealed class ControlStoreFactory(ConnectorRegistry connectors, string? connection)
{
    public IDatabase? Find(SourceDefinition source, Problems problems) =>
        connectors.FindDatabase(NameOf(source), problems);

    public IDatabase Require(Domain domain) => connectors.Require<IDatabase>(NameOf(domain.Source!), "a database");

    public Task<IControlStore> OpenAsync(Domain domain, ControlAccess access, CancellationToken cancel) =>
        Require(domain).OpenControlAsync(domain.Name, access, cancel);

    private LocatedName NameOf(SourceDefinition source) =>
        connection is null ? source.Connection : new(connection, new Place("Sync:Control"));
}
