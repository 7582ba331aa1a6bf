using System.Reflection;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Primitives;
using SyncEngine.Configuration;

namespace SyncEngine.Domains;

/// <summary>
/// Provides the services that a transform's constructor may ask for: configuration, logging, a clock and an HTTP
/// client.
/// </summary>
internal sealed class TransformServices(SyncSettings settings, ILoggerFactory logging, TimeProvider time)
    : IServiceProvider
{
    /// <summary>One connection pool for all transforms, so that reloading a domain leaks no sockets.</summary>
    private static readonly Lazy<SocketsHttpHandler> Connections = new(() =>
        new() { PooledConnectionLifetime = TimeSpan.FromMinutes(2) }
    );

    /// <summary>
    /// The assemblies whose types pass between the engine and a transform. Both must use the engine's copy of them.
    /// </summary>
    public static IEnumerable<Assembly> SharedAssemblies =>
        new[] { typeof(ITransform), typeof(IConfiguration), typeof(ILogger), typeof(IChangeToken) }.Select(type =>
            type.Assembly
        );

    public object? GetService(Type serviceType)
    {
        if (serviceType.IsGenericType && serviceType.GetGenericTypeDefinition() == typeof(ILogger<>))
            return Activator.CreateInstance(
                typeof(NamedLogger<>).MakeGenericType(serviceType.GenericTypeArguments),
                Logger
            );
        if (serviceType == typeof(HttpClient))
            return new HttpClient(Connections.Value, disposeHandler: false) { Timeout = settings.Timeout };
        return new object[] { settings.Configuration, Logger, logging, time }.FirstOrDefault(service =>
            serviceType != typeof(object) && serviceType.IsInstanceOfType(service)
        );
    }

    /// <summary>
    /// The category starts with <c>SyncEngine</c>, so that messages at the Information level are shown by default.
    /// </summary>
    private ILogger Logger => logging.CreateLogger("SyncEngine.Transforms");

    /// <summary>
    /// Gives a transform an <see cref="ILogger{T}"/> that logs under the shared category, not under its type's name.
    /// </summary>
    private sealed class NamedLogger<T>(ILogger inner) : ILogger<T>
    {
        public IDisposable? BeginScope<TState>(TState state)
            where TState : notnull => inner.BeginScope(state);

        public bool IsEnabled(LogLevel logLevel) => inner.IsEnabled(logLevel);

        public void Log<TState>(
            LogLevel logLevel,
            EventId eventId,
            TState state,
            Exception? exception,
            Func<TState, Exception?, string> formatter
        ) => inner.Log(logLevel, eventId, state, exception, formatter);
    }
}
