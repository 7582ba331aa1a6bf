using Microsoft.Extensions.Logging;

namespace SyncEngine.Telemetry;

/// <summary>How many entities a scan has processed so far, for the progress display.</summary>
/// <param name="Total">The estimated number of entities, or null if it is unknown.</param>
internal sealed record LoadProgress(string Domain, long Done, long? Total, bool IsFinished);

/// <summary>Reports the progress of work on a domain to the log and to the progress display.</summary>
internal sealed class ProgressReporter(string domain, ILogger logger, IProgress<LoadProgress>? display)
{
    private long _advances;

    /// <summary>
    /// How many times a scan has reported progress. A change in this number shows that the run is not stuck.
    /// </summary>
    public long Advances => Interlocked.Read(ref _advances);

    public void Advance(long done, long? total)
    {
        Interlocked.Increment(ref _advances);
        display?.Report(new(domain, done, total, IsFinished: false));
    }

    public void Finish(long done) => display?.Report(new(domain, done, done, IsFinished: true));

    public void Resume(long done) => logger.Resuming(domain, done);

    public void Step(string step) => logger.Step(domain, step);

    public void WaitFor(string holder, DateTime since) => logger.WatermarkHeld(domain, since, holder);
}
