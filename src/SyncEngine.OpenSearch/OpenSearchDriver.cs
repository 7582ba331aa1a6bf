using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.OpenSearch.Transport;

[assembly: SyncEngine.OpenSearch.OpenSearchDriver]

namespace SyncEngine.OpenSearch;

/// <summary>Registers this assembly as the driver for OpenSearch and Elasticsearch connections.</summary>
internal sealed class OpenSearchDriverAttribute : DriverAttribute
{
    public override IConnector? Connect(SettingsSection connection, DriverContext context)
    {
        int bulkBytes = (connection.Integer("MaxBulkKilobytes", 1, 100 * 1024) ?? 5 * 1024) * 1024;
        bool isElasticsearch = "elasticsearch".Equals(
            connection.Text("Type")?.Trim(),
            StringComparison.OrdinalIgnoreCase
        );
        return TransportSettings.Read(connection, context.Settings.Timeout) is { } transport
            ? new OpenSearchConnector(
                new OpenSearchClient(connection.Name, transport) { IsElasticsearch = isElasticsearch },
                context,
                bulkBytes
            )
            : null;
    }
}
