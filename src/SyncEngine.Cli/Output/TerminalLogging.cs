using System.Globalization;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.Logging;

namespace SyncEngine.Cli.Output;

/// <summary>
/// Logs on standard error: plain lines, or JSON. <c>Logging:LogLevel</c> sets the levels as in any .NET program.
/// </summary>
internal sealed class TerminalLogging(IConfiguration configuration, Terminal terminal) : ILoggerFactory
{
    public static ILoggerFactory Create(IConfiguration configuration, Terminal terminal, bool json)
    {
        var plain = new TerminalLogging(configuration, terminal);
        return json || configuration["Logging:Console:FormatterName"] == "json" ? CreateJson(plain) : plain;
    }

    public ILogger CreateLogger(string categoryName) => new LineLogger(terminal, LevelOf(categoryName));

    public void AddProvider(ILoggerProvider provider) => throw new NotSupportedException();

    public void Dispose() { }

    // This is a separate method so that a run with plain logs does not load the logging libraries' assemblies.
    private static ILoggerFactory CreateJson(TerminalLogging levels) =>
        LoggerFactory.Create(logging =>
            logging
                .SetMinimumLevel(LogLevel.Trace)
                .AddFilter((category, level) => level >= levels.LevelOf(category ?? ""))
                .AddConsole(console => console.LogToStandardErrorThreshold = LogLevel.Trace)
                .AddJsonConsole(format => (format.TimestampFormat, format.UseUtcTimestamp) = ("O", true))
        );

    /// <summary>
    /// The configured level with the longest matching prefix applies. The default is Information for the engine, and
    /// Warning for libraries.
    /// </summary>
    private LogLevel LevelOf(string category)
    {
        IConfigurationSection? rule = configuration
            .GetSection("Logging:LogLevel")
            .GetChildren()
            .Where(rule => rule.Key == "Default" || category.StartsWith(rule.Key, StringComparison.OrdinalIgnoreCase))
            .MaxBy(rule => rule.Key == "Default" ? 0 : rule.Key.Length);
        return Enum.TryParse(rule?.Value, ignoreCase: true, out LogLevel level) ? level
            : category.StartsWith("SyncEngine", StringComparison.Ordinal) ? LogLevel.Information
            : LogLevel.Warning;
    }

    /// <summary>Writes each log message as plain text to standard error.</summary>
    private sealed class LineLogger(Terminal terminal, LogLevel least) : ILogger
    {
        public IDisposable? BeginScope<TState>(TState state)
            where TState : notnull => null;

        public bool IsEnabled(LogLevel logLevel) => logLevel >= least;

        public void Log<TState>(
            LogLevel logLevel,
            EventId eventId,
            TState state,
            Exception? exception,
            Func<TState, Exception?, string> formatter
        )
        {
            if (!IsEnabled(logLevel))
                return;

            // On a terminal, the line first erases the progress bar. Redirected output gets a timestamp instead.
            string start = terminal.IsInteractive
                ? ProgressDisplay.ClearLine
                : TimeProvider.System.GetUtcNow().ToString("yyyy-MM-dd'T'HH:mm:ss'Z '", CultureInfo.InvariantCulture);
            string level = logLevel switch
            {
                LogLevel.Warning => "warning: ",
                >= LogLevel.Error => "error: ",
                _ => "",
            };
            terminal.Error.WriteLine(
                $"{start}{level}{formatter(state, exception)}{(exception is null ? "" : $"\n{exception}")}"
            );
        }
    }
}
