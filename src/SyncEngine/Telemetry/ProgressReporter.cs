using Microsoft.Extensions.Logging;

namespace SyncEngine.Telemetry;

/// <param name="Total">An estimate, where there is one.</param>
internal sealed record LoadProgress(string Domain, long Done, long? Total, bool IsFinished);

/// <summary>Tells whoever watches how the work on a domain is going.</summary>
internal sealed class ProgressReporter(string domain, ILogger logger, IProgress<LoadProgress>? display)
{
    private long _advances;

    /// <summary>How often a scan has moved.</summary>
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
