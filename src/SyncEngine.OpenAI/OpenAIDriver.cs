using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Embeddings;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

[assembly: SyncEngine.OpenAI.OpenAIDriver]

namespace SyncEngine.OpenAI;

/// <summary>Registers this assembly as the driver for connections of the type <c>embeddings</c>.</summary>
internal sealed class OpenAIDriverAttribute : DriverAttribute
{
    private const string Route = "/embeddings";

    /// <summary>The most that pgvector and OpenSearch take.</summary>
    private const int MaxDimensions = 16_000;

    public override IConnector? Connect(SettingsSection connection, DriverContext context)
    {
        Uri? url =
            Uri.TryCreate(connection.Text("Url")?.Trim(), UriKind.Absolute, out Uri? given)
            && given.Scheme is "http" or "https"
                ? given
                : null;
        (string? model, string? key) = (connection.Text("Model")?.Trim(), connection.Text("ApiKey")?.Trim());
        int? dimensions = connection.Integer("Dimensions", 1, MaxDimensions);
        int batchSize = connection.Integer("BatchSize", 1, 2048) ?? 64;
        bool sendsDimensions = connection.Boolean("SendDimensions") ?? true;
        if (url is null)
            connection.Error(
                "Url",
                "The connection needs the service's address.",
                "Write one such as https://host/v1."
            );
        if (model is null or "")
            connection.Error("Model", "The connection needs a model's name.", "Add it.");
        if (connection.Text("Dimensions") is null)
            connection.Error(
                "Dimensions",
                "The connection needs the length of the model's vectors.",
                "Add it, as in 384."
            );
        if (key?.Any(letter => letter is < ' ' or > '~') == true)
            connection.Error("ApiKey", "The key has a character that an HTTP header cannot hold.", "Copy it again.");
        if (url is null || model is null || dimensions is null)
            return null;

        string path = url.AbsolutePath.TrimEnd('/');
        Uri route = new UriBuilder(url)
        {
            Path = path.EndsWith(Route, StringComparison.Ordinal) ? path : path + Route,
        }.Uri;
        var generator = new OpenAIEmbeddingGenerator(connection.Name, route, context)
        {
            ApiKey = key,
            SendsDimensions = sendsDimensions,
        };
        return new Connector(
            generator,
            new(connection.Name, generator, context.Policy)
            {
                Model = model,
                Dimensions = dimensions.Value,
                BatchSize = batchSize,
            }
        );
    }

    private sealed class Connector(IDisposable generator, EmbeddingService service) : IEmbeddingConnector
    {
        public EmbeddingService Service => service;

        public Task<ITarget?> BindTargetAsync(TargetContext binding, CancellationToken cancel)
        {
            LocatedName name = binding.Definition.Connection;
            binding.Problems.Error(
                MessageCode.WrongConnectionType,
                name.Place,
                $"The connection {name} is an embedding service, so it cannot be a target.",
                "Name it under \"embeddings\"."
            );
            return Task.FromResult<ITarget?>(null);
        }

        public ValueTask DisposeAsync()
        {
            generator.Dispose();
            return ValueTask.CompletedTask;
        }
    }
}
