using System.Reflection;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Embeddings;
using SyncEngine.Telemetry;

namespace SyncEngine.Connections;

/// <summary>
/// Creates and holds a connector for each connection in the settings. A driver's assembly is loaded on first use, so a
/// run loads only the drivers that it needs.
/// </summary>
internal sealed class ConnectorRegistry(DriverContext context) : IAsyncDisposable
{
    private static readonly Dictionary<string, string> DriverPackages = new(StringComparer.OrdinalIgnoreCase)
    {
        ["postgres"] = "SyncEngine.Postgres",
        ["postgresql"] = "SyncEngine.Postgres",
        ["oracle"] = "SyncEngine.Oracle",
        ["sqlite"] = "SyncEngine.Sqlite",
        ["opensearch"] = "SyncEngine.OpenSearch",
        ["elasticsearch"] = "SyncEngine.OpenSearch",
        ["embeddings"] = "SyncEngine.OpenAI",
    };

    private readonly Dictionary<string, IConnector> _connectors = [];

    public IConnector? Find(LocatedName name, Problems problems)
    {
        const string What = "a connection under Sync:Connections";
        if (problems.Resolve(name, context.Settings.ConnectionNames, known => known, What) is not { } found)
            return null;
        lock (_connectors)
        {
            if (!_connectors.ContainsKey(found) && Connect(found, problems) is { } connector)
                _connectors[found] = connector;
            return _connectors.GetValueOrDefault(found);
        }
    }

    public IDatabase? FindDatabase(LocatedName name, Problems problems)
    {
        IConnector? connector = Find(name, problems);
        if (connector is not (null or IDatabase))
            problems.Error(
                MessageCode.WrongConnectionType,
                name.Place,
                $"\"{name}\" is not a database, so it can be neither a source nor the home of the control tables.",
                "Name a postgres, oracle or sqlite connection."
            );
        return connector as IDatabase;
    }

    /// <returns>Null if it reported an error.</returns>
    public Embedder? FindEmbedder(EmbeddingDefinition definition, string domain, Problems problems)
    {
        IConnector? connector = Find(definition.Connection, problems);
        if (connector is not (null or IEmbeddingConnector))
            problems.Error(
                MessageCode.WrongConnectionType,
                definition.Connection.Place,
                $"\"{definition.Connection}\" is not an embedding service.",
                "Name a connection of the type embeddings."
            );
        return connector is IEmbeddingConnector { Service: var service } ? new(definition, service, domain) : null;
    }

    /// <exception cref="ConfigurationException">The connection is unknown, wrong, or of another kind.</exception>
    public T Require<T>(LocatedName name, string kind)
    {
        var problems = new Problems();
        IConnector? connector = Find(name, problems);
        problems.ThrowIfErrors();
        return connector is T typed
            ? typed
            : throw new ConfigurationException(
                MessageCode.WrongConnectionType,
                name.Place,
                $"\"{name}\" is not {kind}.",
                "Name another connection."
            );
    }

    public async ValueTask DisposeAsync()
    {
        foreach (IConnector connector in _connectors.Values)
            await connector.DisposeAsync();
        _connectors.Clear();
    }

    private IConnector? Connect(string name, Problems problems)
    {
        var own = new Problems();
        SettingsSection settings = context.Settings.Connection(name, own);
        IConnector? connector = LoadDriver(settings)?.Connect(settings, context);
        if (connector is not null)
            settings.RejectUnknown();
        foreach (Problem problem in own.All)
            problems.Add(problem);
        return own.ErrorCount == 0 ? connector : null;
    }

    /// <exception cref="FileNotFoundException">The application does not have the driver's package.</exception>
    public static DriverAttribute DriverOf(string type) =>
        Assembly.Load(DriverPackages[type]).GetCustomAttribute<DriverAttribute>()!;

    private static DriverAttribute? LoadDriver(SettingsSection settings)
    {
        string type = settings.Text("Type")?.Trim() ?? "";
        if (!DriverPackages.TryGetValue(type, out string? package))
        {
            string message = type == "" ? "The connection has no type." : $"\"{type}\" is not a type of connection.";
            settings.Error("Type", message, Problems.Suggest(type, DriverPackages.Keys));
            return null;
        }

        try
        {
            return DriverOf(type);
        }
        catch (FileNotFoundException)
        {
            string message = $"The {type} driver is not part of this application.";
            settings.Error("Type", message, $"Add the package {package}.");
            return null;
        }
    }
}
