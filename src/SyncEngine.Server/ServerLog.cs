using Microsoft.Extensions.Logging;

namespace SyncEngine.Server;

/// <summary>The worker's log messages.</summary>
internal static partial class ServerLog
{
    [LoggerMessage(101, LogLevel.Information, "Listening on {Urls}")]
    public static partial void Listening(this ILogger logger, string urls);

    [LoggerMessage(102, LogLevel.Information, "{Domain}: loaded its files.")]
    public static partial void DomainLoaded(this ILogger logger, string domain);

    [LoggerMessage(103, LogLevel.Error, "{Domain}: its files have errors, so {Consequence}.\n{Problems}")]
    public static partial void DomainRefused(this ILogger logger, string domain, string consequence, string problems);

    [LoggerMessage(
        EventId = 104,
        Message = "{Domain}: {Job} {Status}; {Written} written, {Deleted} deleted, {Failed} failed."
    )]
    public static partial void RunEnded(
        this ILogger logger,
        LogLevel level,
        string domain,
        string job,
        SyncStatus status,
        long written,
        long deleted,
        long failed
    );

    [LoggerMessage(
        105,
        LogLevel.Information,
        "{Domain}: verified {Checked}; {Missing} missing, {Different} different, {Extra} extra, {Repaired} repaired."
    )]
    public static partial void Verified(
        this ILogger logger,
        string domain,
        long @checked,
        long missing,
        long different,
        long extra,
        long repaired
    );

    [LoggerMessage(EventId = 106, Message = "{Domain}: {Job} failed: {Error}")]
    public static partial void JobFailed(this ILogger logger, LogLevel level, string domain, string job, string error);

    [LoggerMessage(107, LogLevel.Warning, "Housekeeping will be tried again: {Reason}")]
    public static partial void HousekeepingFailed(this ILogger logger, string reason);

    [LoggerMessage(108, LogLevel.Error, "SE4019: A request failed unexpectedly. This is a defect in SyncEngine.")]
    public static partial void RequestFailed(this ILogger logger, Exception error);

    [LoggerMessage(109, LogLevel.Warning, "SE4015: {Message}")]
    public static partial void StoreIsPublished(this ILogger logger, string message);

    [LoggerMessage(110, LogLevel.Error, "SE4021: The cluster's store does not answer, so no schedule fires: {Reason}")]
    public static partial void StoreIsDown(this ILogger logger, string reason);

    [LoggerMessage(111, LogLevel.Information, "The cluster's store answers again.")]
    public static partial void StoreIsBack(this ILogger logger);
}
