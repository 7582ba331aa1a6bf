using Microsoft.Extensions.Logging;

namespace SyncEngine.Telemetry;

/// <summary>The engine's log messages. None of them may contain a secret or a row's contents.</summary>
internal static partial class Log
{
    [LoggerMessage(1, LogLevel.Warning, "{Reason} Trying again in {Seconds:0.0} s.")]
    public static partial void Retrying(this ILogger logger, CodedMessage reason, double seconds);

    [LoggerMessage(2, LogLevel.Warning, "{Domain}: {Warning}")]
    public static partial void DomainWarning(this ILogger logger, string domain, CodedMessage warning);

    [LoggerMessage(3, LogLevel.Information, "{Domain}: resuming after {Done} entities.")]
    public static partial void Resuming(this ILogger logger, string domain, long done);

    [LoggerMessage(
        4,
        LogLevel.Information,
        "{Domain}: the watermark waits at {Time:O} for {Holder}. Later changes are still loaded, and read again until it ends."
    )]
    public static partial void WatermarkHeld(this ILogger logger, string domain, DateTime time, string holder);

    [LoggerMessage(
        5,
        LogLevel.Error,
        "{Domain}: SE4019: An unexpected error stopped the run. This is a defect in SyncEngine."
    )]
    public static partial void Defect(this ILogger logger, Exception error, string domain);

    [LoggerMessage(6, LogLevel.Information, "{Domain}: {Step}")]
    public static partial void Step(this ILogger logger, string domain, string step);
}
