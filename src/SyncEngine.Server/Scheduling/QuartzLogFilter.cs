using System.Data.Common;
using Microsoft.Extensions.Logging;
using SyncEngine.Connections;

namespace SyncEngine.Server.Scheduling;

/// <summary>
/// Lowers Quartz's log messages about an outage of its store to the Debug level. Quartz logs a stack trace several
/// times a second, and <see cref="QuartzStoreMonitor"/> already reports the outage once.
/// </summary>
/// <param name="store">Null unless the worker is part of a cluster.</param>
internal sealed class QuartzLogFilter(ILoggerFactory inner, SharedDatabase? store) : ILoggerFactory
{
    public ILogger CreateLogger(string categoryName) =>
        categoryName.StartsWith("Quartz", StringComparison.Ordinal)
            ? new FilteringLogger(inner.CreateLogger(categoryName), store)
            : inner.CreateLogger(categoryName);

    public void AddProvider(ILoggerProvider provider) => inner.AddProvider(provider);

    public void Dispose() { }

    /// <summary>Wraps one of Quartz's loggers, and changes the level of its messages about an outage.</summary>
    private sealed class FilteringLogger(ILogger inner, SharedDatabase? store) : ILogger
    {
        private const string ReadOnlyTransaction = "25006";

        /// <summary>
        /// PostgreSQL's "transaction is aborted". Quartz gets it when it retries a lock that a read-only store has
        /// refused.
        /// </summary>
        private const string FailedTransaction = "25P02";

        public IDisposable? BeginScope<TState>(TState state)
            where TState : notnull => inner.BeginScope(state);

        public bool IsEnabled(LogLevel logLevel) => inner.IsEnabled(logLevel);

        public void Log<TState>(
            LogLevel logLevel,
            EventId eventId,
            TState state,
            Exception? exception,
            Func<TState, Exception?, string> formatter
        ) => inner.Log(IsOutage(exception) ? LogLevel.Debug : logLevel, eventId, state, exception, formatter);

        private bool IsOutage(Exception? error) =>
            error
                is DbException { IsTransient: true }
                    or DbException { SqlState: ReadOnlyTransaction or FailedTransaction }
                    or IOException
                    or TimeoutException
                    or OperationCanceledException
                    or ObjectDisposedException
            || (error is not null && (store?.IsOutage(error) == true || IsOutage(error.InnerException)));
    }
}
