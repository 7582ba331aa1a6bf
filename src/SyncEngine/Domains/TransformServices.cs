using System.Reflection;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Primitives;
using SyncEngine.Configuration;

namespace SyncEngine.Domains;

/// <summary>What a transform may take by constructor.</summary>
internal sealed class TransformServices(SyncSettings settings, ILoggerFactory logging, TimeProvider time)
    : IServiceProvider
{
    /// <summary>Shared, so that reloading a domain leaves no sockets behind.</summary>
    private static readonly Lazy<SocketsHttpHandler> Connections = new(() =>
        new() { PooledConnectionLifetime = TimeSpan.FromMinutes(2) }
    );

    /// <summary>Those that a transform and the engine must both take from one place.</summary>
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

    /// <summary>Under the engine's name, so that its information is shown by default.</summary>
    private ILogger Logger => logging.CreateLogger("SyncEngine.Transforms");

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
